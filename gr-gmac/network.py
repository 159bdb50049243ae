"""The Network variable block."""

import dataclasses
from typing import Any

from gmac_core.errors import InputError
from gmac_core.files import PathLike
from gmac_core.network.model import Network, as_network


def network(file: Network | PathLike | None = None, **values: Any) -> Network:
    """Return the network in `file`, or the default one, with `values` in place of its own.

    Like every block's first parameter, `file` may also be a `Network`.
    """
    if file == "":
        raise InputError("file is empty; name a network file, or write one with: gmac network")
    return Network(**values) if file is None else dataclasses.replace(as_network(file), **values)

"""The Network variable block."""

import dataclasses
from typing import Any

from gmac_core.errors import InputError
from gmac_core.files import PathLike
from gmac_core.network.model import Network


def network(file: PathLike | None = None, **values: Any) -> Network:
    """Return the network in `file`, or the default one, with `values` in place of its own."""
    if file == "":
        raise InputError("file is empty; name a network file, or write one with: gmac network")
    return Network(**values) if file is None else dataclasses.replace(Network.load(file), **values)

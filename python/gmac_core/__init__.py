"""Massive IoT uplinks with Gaussian codebooks, decoded by approximate message passing.

The public interface is what docs/reference/library.md lists. Everything else is internal.
"""

import importlib
from types import ModuleType

from gmac_core.codebook.encoder import Encoder
from gmac_core.decoder.api import Decoder
from gmac_core.decoder.packets.api import PacketDecoder
from gmac_core.decoder.result import Result
from gmac_core.errors import GmacError, InputError
from gmac_core.network.model import Network

__all__ = ["Decoder", "Encoder", "GmacError", "InputError", "Network", "PacketDecoder", "Result"]


def __getattr__(name: str) -> ModuleType:
    """Load `theory` on first use, so that a receiver never pays for it."""
    if name == "theory":
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

"""What a station asks of a way from frames to messages and packets."""

from collections.abc import Mapping
from typing import NamedTuple, Protocol

from gmac_core.decoder.result import Result
from gmac_core.station.framer import Frames
from gmac_core.station.search import SignalSearch
from gmac_core.units import Array

# The device, last frame and payload of each, and what was measured, as `PacketReport` names it.
Packets = list[tuple[int, int, bytes, Mapping[str, float | None]]]


class Decoded(NamedTuple):
    """At least one frame that is ready to be reported."""

    frames: Frames
    result: Result
    sure: Array  # the number of messages in each frame that noise would hardly give


class StreamDecoding(Protocol):
    """Decodes a stream's frames. Each frame comes back once, in its order, but maybe later.

    Attributes:
        least_batch: The frames that cost no more delay together than one does alone.
        speed_advice: What a user can do if it is too slow.
    """

    least_batch: int
    speed_advice: str

    @property
    def held(self) -> int:
        """The frames that have been fed, and have not come back."""

    def feed(self, frames: Frames) -> tuple[list[Decoded], Packets]:
        """Take at least one frame, and return the frames and packets that are now decoded."""

    def flush(self) -> tuple[list[Decoded], Packets]:
        """Return all that can be had without the frames still to come."""

    def reset(self) -> None:
        """Forget all earlier frames."""

    def close(self) -> None:
        """End the decoder's threads."""

    def search(self) -> SignalSearch:
        """Return a search for a lost signal, which leaves the stream's decoding undisturbed."""

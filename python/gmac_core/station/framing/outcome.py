"""What a search for a lost signal finds, and how that is put to the user."""

from typing import NamedTuple

from gmac_core.network.model import Network


class LostFraming(NamedTuple):
    """A signal that was there, but did not decode as the stream was read. `str` gives the cause.

    Attributes:
        frame: The number of a frame in which it was lost.
        offset: The samples by which frames start later than they were cut. Negative is earlier.
        hertz: The carrier's offset, to within a quarter of the frame rate, if the carrier is at
            fault. It is 0 for a wrong phase or a small offset.
    """

    frame: int
    offset: int
    hertz: float | None

    def __str__(self) -> str:
        causes = []
        if self.offset:
            side = "later" if self.offset > 0 else "earlier"
            causes.append(f"frames start {abs(self.offset):,} samples {side} than they are cut")
        if self.hertz:
            causes.append(f"the carrier is off by about {self.hertz:+,.0f} Hz")
        elif self.hertz is not None:
            causes.append("the carrier's phase is wrong, or turns with a small frequency offset")
        return f"at frame {self.frame:,} a signal is there but is lost: {', and '.join(causes)}"


class SearchOutcome(NamedTuple):
    """The end of a search."""

    frame: int  # the first that was searched
    fault: LostFraming | None  # None if no way of reading the frames was found to decode
    shift: int = 0  # the fault's offset, unless the stream has begun to decode again by itself
    is_cut_short: bool = False  # the level had risen, and the stream ended before the search did


def warning_of(
    network: Network, outcome: SearchOutcome, frame_offset: int | None, find_offset: bool
) -> tuple[str, object] | None:
    """Return a template and its value. `frame_offset` is None where the caller cuts frames."""
    fault = outcome.fault
    if outcome.is_cut_short:
        return (
            "messages may be missing: the level rises at frame %d and nothing decodes, but the "
            "stream ended before every frame start was tried; gmac decode with --start and "
            "--find-start tries them all",
            outcome.frame,
        )
    if fault is None:
        # On a sporadic network this is what silence looks like.
        if network.activity == "sporadic" or frame_offset is None:
            return None
        return (
            "nothing decodes at frame %d, and no other frame start is found: the signal is "
            "absent, too weak, overloaded or of another network, or its power control, sample "
            "rate or carrier is wrong",
            outcome.frame,
        )
    cures = []
    if outcome.shift and frame_offset is not None:
        offset = frame_offset + outcome.shift
        cures.append(
            f"the frame offset is now {offset}"
            if find_offset
            else f"set frame_offset = {offset}, or find_offset = True"
        )
    if fault.hertz is not None:
        cures.append(carrier_cure(network))
    return "lost framing: %s", "; ".join([str(fault), *cures])


def carrier_cure(network: Network) -> str:
    """Return what to do about a carrier that is off."""
    if network.channel == "radio":
        return "correct the tuning"
    return 'correct the carrier frequency, or use a network with channel = "radio"'

"""`Pacing`: how far a device's transmit stream runs ahead of what it has received."""

import math

from gmac_core.device.loop_delay import LoopDelayMeter
from gmac_core.radio.burst import Burst


class Pacing:
    """Keeps one transmit stream ahead by the lead, and sheds the latency that a stall leaves.

    Args:
        lead: In samples.
        timed: Whether the radio sends each burst at its time. If not, it sends one stream.
        round_trip: As for `LoopDelayMeter`.

    Attributes:
        stream_end: The position up to which an untimed radio should have been given samples.
    """

    def __init__(self, loop: LoopDelayMeter, lead: float, timed: bool, round_trip: int) -> None:
        self._loop, self._lead, self._timed, self._round_trip = loop, lead, timed, round_trip
        self.stream_end = self._burst_end = 0

    @property
    def is_draining(self) -> bool:
        """Whether an untimed radio gets only probes, so that a long queue empties meanwhile."""
        return not (self._timed or self._loop.is_known) and self._loop.measurements > 0

    @property
    def ahead(self) -> int:
        """The samples by which the transmit stream runs ahead of the receive stream.

        A stall adds to an untimed radio's queue, and so to the loop delay. All that is over twice
        the lead is shed: this number falls, and the stream pauses until the queue has drained.
        """
        delay, measurements = self._loop.delay, 0 if self._timed else self._loop.measurements
        latency = self._lead + max(delay, 0)
        if measurements:
            latency = 2 * self._lead if measurements > 1 else min(latency, 2 * self._lead)
        return math.ceil(latency - delay)

    @property
    def free_from(self) -> int:
        """The first position that a new burst can have."""
        return max(self._burst_end, 0 if self._timed else self.stream_end)

    def add(self, burst: Burst) -> None:
        """Note a burst that goes to the radio."""
        self._burst_end = burst.position + len(burst.samples)
        if self.is_draining:
            # The queue must not run dry before the probe is heard, or the delay would move again.
            self.stream_end = self._burst_end + self._round_trip

    def follow(self, received: int) -> None:
        """Move on with the receive stream, which has reached this position.

        Even a pausing stream grows by one sample. GNU Radio holds up a block that produces nothing
        for as long as its sink is busy writing, and meanwhile a small receive buffer overflows.
        """
        end = self._burst_end if self.is_draining else received + self.ahead
        self.stream_end = max(self.stream_end + 1, end)

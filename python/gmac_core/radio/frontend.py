"""`FrontEnd`: a radio's samples to numbered frames at the chip rate."""

import math
from collections import deque
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

from numpy.typing import ArrayLike

from gmac_core import checks
from gmac_core.air.period import DEFAULT_RANGE, GUARD, PeriodLayout, round_trip, samples_per_chip
from gmac_core.air.pulse import SPAN
from gmac_core.files import PathLike
from gmac_core.network.model import Network, as_network
from gmac_core.radio.cleaning import clean
from gmac_core.radio.lock import BeaconLock, Period
from gmac_core.radio.resampling import PulseFilter
from gmac_core.radio.sample_buffer import SampleBuffer, exact_time
from gmac_core.units import Array

# The decoder pulls in delays within half a chip, so a later centre would lose near devices.
_LATEST_CENTRE = 0.5


class Frame(NamedTuple):
    """One uplink frame, as `Decoder.decode` takes it."""

    number: int
    chips: Array  # complex64 (M/2,)
    position: float  # of its first chip, in samples from the stream's start, lost ones included
    time: Fraction  # the radio's, at the sample nearest to that chip


class FrontEnd:
    """The base station before its decoder: frame timing, DC removal, matched filter, cleaning.

    Args:
        network: A `Network`, or the path of its file.
        sample_rate: The radio's, in samples a second.
        start_time: The radio's time at which period 0 starts. By default timing, frame numbers
            and the carrier come from the beacon in the samples instead.
        max_range: The farthest device's distance in metres. Frames are sampled halfway through
            its round trip, which centres the delays that the decoder sees.
        cleaning: Whether to remove other people's bursts, tones and coloured noise.
    """

    def __init__(
        self,
        network: Network | PathLike,
        sample_rate: float,
        *,
        start_time: float | None = None,
        max_range: float = DEFAULT_RANGE,
        cleaning: bool = True,
    ) -> None:
        self.network = as_network(network)
        self._layout, self._cleaning = PeriodLayout.of(self.network), cleaning
        pulse = PulseFilter(samples_per_chip(self.network, sample_rate))
        self._buffer = SampleBuffer(sample_rate, pulse)
        self._first_chip = self._layout.uplink_start + centre_delay(self.network, max_range)
        self._timing: BeaconLock | _Clock
        if start_time is None:
            self._timing = BeaconLock(self.network, self._buffer)
        else:
            self._timing = _Clock(self.network, self._buffer, exact_time("start_time", start_time))
        self._waiting: deque[Period] = deque()

    @property
    def locked(self) -> bool:
        """Whether frame timing is known."""
        return self._timing.locked

    def feed(self, samples: ArrayLike, time: Fraction | float | None = None) -> list[Frame]:
        """Return the frames that these samples complete.

        `time` is the radio's at the first sample, as in `rx_time`. A step in it tells of lost
        samples: frames that they touch are left out, and the numbers show the gap.
        """
        self._buffer.append(samples, time)
        # Without its own beacon, a period may have slipped: the gap is safer than its frame.
        timed = isinstance(self._timing, _Clock)
        self._waiting.extend(p for p in self._timing.periods() if timed or p.heard)
        frames = list(self._complete_frames())
        self._buffer.forget(min([self._timing.needs_from, *(p.start for p in self._waiting)]))
        return frames

    def _complete_frames(self) -> Iterator[Frame]:
        count = self._layout.uplink
        while self._waiting:
            period = self._waiting[0]
            first = period.start + self._first_chip * period.step
            if first + (count + SPAN) * period.step > self._buffer.end:
                return
            self._waiting.popleft()
            if first >= self._buffer.start:
                chips = self._buffer.chips(first, period.step, count, period.frequency)
                chips = clean(chips) if self._cleaning else chips
                yield Frame(period.frame, chips, first, self._buffer.time_at(round(first)))


def centre_delay(network: Network, max_range: float) -> float:
    """Return the delay in chips at which a front end samples a cell of this range."""
    farthest = round_trip(network, checks.number("max_range", max_range, 0))
    return min(farthest / 2, _LATEST_CENTRE)


class _Clock:
    """Periods by the radio's clock alone, with the interface of `BeaconLock`."""

    locked = True

    def __init__(self, network: Network, buffer: SampleBuffer, start_time: Fraction) -> None:
        self._buffer, self._start_time, self._layout = buffer, start_time, PeriodLayout.of(network)
        self._duration = self._layout.period / Fraction(network.chip_rate)
        self._frame, self._jumps = 0, -1
        self.needs_from = 0.0

    def periods(self) -> Iterator[Period]:
        buffer = self._buffer
        if self._jumps != buffer.jumps:
            elapsed = (buffer.time_at(buffer.start) - self._start_time) / self._duration
            self._frame, self._jumps = max(math.floor(elapsed), 0), buffer.jumps
        step = buffer.pulse.samples_per_chip
        while True:
            self.needs_from = buffer.position_at(self._start_time + self._frame * self._duration)
            if self.needs_from + (self._layout.beacon + GUARD) * step > buffer.end:
                return
            yield Period(self._frame, self.needs_from, step, 0.0, 0, None)
            self._frame += 1

"""`LoopDelayMeter`: when a sample that a device sends appears in its own receive stream.

A radio's timestamps leave out its filters, and a radio without timestamps has buffers of unknown
depth. But a device sends on the frequency that it listens to, so it hears itself, and can measure.
"""

from collections import deque

from gmac_core.air.beacon import Beacon
from gmac_core.air.period import GUARD, PeriodLayout
from gmac_core.network.model import Network
from gmac_core.radio.detection import measure, search
from gmac_core.radio.lock import Period
from gmac_core.radio.sample_buffer import SampleBuffer
from gmac_core.units import Array

_PROBE_EVERY = 8  # periods
_REMEMBERED = 64  # probes, which bounds the delay that can be measured
_UNHEARD = 2  # bursts in a row, after which the delay is measured again


class LoopDelayMeter:
    """Measures the loop delay with probes, and checks on each burst that it still holds.

    Attributes:
        delay: Receive position minus transmit position, in samples. None while it is unknown.
    """

    def __init__(self, network: Network, device: int, buffer: SampleBuffer) -> None:
        self.delay: float | None = None
        self._buffer, self._layout = buffer, PeriodLayout.of(network)
        self._probe = Beacon(network, device)
        self._probes: deque[tuple[int, float]] = deque(maxlen=_REMEMBERED)
        self._bursts: deque[tuple[Array, float]] = deque()
        self._turns = self._unheard = 0

    def probe(self, first: float, step: float) -> tuple[Array, float] | None:
        """Return a probe's chips and first position, if one is due in this uplink slot."""
        number, wait = divmod(self._turns, _PROBE_EVERY)
        self._turns += 1
        if wait:
            return None
        # A probe that lands on the beacon is not heard, so the next goes half a period later.
        first += number % 2 * self._layout.period / 2 * step
        self._probes.append((number, first + (self._layout.beacon - 1) / 2 * step))
        return self._probe.chips(number), first

    def expect(self, chips: Array, first: float, step: float) -> None:
        """Note a burst whose first chip should be heard at the receive position `first`."""
        # The start of a burst is check enough.
        chips = chips[: self._layout.beacon]
        self._bursts.append((chips, first + (len(chips) - 1) / 2 * step))

    def listen(self, period: Period) -> None:
        """Look for the device's own signal in the period before this one's beacon."""
        latest = period.start + (GUARD + self._layout.beacon / 2) * period.step
        earliest = latest - self._layout.period * period.step
        if self.delay is None:
            found = search(self._buffer, self._probe, earliest, latest, period.frequency)
            if found and (sent := dict(self._probes).get(found.frame)) is not None:
                self.delay, self._unheard = found.match.centre - sent, 0
                self._probes.clear()
        while self._bursts and self._bursts[0][1] < latest:
            chips, centre = self._bursts.popleft()
            if centre > max(earliest, self._buffer.start + len(chips) * period.step / 2):
                self._check(chips, centre, period)

    def _check(self, chips: Array, centre: float, period: Period) -> None:
        match = measure(self._buffer, chips, centre, period.step, period.frequency)
        on_time = match is not None and abs(match.centre - centre) < period.step / 4
        self._unheard = 0 if on_time else self._unheard + 1
        if self._unheard == _UNHEARD:
            self.delay = None
            self._bursts.clear()

"""`LoopDelayMeter`: when a sample that a device sends appears in its own receive stream.

A radio's timestamps leave out its filters, and a radio without timestamps has buffers of unknown
depth. But a device sends on the frequency that it listens to, so it hears itself, and can measure.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from gmac_core.air.beacon import Beacon
from gmac_core.air.period import GUARD, PeriodLayout
from gmac_core.network.model import Network
from gmac_core.radio.detection import Match, measure, search
from gmac_core.radio.lock import Period
from gmac_core.radio.sample_buffer import SampleBuffer
from gmac_core.units import Array

# Over the uplink's power. The last gives a probe the energy of 28 frames of 1,024 chips.
PROBE_BOOSTS_DB = (0.0, 10.0, 20.0)

_EACH_BOOST = 2  # probes, half a period apart, since one that lands on the beacon is not heard
_GOLDEN = 0.382  # moves each pair on, for a period so short that both can touch the beacon
_LONGEST_WAIT = 30.0  # seconds between probes
_REMEMBERED = 64  # probes
_ON_TIME = 0.25  # chips
_AUDIBLE = 45.0  # a burst's energy over the noise at which it is missed about once in 100
_UNHEARD = 3  # audible bursts in a row, after which the delay is known to be wrong
_UNCHECKED = 32  # faint bursts in a row, after which a probe must show that it is right


class _Probe(NamedTuple):
    number: int
    centre: float  # in the transmit stream
    boost: int  # its place in PROBE_BOOSTS_DB
    energy: float


class LoopDelayMeter:
    """Measures the loop delay with probes, and checks on each burst that it still holds.

    Args:
        round_trip: The samples within which a probe is heard if no queue holds it up.
        given: A delay to go by, unchecked, until it is doubted.

    Attributes:
        delay: Receive position minus transmit position, in samples, as last known.
        is_known: Whether `delay` can be trusted.
        measurements: How often it has been measured.
        tries: The probes since it was last known.
        confirmed: The receive position up to which bursts are known to have gone out on time.
    """

    def __init__(
        self,
        network: Network,
        device: int,
        buffer: SampleBuffer,
        round_trip: float,
        given: float | None = None,
    ) -> None:
        self.delay, self.is_known = given or 0.0, given is not None
        self.measurements = self.tries = 0
        self.confirmed = math.inf if self.is_known else -math.inf
        self._buffer, self._layout, self._round_trip = buffer, PeriodLayout.of(network), round_trip
        self._probe, self._chip_rate = Beacon(network, device), network.chip_rate
        self._wait = round_trip
        self._probes: deque[_Probe] = deque(maxlen=_REMEMBERED)
        self._bursts: deque[tuple[Array, float]] = deque()
        self._number = self._boost = self._unheard = 0
        self._next_probe = self._latest = -math.inf
        self._clarity = 0.0  # the energy over the noise that is heard for each unit that is sent

    @property
    def wants_check(self) -> bool:
        """Whether bursts have gone unheard, and no later one is likely to vouch for them."""
        return self._unheard >= (_UNCHECKED if self._bursts else 1)

    @property
    def is_probe_due(self) -> bool:
        """Whether the last probe has had its time to be heard."""
        return self._buffer.end >= self._next_probe

    def doubt(self) -> None:
        """Measure again, from now."""
        self.skip()
        self.is_known = False
        self.confirmed = min(self.confirmed, self._buffer.end)

    def skip(self) -> None:
        """Give up what was to be listened for, as after lost samples."""
        self._bursts.clear()
        self._unheard, self.tries, self._next_probe = 0, 0, -math.inf

    def probe(self, first: float, step: float, gain: float, most: float) -> tuple[Array, float]:
        """Return the chips and first position of a probe for the uplink frame at `first`.

        `gain` is the uplink's amplitude, and `most` is the highest that may be sent.
        """
        boost = min(self._boost + self.tries // _EACH_BOOST, len(PROBE_BOOSTS_DB) - 1)
        gain = min(gain * 10 ** (PROBE_BOOSTS_DB[boost] / 20), most)
        shift = (self.tries + self.tries // 2 * _GOLDEN) / 2 % 1
        first += shift * self._layout.period * step
        self._number, self.tries = self._number + 1, self.tries + 1
        centre = first + (self._layout.beacon - 1) / 2 * step
        self._probes.append(_Probe(self._number, centre, boost, gain**2 * self._layout.beacon))
        # Once enough power has been tried, silence means a long queue or a deaf radio.
        prompt = _EACH_BOOST * (1 if self.measurements else len(PROBE_BOOSTS_DB))
        self._wait = self._round_trip if self.tries <= prompt else 2 * self._wait
        self._wait = min(self._wait, _LONGEST_WAIT * self._chip_rate * step)
        self._next_probe = self._buffer.end + self._wait
        return gain * self._probe.chips(self._number), first

    def expect(self, chips: Array, centre: float) -> None:
        """Note a burst whose middle should be heard at the receive position `centre`."""
        if self.measurements:
            self._bursts.append((chips, centre))
            self._latest = centre

    def listen(self, period: Period) -> bool:
        """Listen to the period before this one. Return whether bursts have missed their time."""
        if not self.is_known:
            return self._find_probe(period)
        while self._bursts and self._bursts[0][1] < period.start:
            chips, centre = self._bursts.popleft()
            energy = float(np.vdot(chips, chips).real)
            unit = chips * math.sqrt(len(chips) / energy)
            match = measure(self._buffer, unit, centre, period.step, period.frequency)
            if match and abs(match.centre - centre) < _ON_TIME * period.step:
                self.confirmed, self._unheard = centre, 0
                # A faint burst that is heard at all has been lifted by the noise.
                if _over_noise(match) > 2 * _AUDIBLE:
                    self._clarity = _over_noise(match) / energy
                continue
            self._unheard += 1
            if self._unheard >= _UNHEARD and self._clarity * energy >= _AUDIBLE:
                self.doubt()
                return True
        return False

    def _find_probe(self, period: Period) -> bool:
        if not self._probes:
            return False
        latest = period.start + (GUARD + self._layout.beacon / 2) * period.step
        earliest = latest - self._layout.period * period.step
        found = search(self._buffer, self._probe, earliest, latest, period.frequency)
        probe = next((p for p in self._probes if found and p.number == found.frame), None)
        if not (found and probe):
            return False
        before, self.delay = self.delay, found.match.centre - probe.centre
        self.is_known, self.measurements, self.tries = True, self.measurements + 1, 0
        self._boost, self._clarity = probe.boost, _over_noise(found.match) / probe.energy
        self._probes.clear()
        has_moved = abs(self.delay - before) >= _ON_TIME * period.step
        if not has_moved:
            self.confirmed = self._latest
        return has_moved


def _over_noise(match: Match) -> float:
    return abs(match.gain) ** 2 / max(match.noise, 1e-30)

"""`BeaconLock`: frame timing, frame number, carrier, clock and path gain from the beacon.

A beacon does not say which station sent it, so stations of one network are told apart by their
timing, frame numbers and strength. docs/spec/beacon.md gives the rules.
"""

import math
import statistics
from collections import deque
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from gmac_core.air.beacon import Beacon
from gmac_core.air.period import GUARD, PeriodLayout
from gmac_core.network.limits import FRAME_NUMBERS
from gmac_core.network.model import Network
from gmac_core.radio.detection import Match, Sighting, search, sight
from gmac_core.radio.estimates import carrier_frequency, timing
from gmac_core.radio.sample_buffer import SampleBuffer

HOLDOVER = 2  # beacons that may be missed in a row before the lock is lost
FOLLOW_ANY_AFTER = 8  # missed beacons after which any station is followed, however weak
WIDE_SEARCH_EVERY = 8  # periods without a lock, so that a live radio still keeps up
SCAN_EVERY = 8  # periods in lock between searches for a stronger station on the same carrier
WIDE_SCAN_EVERY = 32  # likewise, on any carrier

_STRONGER = 2.0  # the ratio of gains, 6 dB, at which another station takes the lock
_ALIKE = 1.26  # the ratio of gains, 2 dB, within which a beacon may be the same station's
_CLEARER = 2.0  # the ratio of SNRs, 3 dB, at which another antenna takes over
_MEMORY = 8  # beacons behind each estimate
_SLIP = 2  # chips; a beacon further from where it was due starts a new lock
_FORGOTTEN = 64  # periods of lost samples after which the old timing is no use


class Period(NamedTuple):
    """One period as this radio sees it, in positions on its buffer."""

    frame: int
    start: float
    step: float  # samples in one of the base station's chips
    frequency: float  # of the base station's carrier, in cycles a sample
    beacons: int  # that these estimates rest on
    heard: Match | None  # this period's own beacon, or None in holdover


class BeaconLock:
    """Follows one station's beacon, and searches whenever it is not where it was due.

    Args:
        buffers: One for each antenna, all with the same positions. Each beacon is taken from the
            antenna that hears it most clearly.
        frequency: Where the carrier is expected, in cycles a sample.
        live: The samples will not wait, so without a lock only some periods get a wide search.
    """

    def __init__(
        self,
        network: Network,
        buffers: Sequence[SampleBuffer],
        frequency: float = 0.0,
        *,
        live: bool = True,
    ) -> None:
        self._buffers, self._antenna = buffers, 0
        self._beacon, self._layout = Beacon(network), PeriodLayout.of(network)
        self._expected_frequency, self._live = frequency, live
        self._middle = GUARD + (self._layout.beacon - 1) / 2
        self._history: deque[Sighting] = deque(maxlen=_MEMORY)
        # The recent gains of the station that is followed or waited for, on each antenna.
        self._gains: dict[int, deque[float]] = {}
        self._followed = 0  # the beacons of this lock so far
        self._misses = HOLDOVER  # so that the first whole period gets a wide search
        # Where the next beacon is due. Without a lock, that is where the next search ends.
        self._next = Period(0, 0.0, buffers[0].pulse.samples_per_chip, frequency, 0, None)

    @property
    def locked(self) -> bool:
        """Whether the beacon is being followed."""
        return bool(self._history)

    @property
    def needs_from(self) -> float:
        """The first position that the lock may still look at."""
        return self._next.start - (self._layout.period + GUARD) * self._next.step

    @property
    def needs_until(self) -> float:
        """The position that the buffer must reach before the next period can be judged."""
        return self._next.start + (self._layout.beacon + 2 * GUARD) * self._next.step

    def periods(self) -> Iterator[Period]:
        """Yield each period in lock whose beacon has now passed."""
        self._skip_lost()
        while self.needs_until <= self._buffers[0].end:
            if sighting := self._listen():
                self._learn(self._on_each_antenna(self._stronger_than(sighting) or sighting))
            else:
                self._miss()
            if self.locked:
                yield self._next
            self._advance(1)

    def _listen(self) -> Sighting | None:
        """Return this period's beacon, unless all that is heard is another station's."""
        return next((found for found in self._tries() if found and self._may_follow(found)), None)

    def _tries(self) -> Iterator[Sighting | None]:
        """Look for the beacon in ever more costly ways, on the last antenna first."""
        due, count = self._next, len(self._buffers)
        antennas = [(self._antenna + later) % count for later in range(count)]
        for antenna in antennas if self._gains else ():
            yield self._sight(antenna, self._centre, due.frequency, due.frame % FRAME_NUMBERS)
        turn, phase = divmod(self._misses - HOLDOVER - 1, WIDE_SEARCH_EVERY)
        widely = antennas
        if self._live and (turn or phase):
            # After the first wide search the antennas take turns, so that they add no load.
            widely = [] if phase else [antennas[turn % count]]
        # The last known carrier comes first: it may have drifted out of a wide search's reach.
        for wide, searched in (False, antennas), (True, widely):
            for antenna in searched:
                yield self._search(antenna, wide, self._usual_gain(antenna) / _ALIKE)

    def _may_follow(self, found: Sighting) -> bool:
        gain, usual = abs(found.match.gain), self._usual_gain(found.antenna)
        if self._is_due(found) or not self._gains or gain >= _STRONGER * usual > 0:
            return True
        # An antenna that has never heard this station cannot tell it from another.
        if not usual or gain < usual / _ALIKE:
            return False
        # Lost samples move the frame number on a little, and a restart takes it back to 0.
        # Another station with the same timing would have jammed this one's beacons.
        ahead = (found.frame - self._next.frame) % FRAME_NUMBERS
        is_explained = ahead <= _FORGOTTEN or found.frame <= self._misses or self._is_on_time(found)
        return not self.locked or (is_explained and gain <= _ALIKE * usual)

    def _stronger_than(self, heard: Sighting) -> Sighting | None:
        """Return a clearly stronger station's beacon, if it is time to look and there is one."""
        followed = self._followed if self._continues(heard) else 0
        if followed > 1 and followed % SCAN_EVERY:
            return None
        # Against the usual gain too, so that one faded beacon does not hand the lock over.
        least = _STRONGER * max(abs(heard.match.gain), self._usual_gain(heard.antenna))
        wide = followed <= 1 or followed % WIDE_SCAN_EVERY == 0
        found = self._search(heard.antenna, wide, least)
        return found if found and abs(found.match.gain) >= least else None

    def _on_each_antenna(self, found: Sighting) -> list[Sighting]:
        """Return a beacon as each antenna hears it, with the one to go by first."""
        frame, match, first = found
        others = (
            self._sight(antenna, match.centre, match.frequency, frame)
            for antenna in range(len(self._buffers))
            if antenna != first
        )

        def blur(heard: Sighting) -> float:
            share = heard.match.noise / abs(heard.match.gain) ** 2
            return share if heard is found else _CLEARER * share

        return sorted([found, *(s for s in others if s and s.frame == frame)], key=blur)

    def _sight(self, antenna: int, centre: float, frequency: float, frame: int) -> Sighting | None:
        buffer = self._buffers[antenna]
        found = sight(buffer, self._beacon, centre, self._next.step, frequency, frame)
        return found and found._replace(antenna=antenna)

    def _search(self, antenna: int, wide: bool, least_gain: float) -> Sighting | None:
        # Lost samples bring the beacon early, so the period that has just passed is searched.
        due = self._next
        latest = self._centre + _SLIP * due.step
        window = latest - self._layout.period * due.step, latest
        frequency = self._expected_frequency if wide else due.frequency
        buffer = self._buffers[antenna]
        found = search(buffer, self._beacon, *window, frequency, wide=wide, least_gain=least_gain)
        return found and found._replace(antenna=antenna)

    def _usual_gain(self, antenna: int) -> float:
        return statistics.median(self._gains.get(antenna, [0.0]))

    @property
    def _centre(self) -> float:
        """The position at which the middle of the next beacon is due."""
        return self._next.start + self._middle * self._next.step

    def _is_on_time(self, sighting: Sighting) -> bool:
        return abs(sighting.match.centre - self._centre) <= _SLIP * self._next.step

    def _is_due(self, sighting: Sighting) -> bool:
        return self._is_on_time(sighting) and sighting.frame == self._next.frame % FRAME_NUMBERS

    def _continues(self, sighting: Sighting) -> bool:
        return self.locked and self._is_due(sighting)

    def _learn(self, sightings: list[Sighting]) -> None:
        sighting = sightings[0]
        if self._continues(sighting):
            sighting = sighting._replace(frame=self._next.frame)
        else:
            self._history.clear()
            self._gains.clear()
            self._followed = 0
        self._history.append(sighting)
        self._followed, self._misses = self._followed + 1, 0
        self._antenna = sighting.antenna
        for _, match, antenna in sightings:
            self._gains.setdefault(antenna, deque(maxlen=_MEMORY)).append(abs(match.gain))
        centre, step = timing(self._history, self._layout.period, self._next.step)
        frequency = carrier_frequency(self._history, self._layout.beacon * step)
        start, count = centre - self._middle * step, len(self._history)
        self._next = Period(sighting.frame, start, step, frequency, count, sighting.match)

    def _miss(self) -> None:
        self._misses += 1
        if self._misses > HOLDOVER:
            self._history.clear()
        if self._misses >= FOLLOW_ANY_AFTER:
            self._gains.clear()

    def _skip_lost(self) -> None:
        lost = (self._buffers[0].start - self._next.start) / self._next.step - GUARD
        periods = math.ceil(lost / self._layout.period)
        if periods > 0:
            self._advance(periods)
        if periods > _FORGOTTEN:
            self._history.clear()
            self._gains.clear()

    def _advance(self, periods: int) -> None:
        due = self._next
        start = due.start + periods * self._layout.period * due.step
        self._next = due._replace(frame=due.frame + periods, start=start, heard=None)

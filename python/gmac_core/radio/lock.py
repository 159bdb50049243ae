"""`BeaconLock`: frame timing, frame number, carrier, clock and path gain from the beacon."""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gmac_core.air.beacon import FRAME_NUMBERS, Beacon
from gmac_core.air.period import GUARD, PeriodLayout
from gmac_core.network.model import Network
from gmac_core.radio.detection import Match, Sighting, search, sight
from gmac_core.radio.sample_buffer import SampleBuffer

HOLDOVER = 2  # beacons that may be missed in a row before the lock is lost
_MEMORY = 8  # beacons behind each estimate
_WIDE_SEARCH_EVERY = 8  # periods, so that an unlocked radio still keeps up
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
    """Follows the beacon on a buffer, and searches for it whenever it is not where it was due."""

    def __init__(self, network: Network, buffer: SampleBuffer) -> None:
        self._buffer, self._beacon, self._layout = buffer, Beacon(network), PeriodLayout.of(network)
        self._middle = GUARD + (self._layout.beacon - 1) / 2
        self._history: deque[Sighting] = deque(maxlen=_MEMORY)
        self._misses = HOLDOVER  # so that the first whole period gets a wide search
        # Where the next beacon is due. Without a lock, that is where the next search ends.
        self._next = Period(0, 0.0, buffer.pulse.samples_per_chip, 0.0, 0, None)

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
        while self.needs_until <= self._buffer.end:
            sighting = self._listen()
            if sighting is None:
                self._misses += 1
                if self._misses > HOLDOVER:
                    self._history.clear()
            else:
                self._learn(sighting)
            if self.locked:
                yield self._next
            self._advance(1)

    def _listen(self) -> Sighting | None:
        due, buffer = self._next, self._buffer
        centre = due.start + self._middle * due.step
        if self.locked:
            frame = due.frame % FRAME_NUMBERS
            if found := sight(buffer, self._beacon, centre, due.step, due.frequency, frame):
                return found
        # Lost samples bring the beacon early, so the period that has just passed is searched.
        earliest = centre - (self._layout.period - _SLIP) * due.step
        wide = self._misses % _WIDE_SEARCH_EVERY == HOLDOVER + 1
        frequency = None if wide else due.frequency
        return search(buffer, self._beacon, earliest, centre + _SLIP * due.step, frequency)

    def _learn(self, sighting: Sighting) -> None:
        due, self._misses = self._next, 0
        slip = (sighting.match.centre - due.start) / due.step - self._middle
        if self.locked and abs(slip) <= _SLIP and sighting.frame == due.frame % FRAME_NUMBERS:
            sighting = sighting._replace(frame=due.frame)
        else:
            self._history.clear()
        self._history.append(sighting)
        centre, step = _timing(self._history, self._layout.period, due.step)
        frequency = _frequency(self._history, self._layout.beacon * step)
        start, count = centre - self._middle * step, len(self._history)
        self._next = Period(sighting.frame, start, step, frequency, count, sighting.match)

    def _skip_lost(self) -> None:
        lost = (self._buffer.start - self._next.start) / self._next.step - GUARD
        periods = math.ceil(lost / self._layout.period)
        if periods > 0:
            self._advance(periods)
        if periods > _FORGOTTEN:
            self._history.clear()

    def _advance(self, periods: int) -> None:
        due = self._next
        start = due.start + periods * self._layout.period * due.step
        self._next = due._replace(frame=due.frame + periods, start=start, heard=None)


def _timing(history: Sequence[Sighting], period: int, step: float) -> tuple[float, float]:
    """Return the last beacon's centre and the chip length, from a line through all centres."""
    last = history[-1]
    chips = np.array([(sighting.frame - last.frame) * period for sighting in history], float)
    centres = np.array([sighting.match.centre - last.match.centre for sighting in history])
    if len(history) > 1:
        spread = chips - chips.mean()
        step = float(spread @ centres / (spread @ spread))
    return last.match.centre + float(np.mean(centres - step * chips)), step


def _frequency(history: Sequence[Sighting], beacon_samples: float) -> float:
    """Return the carrier's frequency: roughly from within beacons, finely from one to the next."""
    matches = [sighting.match for sighting in history]
    centres, frequencies, noises = np.array([(m.centre, m.frequency, m.noise) for m in matches]).T
    gains = np.array([match.gain for match in matches])
    weights = np.abs(gains) ** 2 / np.maximum(noises, 1e-9 * np.abs(gains) ** 2)
    rough = float(frequencies @ weights / weights.sum())
    adjacent = np.diff([sighting.frame for sighting in history]) == 1
    if not adjacent.any():
        return rough
    gaps = np.diff(centres)[adjacent]
    turns = (gains[1:] * gains[:-1].conj())[adjacent] * np.exp(-2j * np.pi * rough * gaps)
    fine = np.angle(turns.sum()) / (2 * np.pi * gaps.mean())
    # A carrier whose phase jumps between beacons can do no more harm than the rough error.
    deviation = math.sqrt(1.5 / weights.sum()) / (np.pi * beacon_samples)
    return rough + float(np.clip(fine, -4 * deviation, 4 * deviation))

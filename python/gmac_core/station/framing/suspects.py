"""`SuspectFinder`: stretches of a stream that may hold a signal which is not being decoded."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from gmac_core.network.frames import frames_together
from gmac_core.network.model import Network
from gmac_core.network.slots import place_in_slot
from gmac_core.station.framer import Frames
from gmac_core.station.framing.search import TRIAL_FRAMES, stretch_frames
from gmac_core.units import Array

# A stretch needs this many frames without a message, as one or two fail on any network.
_LEAST_UNHEARD = 3
# The noise floor is a mean over this many frames, and a stretch must pass it by 5 deviations.
_FLOOR_FRAMES = 32
_DEVIATIONS = 5.0


class Suspect(NamedTuple):
    """Consecutive frames, from one in which nobody was heard, and with which any slot starts."""

    frame: int  # the first one's number
    samples: Array  # flat, and blank in the frames that had a message
    level: float  # the power for each channel use of the frames without a message
    is_unheard: bool  # none of the frames had a message
    has_risen: bool  # it is louder than a known floor, and not merely the first


class SuspectFinder:
    """Picks out stretches in which frames without a message are louder than the noise floor.

    The floor is the lowest noise since the last suspect, so steady noise gives one suspect, and
    each rise in it one more.
    """

    def __init__(self, network: Network) -> None:
        self._uses, self._slot = network.channel_uses, frames_together(network)
        self._stretch = stretch_frames(network)
        self._margin = 1 + _DEVIATIONS * math.sqrt(4 / (self._uses * TRIAL_FRAMES))
        self.forget()

    def forget(self) -> None:
        """Drop the floor and the frames in hand, so that the next stretch is a suspect."""
        self._floor = math.inf
        self._noise: deque[float] = deque(maxlen=_FLOOR_FRAMES)
        self._held: list[Array] = []
        self._first = 0

    def feed(self, frames: Frames, heard: Array, noise: Array) -> list[Suspect]:
        """Take frames, whether each had a message, and the decoder's estimates of their noise."""
        if heard.all() and not self._held:
            self._lower_floor(noise.tolist())
            return []
        suspects = []
        for row, number in enumerate(frames.numbers):
            if len(self._held) == self._stretch or number != self._first + len(self._held):
                suspects += self.flush()
            if heard[row]:
                self._lower_floor([noise[row]])
            if self._held or (not heard[row] and place_in_slot(number, self._slot) == 0):
                self._first = number - len(self._held)
                frame = frames.samples[row]
                self._held.append(np.zeros_like(frame) if heard[row] else frame.copy())
        return suspects

    def flush(self) -> list[Suspect]:
        """Judge the frames in hand, and return them if they are a suspect."""
        frames, self._held = np.array(self._held, ndmin=2), []
        levels = np.square(np.abs(frames), dtype=np.float64).sum(axis=1) / self._uses
        levels = levels[np.isfinite(levels) & (levels > 0)]
        if len(levels) < _LEAST_UNHEARD:
            return []
        level = float(levels.mean())
        floor = min(self._floor, self._recent_noise())
        if floor < math.inf and not self.is_louder(level, floor):
            self._lower_floor(levels.tolist())
            return []
        self._floor = level
        self._noise.clear()
        is_unheard = len(levels) == len(frames)
        return [Suspect(self._first, frames.ravel(), level, is_unheard, floor < math.inf)]

    def is_louder(self, level: float, other: float) -> bool:
        """Tell whether one level is above another by more than chance."""
        return level > self._margin * other

    def _recent_noise(self) -> float:
        return sum(self._noise) / len(self._noise) if self._noise else math.inf

    def _lower_floor(self, noise: list[float]) -> None:
        self._noise.extend(noise)
        if len(self._noise) == _FLOOR_FRAMES:
            self._floor = min(self._floor, self._recent_noise())

"""`PowerError`: how far power control misses its target, in both radio channel models."""

import numpy as np

from gmac_core import checks
from gmac_core.network.frames import frames_together
from gmac_core.network.limits import FRAME_NUMBERS
from gmac_core.network.model import Network
from gmac_core.units import Array


class PowerError:
    """A log-normal error for each device, drawn afresh for each slot of so many frames."""

    def __init__(
        self, network: Network, slot_frames: int, deviation_db: float, random: np.random.Generator
    ) -> None:
        self._deviation_db, self._random = deviation_db, random
        self._slot_frames, self._frame = slot_frames, 0
        self._last = np.zeros((1, network.devices))

    def draw_db(self, frames: int) -> Array:
        """Return the errors of the next frames, (frames, D) in dB."""
        starts = (self._frame + np.arange(frames)) % self._slot_frames == 0
        fresh = self._random.standard_normal((starts.sum(), self._last.shape[1]))
        errors = np.concatenate([self._last, self._deviation_db * fresh])
        self._last, self._frame = errors[-1:], self._frame + frames
        return errors[starts.cumsum()]


def checked_slot_frames(network: Network, slot_frames: int | None) -> int:
    """Return the frames for which a power error holds: as given, or else the network's."""
    if slot_frames is None:
        return frames_together(network)
    return checks.integer("slot_frames", slot_frames, 1, FRAME_NUMBERS)

"""`PowerError`: how far power control misses its target, in both radio channel models."""

import numpy as np

from gmac_core.units import Array


class PowerError:
    """A log-normal error for each device, drawn afresh for each frame."""

    def __init__(self, devices: int, deviation_db: float, random: np.random.Generator) -> None:
        self._devices, self._deviation_db, self._random = devices, deviation_db, random

    def draw_db(self, frames: int) -> Array:
        """Return the errors of the next frames, (frames, D) in dB."""
        return self._deviation_db * self._random.standard_normal((frames, self._devices))

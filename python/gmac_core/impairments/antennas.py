"""`Antennas`: how the base station's antennas differ, in both radio channel models."""

import math

import numpy as np
from numpy.typing import ArrayLike

from gmac_core import checks
from gmac_core.errors import InputError
from gmac_core.network import limits
from gmac_core.units import Array, from_db


class Antennas:
    """The level of the signal and of the noise on each antenna.

    Levels are in dB, one for all antennas or one for each, and -inf is nothing at all. So an
    antenna with a gain of -inf is dead, and with a noise of -inf as well it is blank.

    Attributes:
        gain: (A,) the signal's amplitude.
        noise: (A,) the noise's amplitude.
    """

    def __init__(self, count: int, gain_db: ArrayLike, noise_db: ArrayLike) -> None:
        self.count = limits.checked_antennas(count)
        self.gain = self._amplitudes("antenna_gain_db", gain_db)
        self.noise = self._amplitudes("antenna_noise_db", noise_db)

    def phases(self, devices: int, random: np.random.Generator) -> Array:
        """Return (D, A), the fixed phase of each device's steady path against the first antenna."""
        turns = np.pad(random.random((devices, self.count - 1)), ((0, 0), (1, 0)))
        return np.exp(2j * np.pi * turns)

    def _amplitudes(self, name: str, decibels: ArrayLike) -> Array:
        values = np.ravel(np.array(decibels, object))
        if len(values) not in (1, self.count):
            raise InputError(
                f"{name} has {len(values)} values; give one, or one for each of "
                f"{self.count} antennas"
            )
        most = limits.MAX_LEVEL_DB
        levels = [v if v == -math.inf else checks.number(name, v, -most, most) for v in values]
        return np.broadcast_to(from_db(np.divide(levels, 2)), self.count)

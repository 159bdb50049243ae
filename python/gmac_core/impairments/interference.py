"""`Interference`: other people's bursts in the network's band."""

import math
from typing import NamedTuple

import numpy as np

from gmac_core.impairments.settings import Impairments
from gmac_core.network.model import Network
from gmac_core.units import Array, from_db

# A burst is FSK that fills the band. Both are shares of the chip rate.
_SYMBOL_RATE, _DEVIATION = 0.8, 0.3


class _ForeignBurst(NamedTuple):
    start: int
    end: int
    gains: Array  # (A, 1)


class Interference:
    """Bursts that start at random, as a Poisson process, and fade independently on each antenna."""

    def __init__(
        self,
        network: Network,
        settings: Impairments,
        sample_rate: float,
        random: np.random.Generator,
    ) -> None:
        self._random, self._samples_per_chip = random, sample_rate / network.chip_rate
        self._rate = settings.burst_rate / sample_rate
        self._length = round(settings.burst_ms * 1e-3 * sample_rate)
        self._amplitude = float(from_db(settings.burst_db / 2))
        self._position = 0
        self._bursts: list[_ForeignBurst] = []

    def add(self, samples: Array, deviation: float) -> None:
        """Add the bursts to the next samples (A, n). The noise in a chip has this deviation."""
        antennas, count = samples.shape
        start, end = self._position, self._position + count
        for first in self._random.integers(start, end, self._random.poisson(self._rate * count)):
            gains = self._random.standard_normal((antennas, 2)).view(np.complex128)
            self._bursts.append(_ForeignBurst(first, first + self._length, gains))
        for burst in self._bursts:
            under = samples[:, max(burst.start - start, 0) : burst.end - start]
            under += deviation * self._amplitude * burst.gains * self._fsk(under.shape[1])
        self._bursts = [burst for burst in self._bursts if burst.end > end]
        self._position = end

    def _fsk(self, count: int) -> Array:
        symbol = (np.arange(count) * _SYMBOL_RATE / self._samples_per_chip).astype(int)
        signs = self._random.choice([-1, 1], count)[symbol]
        return np.exp(2j * math.pi * _DEVIATION / self._samples_per_chip * signs.cumsum())

"""The root-raised-cosine pulse, placed or read at any instant.

Each burst has its own start and chip length, neither a whole number of samples, which a fixed
resampler cannot follow. So one polyphase bank shapes, filters and resamples.
"""

import math
from typing import Any

import numpy as np

from gmac_core.air.pulse import SPAN, root_raised_cosine
from gmac_core.kernels.jit import kernel
from gmac_core.kernels.jit import step as inlined
from gmac_core.units import Array, as_real

_STEPS_PER_CHIP = 512


def carrier(frequency: float, first: float, count: int) -> Array:
    """Return exp(2πj·frequency·t), complex64, for `count` samples from t = `first` on."""
    # An outer product needs only 2·√count exponentials.
    width = math.isqrt(count) + 1
    turn, steps = 2j * np.pi * frequency, np.arange(width)
    rows = np.exp(turn * (first + width * steps)).astype(np.complex64)
    return np.outer(rows, np.exp(turn * steps).astype(np.complex64)).ravel()[:count]


class PulseFilter:
    """The pulse at a sample rate. Chips of unit power give samples of unit power, and back.

    Attributes:
        reach: The samples that a pulse covers on each side of its peak.
    """

    def __init__(self, samples_per_chip: float) -> None:
        self.samples_per_chip = samples_per_chip
        self.reach = math.ceil(SPAN * samples_per_chip)
        phases = math.ceil(_STEPS_PER_CHIP / samples_per_chip)
        offsets = np.arange(-self.reach, self.reach + 1) - np.arange(phases)[:, None] / phases
        # Each tap stands twice, for I and Q, so that the inner loops run over plain floats.
        self._bank = np.repeat(root_raised_cosine(offsets / samples_per_chip), 2, axis=1)
        self._bank = self._bank.astype(np.float32)
        self.sample(self.shape(np.zeros(1), 0.0, 1.0, 1), 0.0, 1.0, 1)  # compile now

    def shape(self, chips: Array, first: float, step: float, count: int) -> Array:
        """Return `count` samples, in which chip k peaks at sample `first + k·step`."""
        samples = np.zeros(count, np.complex64)
        _shape(as_real(chips), self._bank, float(first), float(step), as_real(samples))
        return samples

    def sample(self, samples: Array, first: float, step: float, count: int) -> Array:
        """Return the matched filter's output at `first + k·step`, for `count` values of k."""
        chips = np.zeros(count, np.complex64)
        _sample(as_real(samples), self._bank, float(first), float(step), as_real(chips))
        return chips / np.float32(self.samples_per_chip)


@inlined
def _overlap(bank: Array, samples: Array, peak: float) -> Any:
    """Return the taps of a pulse that peaks at `peak`, and the samples that lie under them."""
    phases, width = bank.shape
    whole, phase = divmod(math.floor(peak * phases + 0.5), phases)
    start = 2 * whole - (width - 2) // 2
    low = max(start, 0)
    high = max(min(start + width, len(samples)), low)
    return bank[phase, low - start : high - start], samples[low:high]


@kernel
def _shape(chips: Array, bank: Array, first: float, step: float, samples: Array) -> None:
    for k in range(len(chips) // 2):
        taps, under = _overlap(bank, samples, first + k * step)
        real, imag = chips[2 * k], chips[2 * k + 1]
        for i in range(len(taps) // 2):
            under[2 * i] += taps[2 * i] * real
            under[2 * i + 1] += taps[2 * i + 1] * imag


@kernel
def _sample(samples: Array, bank: Array, first: float, step: float, chips: Array) -> None:
    for k in range(len(chips) // 2):
        taps, under = _overlap(bank, samples, first + k * step)
        real = imag = np.float32(0)
        for i in range(len(taps) // 2):
            real += taps[2 * i] * under[2 * i]
            imag += taps[2 * i + 1] * under[2 * i + 1]
        chips[2 * k], chips[2 * k + 1] = real, imag

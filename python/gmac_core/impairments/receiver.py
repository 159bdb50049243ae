"""What the base station's radio adds: noise, I/Q imbalance, DC, clipping and rounding."""

import math

import numpy as np
from numpy.typing import ArrayLike

from gmac_core.air.pulse import SPAN
from gmac_core.errors import InputError
from gmac_core.impairments.settings import Impairments
from gmac_core.radio.resampling import PulseFilter
from gmac_core.units import Array, as_complex, as_real, from_db

_BLOCK = 256  # chips in one measurement of a recording's floor
_MEASURED_BLOCKS = 1024


class RecordedNoise:
    """A recording that loops, with the interface of `awgn.Noise`.

    It is scaled by its floor within the network's band, so its bursts come on top of the Eb/N0.
    """

    def __init__(self, recording: ArrayLike, samples_per_chip: float, seed: int) -> None:
        samples = np.asarray(recording, np.complex64).ravel()
        self._samples = samples / np.float32(_floor(samples, samples_per_chip))
        self._position = int(np.random.default_rng(seed).integers(len(samples)))

    def fill(self, samples: Array, deviation: float) -> Array:
        """Fill samples with noise whose floor is that of white noise of this deviation."""
        places = np.arange(self._position, self._position + len(samples))
        self._position = (self._position + len(samples)) % len(self._samples)
        samples[:] = deviation * self._samples.take(places, mode="wrap")
        return samples


def digitise(samples: Array, settings: Impairments) -> Array:
    """Return what a radio delivers, at a full scale of 1, for an input with an rms of 1."""
    skew = math.radians(settings.iq_phase_degrees)
    rails = as_real(samples).reshape(-1, 2).copy()
    rails[:, 1] = rails[:, 1] * math.cos(skew) + rails[:, 0] * math.sin(skew)
    rails[:, 1] *= float(from_db(settings.iq_gain_db / 2))
    rails += settings.dc / math.sqrt(2)
    rails *= float(from_db(-settings.backoff_db / 2))
    if settings.adc_bits:
        half = 1 << (settings.adc_bits - 1)
        rails = (np.clip(np.floor(rails * half), -half, half - 1) + 0.5) / half
    return as_complex(rails.ravel())


def _floor(samples: Array, samples_per_chip: float) -> float:
    """Return the deviation of the white noise that has this floor behind the matched filter."""
    blocks = min(int(len(samples) / samples_per_chip - 2 * SPAN) // _BLOCK, _MEASURED_BLOCKS)
    if blocks < 1 or not np.isfinite(samples).all():
        raise InputError(
            f"the noise recording has {len(samples):,} samples; it needs at least "
            f"{math.ceil((_BLOCK + 2 * SPAN) * samples_per_chip):,}, all finite"
        )
    pulse = PulseFilter(samples_per_chip)
    chips = pulse.sample(samples, pulse.reach, samples_per_chip, blocks * _BLOCK)
    power = float(np.median(chips.reshape(blocks, _BLOCK).var(axis=1)))
    if not power:
        raise InputError("the noise recording is silent in the network's band; use another")
    return math.sqrt(power * samples_per_chip / 2)

"""Decibels, the Eb/N0 convention, a radio's time, and the real and complex views of a frame."""

from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gmac_core import checks

Array = NDArray[Any]


def from_db(decibels: ArrayLike) -> Any:
    """Return the power ratio for a value or an array in dB."""
    return 10.0 ** (np.asarray(decibels, dtype=np.float64) / 10)


def to_db(ratio: ArrayLike) -> Any:
    """Return a power ratio in dB. Zero gives -inf."""
    with np.errstate(divide="ignore"):
        return 10 * np.log10(ratio)


def noise_variance(bits: float, ebn0_db: float, energy: float = 1.0) -> float:
    """Return σ² per real dimension for codewords of mean energy P.

    Eb/N0 = P / (2 K σ²). A complex sample carries twice this variance. On a network with coded
    packets, K is a frame's share of the payload bits: see `frame_bits`.
    """
    return float(energy / (2 * bits * from_db(ebn0_db)))


def ebn0_db(bits: float, noise: ArrayLike, energy: ArrayLike = 1.0) -> Any:
    """Return Eb/N0 in dB for a noise variance σ² per real dimension: `noise_variance` inverted."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return to_db(np.divide(energy, noise) * noise_variance(bits, 0.0))


def split_time(time: Fraction) -> tuple[int, float]:
    """Return a radio's time as tags and reports give it: whole seconds, and a fraction under 1.

    Everywhere else it is a `Fraction` of seconds, since a float that counts from 1970 cannot
    tell neighbouring samples apart.
    """
    seconds, rest = divmod(time.numerator, time.denominator)
    fraction = rest / time.denominator
    return (seconds, fraction) if fraction < 1 else (seconds + 1, 0.0)


def as_complex(frames: Array) -> Array:
    """View real frames (..., M) as complex64 (..., M/2): sample t is x[2t] + j·x[2t+1]."""
    return np.ascontiguousarray(frames, dtype=np.float32).view(np.complex64)


def as_real(samples: Array) -> Array:
    """View complex samples (..., M/2) as float32 frames (..., M)."""
    return np.ascontiguousarray(samples, dtype=np.complex64).view(np.float32)


# Past this, a power or a loss takes a frame's energy out of the range of float32 samples.
LIMIT_DB = 150.0


def amplitude(name: str, decibels: object) -> float:
    """Return the amplitude for a parameter in dB, after checking it."""
    return float(from_db(checks.number(name, decibels, -LIMIT_DB, LIMIT_DB) / 2))

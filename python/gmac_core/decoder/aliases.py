"""The evidence that a decided codeword is only an alias of the one that was sent.

A carrier that turns in step with the Walsh columns splits a codeword into several others. The
decoder takes the strongest, and its posterior cannot tell. But an alias never comes alone: what
it leaves behind holds a *rival* with at least 0.58 of its amplitude.
"""

import math
from typing import NamedTuple

import numpy as np

from gmac_core.units import Array, as_complex

# A rival is expected at this share of the amplitude or more. So one under half of that, such as
# a small frequency error leaves, is evidence for the decision, however far it is above the noise.
_RIVAL = 0.8


class Aliasing(NamedTuple):
    """Log-likelihood ratios for aliases, against decisions that are right."""

    devices: Array  # (n, D) that one device's codeword is an alias
    frames: Array  # (n,) that all are


def by_codewords(peaks: Array, runners_up: Array, sending: Array, codewords: int) -> Aliasing:
    """Weigh each device's second largest correlation, for devices with carriers of their own."""
    devices = _evidence(peaks, runners_up, codewords - 1)
    return Aliasing(devices, (devices * sending).sum(axis=1))


def by_carrier(peaks: Array, sending: Array, lines: Array, chips: float) -> Aliasing:
    """Weigh each frame's `strongest_line`, for devices that share a carrier.

    The line sums over all senders. A strong one's alias may land on a weak or a silent one.
    """
    peaks = peaks * sending
    whole, strongest = peaks.sum(axis=1), peaks.max(axis=1)
    scaled = peaks * (whole / (strongest + 1e-9))[:, None]
    return Aliasing(_evidence(scaled, lines[:, None], chips), _evidence(whole, lines, chips))


def strongest_line(signal: Array, remainder: Array) -> Array:
    """Return the peak of the likeliest turning of a signal that is left in a remainder, (n,).

    Both are real (n, M). If the decided signal is right and its gain constant, its product with
    the remainder is white. A constant phase error is harmless, and is left out.
    """
    even = signal.shape[1] // 2 * 2
    products = as_complex(remainder[:, :even]) * as_complex(signal[:, :even]).conj()
    spectrum = np.fft.fft(products)
    powers = spectrum.real**2 + spectrum.imag**2
    return powers[:, 1:].max(axis=1, initial=0) / (powers.mean(axis=1) + 1e-30)


def _evidence(peaks: Array, rivals: Array, candidates: float) -> Array:
    """Return the log-likelihood ratio of a rival of unknown phase among so many candidates."""
    found = np.sqrt(rivals)
    expected = np.maximum(_RIVAL * np.sqrt(peaks), found)
    product = expected * found
    bessel = 2 * product - np.log1p(4 * math.pi * product) / 2  # about ln I₀
    return bessel - expected**2 - math.log(candidates)

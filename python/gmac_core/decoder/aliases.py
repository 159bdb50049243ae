"""The evidence that a decided codeword is only an alias of the one that was sent.

A carrier that turns in step with the Walsh columns splits a codeword into several others. The
decoder takes the strongest, and its posterior cannot tell. But an alias never comes alone. What it
leaves holds a *rival* with at least 0.58 of its amplitude: another of the device's codewords, or
the decided signal itself on a turning carrier, which is called a *line*.
"""

import math

import numpy as np

from gmac_core.kernels.portable import portable
from gmac_core.units import Array

# The prior log-odds that a frame's codewords are aliases, and that one device's is.
ALIASED_FRAME = math.log(1e-4)
ALIASED_DEVICE = math.log(1e-5)
# A rival is expected at this share of the amplitude or more. So one under half of that, such as
# a small frequency error leaves, speaks for the decision, however far it is above the noise.
_RIVAL = 0.8


@portable
def alias_evidence(peak: float, rival: float, candidates: float) -> float:
    """Return the log-likelihood ratio for an alias, from the strongest of so many rivals.

    A `rival` of 0 was not looked for.
    """
    if rival == 0:
        return -math.inf
    found = math.sqrt(rival)
    expected = max(_RIVAL * math.sqrt(peak), found)
    bessel = 2 * expected * found - math.log(1 + 4 * math.pi * expected * found) / 2  # about ln I₀
    return bessel - expected**2 - math.log(candidates)


def strongest_line(frames: Array, remainders: Array) -> Array:
    """Return the peak of each complex frame's strongest line, from what its decisions leave of it.

    If the decided signal is right and its gain constant, its product with the remainder is white.
    A constant phase error is harmless, and is left out.
    """
    spectrum = np.fft.fft(remainders * (frames - remainders).conj())
    powers = spectrum.real**2 + spectrum.imag**2
    return powers[:, 1:].max(axis=1, initial=0) / (powers.mean(axis=1) + 1e-30)


def alternating_line(frame: Array, remainder: Array) -> float:
    """Return the peak of one frame's line at half the chip rate.

    That is the rival at an offset of a quarter of the chip rate, and no codeword resembles it.
    """
    signal = frame - remainder
    line = np.vdot(signal[::2], remainder[::2]) - np.vdot(signal[1::2], remainder[1::2])
    products = signal * remainder
    return float(abs(line) ** 2 / (np.vdot(products, products).real + 1e-30))

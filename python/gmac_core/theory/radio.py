"""One device's codewords when its phase and power are unknown.

The correlation is r = h + CN(0, 2), and E|h|² = s. Only |r| matters.
"""

import math

import numpy as np
from scipy import special

from gmac_core.theory.quadrature import DEVIATIONS, Observation, panel
from gmac_core.units import Array

# Nodes and weights for a mean over N(0, 1), fine enough for a deep fade.
_SPREAD = np.linspace(-7, 7, 57)
_WEIGHTS = special.softmax(-(_SPREAD**2) / 2)


def radio_observation(snr: float, power_error_db: float) -> Observation:
    """Return |r| for h = μ·e^(jφ) + CN(0, v), with the amplitude spread of the power error."""
    scattered = min(2 * math.expm1(_nepers(power_error_db) ** 2), 0.9) * snr
    steady, total = math.sqrt(snr - scattered), 2 + scattered
    reach = DEVIATIONS * math.sqrt(total / 2)
    nodes, weights = panel(max(steady - reach, 0.0), steady + reach)

    concentration = 2 * steady * nodes / total
    alignment = special.i1e(concentration) / special.i0e(concentration)
    sent = _log_rice(nodes, steady, total / 2)
    idle = _log_rice(nodes, 0.0, 1.0)
    measured, assumed = scattered / total, 2 / total
    mean = measured * nodes + assumed * steady * alignment
    variance = 2 * measured + (assumed * steady) ** 2 * (1 - alignment**2)
    return Observation(
        np.exp(idle) * weights, np.exp(sent) * weights, sent - idle, mean**2 / snr, variance / snr
    )


def radio_error_rate(snr: float, bits: int, power_error_db: float, threshold: float = 0.0) -> float:
    """Return the chance that the sent codeword's |r| is not the highest, or is too low.

    The power error is log-normal about s.
    """
    amplitudes = math.sqrt(snr) * np.exp(_nepers(power_error_db) * _SPREAD)[:, None]
    low, low_weights = panel(0.0, max(threshold, 1e-9))
    high, high_weights = panel(threshold, threshold + 2 * DEVIATIONS)
    beaten = -np.expm1(((1 << bits) - 1) * np.log(-np.expm1(-(high**2) / 2)))
    missed = np.exp(_log_rice(low, amplitudes, 1.0)) @ low_weights
    wrong = np.exp(_log_rice(high, amplitudes, 1.0)) @ (high_weights * beaten)
    return float(_WEIGHTS @ (missed + wrong))


def _log_rice(radius: Array, centre: Array | float, variance: float) -> Array:
    bessel = special.i0e(radius * centre / variance)
    return np.log(radius * bessel / variance) - (radius - centre) ** 2 / (2 * variance)


def _nepers(power_db: float) -> float:
    return power_db * math.log(10) / 20

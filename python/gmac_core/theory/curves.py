"""What state evolution needs to know of a device, tabulated once against s = P/τ²."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator

from gmac_core import checks
from gmac_core.decoder.coherent.algorithms import ALGORITHMS, DEFAULT_ALGORITHM, minimax_threshold
from gmac_core.errors import InputError
from gmac_core.theory import quadrature
from gmac_core.units import Array, from_db, to_db

# Beyond both ends every curve is flat, or too small to matter.
_SNRS_DB = np.r_[-200:-20:20, -20:0:2, 0:24:0.25, 24:41]

Curve = Callable[[Array], Array]


class Curves(NamedTuple):
    """Functions of s for a device that sends."""

    interference: Curve  # E‖x̂ − x‖²/τ², which is s times the relative error
    error_rate: Curve


def coherent_curves(algorithm: str, bits: int) -> Curves:
    """Return the curves of an AMP variant on the paper's channel."""
    if not ALGORITHMS[checks.choice("algorithm", algorithm, ALGORITHMS)].onsager:
        raise InputError(
            f"algorithm = {algorithm!r} has no state evolution: without the Onsager term its "
            "residual is not Gaussian noise; measure it with: gmac simulate"
        )
    return _coherent_curves(algorithm, bits)


@lru_cache(maxsize=64)
def _coherent_curves(algorithm: str, bits: int) -> Curves:
    threshold = float(minimax_threshold(2.0**-bits))
    mse = {
        DEFAULT_ALGORITHM: lambda s: quadrature.section_mse(quadrature.real_observation(s), bits),
        "rbs-amp": lambda s: quadrature.relaxed_mse(s, bits),
        "soft-threshold": lambda s: quadrature.threshold_mse(s, bits, threshold),
    }[algorithm]
    return tabulated(mse, lambda s: quadrature.real_error_rate(s, bits))


def tabulated(mse: Callable[[float], float], error_rate: Callable[[float], float]) -> Curves:
    """Return fast, vectorised curves from two slow functions of s."""
    return Curves(_table(lambda s: s * mse(s)), _table(error_rate))


def _table(function: Callable[[float], float]) -> Curve:
    values = np.maximum([function(snr) for snr in from_db(_SNRS_DB)], 1e-100)
    spline = PchipInterpolator(_SNRS_DB, np.log(values))
    return lambda snr: np.exp(spline(np.clip(to_db(snr), _SNRS_DB[0], _SNRS_DB[-1])))

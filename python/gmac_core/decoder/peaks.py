"""What noise alone makes of a device's largest correlation, on either channel.

A *peak* is the log-likelihood ratio of a device's best codeword against noise, at whatever
amplitude suits it best: v²/2τ² on a coherent channel, and |v|²/τ² on a radio.
"""

import math
from statistics import NormalDist

import numpy as np

from gmac_core.network.model import Network
from gmac_core.units import Array

# The chance that noise makes a silent device look as if it were there beyond doubt.
_BEYOND_DOUBT = 1e-8
_DEVIATIONS = -NormalDist().inv_cdf(_BEYOND_DOUBT)


def detection_threshold(network: Network, chance: float | None = None) -> float:
    """Return the |v|/τ that a silent device passes with this chance, or at `false_alarm`."""
    each = (chance or network.false_alarm) / (1 << network.bits)
    if network.channel == "radio":
        return math.sqrt(-math.log(each))
    return -NormalDist().inv_cdf(each)


def surprise_of(network: Network, peaks: Array) -> Array:
    """Return s for each peak, which a silent device reaches with a chance of at most e^-s."""
    # τ² is itself measured on the frame, which makes the tail heavier in short frames.
    pairs = network.channel_uses / 2
    nats = max(pairs - 1, 0) * np.log1p(peaks / pairs)
    if network.channel == "coherent":
        # Börjesson and Sundberg's form of the normal tail, which is within 0.3%.
        twice = 2 * nats
        nats += np.log(1.657 * np.sqrt(twice) + 0.850 * np.sqrt(twice + 5.51))
    return np.maximum(nats - network.bits * math.log(2), 0)


def is_present(surprise: Array) -> Array:
    """Tell which peaks are beyond doubt more than noise."""
    return surprise > -math.log(_BEYOND_DOUBT)


def is_crowd(surprise: Array, members: Array) -> Array:
    """Tell in which frames the `members` together are beyond doubt more than noise, (n,).

    In noise each surprise is at most a unit exponential. The quantile of their sum is Wilson and
    Hilferty's.
    """
    ninth = 1 / (9 * np.maximum(members.sum(axis=1), 1))
    limit = (1 - ninth + _DEVIATIONS * np.sqrt(ninth)) ** 3 / (9 * ninth)
    return (surprise * members).sum(axis=1) > limit

"""What noise alone makes of a device's largest correlation, on either channel.

A *peak* is the log-likelihood ratio of a device's best codeword against noise, at whatever
amplitude suits it best: v²/2τ² on a coherent channel, and |v|²/τ² on a radio. Its *surprise* is
the s for which a silent device reaches it with a chance of at most e^-s.
"""

import math
from statistics import NormalDist

from gmac_core.kernels.portable import portable
from gmac_core.network.model import Network

# The surprise of a device that is there beyond doubt, and the same in normal deviations.
BEYOND_DOUBT = -math.log(1e-8)
_DEVIATIONS = -NormalDist().inv_cdf(math.exp(-BEYOND_DOUBT))
# The mean surprise of a silent device, for K = 1. With more bits it is less.
_MEAN_SURPRISE = 7 / 8


def detection_threshold(network: Network, chance: float | None = None) -> float:
    """Return the |v|/τ that a silent device passes with this chance, or at `false_alarm`."""
    each = (chance or network.false_alarm) / (1 << network.bits)
    if network.channel == "radio":
        return math.sqrt(-math.log(each))
    return -NormalDist().inv_cdf(each)


@portable
def surprise_of(peak: float, bits: int, pairs: float, is_radio: bool) -> float:
    """Return the surprise of a peak in a frame of so many pairs of channel uses."""
    # τ² is itself measured on the frame, which makes the tail heavier in short frames.
    nats = max(pairs - 1, 0) * math.log(1 + peak / pairs)
    if not is_radio:
        # Börjesson and Sundberg's form of the normal tail, which is within 0.3%.
        nats += math.log(1.657 * math.sqrt(2 * nats) + 0.850 * math.sqrt(2 * nats + 5.51))
    return max(nats - bits * math.log(2), 0.0)


@portable
def is_crowd(surprise: float, devices: int) -> bool:
    """Tell whether so many devices with this sum of surprises are beyond doubt more than noise.

    In noise each surprise scatters about as a unit exponential does, around a lower mean. The
    quantile of a sum of those is Wilson and Hilferty's.
    """
    ninth = 1 / (9 * max(devices, 1))
    scatter = (1 - ninth + _DEVIATIONS * math.sqrt(ninth)) ** 3 - 1
    return surprise > devices * (_MEAN_SURPRISE + scatter)


@portable
def most_confidence(surprise: float, activity: float) -> float:
    """Return the most that a peak can prove of a device that sends with this chance.

    No alternative to noise has a likelihood ratio over e^(s − 1)/s (Sellke, Bayarri and Berger).
    """
    if activity >= 1:
        return 1.0
    surprise = max(surprise, 1.0)
    return 1 / (1 + (1 / activity - 1) * surprise * math.exp(1 - surprise))

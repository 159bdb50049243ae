"""From the end of an attempt to decisions: who was heard, and whether to trust the frame."""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from gmac_core.decoder import verdict
from gmac_core.decoder.radio.rules import Outcome, peak_threshold
from gmac_core.network.model import Network, complex_samples
from gmac_core.units import Array

# The chance that noise is taken for a device that is there beyond doubt.
_MISLED = 1e-8


class Verdict(NamedTuple):
    """The decisions on one frame."""

    heard: Array  # (D,) the devices that are reported
    present: Array  # (D,) the devices that the tracker may learn from
    ok: bool


def judge(network: Network, outcome: Outcome) -> Verdict:
    """Return the decisions for a radio network."""
    found, sums = outcome.findings, outcome.sums
    peaks = _peaks(network, outcome)
    present = peaks > peak_threshold(network, _MISLED)
    if network.activity == "sporadic":
        heard = peaks > peak_threshold(network, network.false_alarm)
        heard &= found.probability > verdict.MIN_CONFIDENCE
        interference = sums.doubt / complex_samples(network)
        return Verdict(heard, present, interference < verdict.MAX_INTERFERENCE * sums.residual)

    surprise = np.maximum(peaks - peak_threshold(network, 1), 0).sum()
    chance = max(network.false_alarm**network.devices, math.exp(-verdict.AMPLE_EVIDENCE))
    is_signal = bool(present.any() or surprise > _exponential_sum(network.devices, chance))
    heard = (found.probability > found.silence) & is_signal
    if surprise > _exponential_sum(network.devices, _MISLED):
        present |= found.probability > 0.5
    confidence = np.where(heard, found.probability, found.silence)
    return Verdict(heard, present, bool(heard.any() and verdict.is_confident(confidence[None])[0]))


def _peaks(network: Network, outcome: Outcome) -> Array:
    """Return each device's largest |r|²/τ, on the scale where noise gives e^-x for a codeword."""
    found, chips = outcome.findings, complex_samples(network)
    noise = found.noise
    if network.codebook == "constant-envelope":
        # These codewords are real but for j^t. What is left of a strong one may be so too, and
        # then lies along one axis of r, with up to twice the variance. Chance gives 1/√n.
        noise = noise * (1 + found.skew * (found.skew > 3 / math.sqrt(chips)))
    # τ is itself estimated from n samples, which makes the tail heavier in short frames.
    return (chips - 1) * np.log1p(found.power / (noise * chips))


def _exponential_sum(count: int, chance: float) -> float:
    """Return what a sum of unit exponentials passes with this chance (Wilson and Hilferty).

    In noise, a device's peak passes ln B by at most one such variable.
    """
    deviations = -NormalDist().inv_cdf(chance)
    return count * (1 - 1 / (9 * count) + deviations / (3 * math.sqrt(count))) ** 3

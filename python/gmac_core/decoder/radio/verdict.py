"""From the end of an attempt to decisions: who was heard, and whether to trust the frame."""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from gmac_core.decoder.coherent import verdict
from gmac_core.decoder.radio.frame import Outcome
from gmac_core.decoder.radio.start import peak_threshold
from gmac_core.network.model import Network, amplitudes, complex_samples
from gmac_core.units import Array

# The chances that noise is taken for a device that is there beyond doubt, and for a likely one.
_MISLED = 1e-8
_RARELY = 1e-5
# A device whose energy is this many times the detection threshold is all but never missed.
_CLEAR = 4.0
_MANY_ABSENT = 0.05


class Verdict(NamedTuple):
    """The decisions on one frame."""

    heard: Array  # (D,) the devices that are reported
    confidence: Array  # (D,) in that decision
    present: Array  # (D,) the devices that are there beyond doubt
    likely: Array  # (D,) those, and any others whose waveforms the tracker may learn from
    ok: bool


def judge(network: Network, outcome: Outcome) -> Verdict:
    """Return the decisions for a radio network."""
    peaks = _peaks(network, outcome)
    rule = _judge_sporadic if network.activity == "sporadic" else _judge_always
    return rule(network, outcome, peaks, peaks > peak_threshold(network, _MISLED))


def _judge_sporadic(network: Network, outcome: Outcome, peaks: Array, present: Array) -> Verdict:
    found, sums = outcome.findings, outcome.sums
    heard = peaks > peak_threshold(network, network.false_alarm)
    heard &= found.probability > verdict.MIN_CONFIDENCE
    ok = sums.doubt < verdict.MAX_INTERFERENCE * sums.residual
    # A weak device may never be beyond doubt until its delay is known.
    likely = (peaks > peak_threshold(network, _RARELY)) & present.any()
    return Verdict(heard, np.where(heard, found.probability, found.silence), present, likely, ok)


def _judge_always(network: Network, outcome: Outcome, peaks: Array, present: Array) -> Verdict:
    found, threshold = outcome.findings, peak_threshold(network, network.false_alarm)
    surprise = np.maximum(peaks - peak_threshold(network, 1), 0).sum()
    chance = math.exp(-verdict.evidence_needed(network))
    is_signal = present.any() or surprise > _exponential_sum(network.devices, chance)
    # No device of a crowd stands out before its delay is known, but together they do.
    is_crowd = surprise > _exponential_sum(network.devices, _MISLED)
    likely = present | is_crowd & (found.probability > found.silence)
    present = present | is_crowd & (peaks > threshold)

    # Many devices are believed to be off the air only if they could not have been missed. Then
    # each of the others has to stand out, as in a sporadic network.
    weakest = outcome.prior.gain * amplitudes(network).min()
    margin = weakest**2 / (threshold * outcome.sums.residual)
    heard = (found.probability > found.silence) & is_signal
    if margin > _CLEAR and np.mean(peaks < threshold) > _MANY_ABSENT:
        heard &= peaks > threshold
    confidence = np.where(heard, found.probability, found.silence)
    is_whole = margin > _CLEAR / 2 or verdict.is_confident(heard[None])[0]
    ok = heard.any() and is_whole and verdict.is_confident(confidence[None])[0]
    return Verdict(heard, confidence, present, likely, bool(ok))


def _peaks(network: Network, outcome: Outcome) -> Array:
    """Return each device's largest |r|²/τ, on the scale where noise gives e^-x for a codeword."""
    found, chips = outcome.findings, complex_samples(network)
    # τ is itself estimated from n samples, which makes the tail heavier in short frames.
    return (chips - 1) * np.log1p(found.power / (found.noise * chips))


def _exponential_sum(count: int, chance: float) -> float:
    """Return what a sum of unit exponentials passes with this chance (Wilson and Hilferty).

    In noise, a device's peak passes ln B by at most one such variable.
    """
    deviations = -NormalDist().inv_cdf(chance)
    return count * (1 - 1 / (9 * count) + deviations / (3 * math.sqrt(count))) ** 3

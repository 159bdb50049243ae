"""From a posterior to decisions: who was heard, how surely, and whether to trust the frame.

The posterior is only as good as its model, so the frame is also held against that model. Both
channels and both engines are judged here. See "Decisions" in docs/internals/decoder.md.
"""

import math
from typing import NamedTuple

import numpy as np

from gmac_core.decoder.aliases import Aliasing
from gmac_core.decoder.peaks import is_crowd, is_present, surprise_of
from gmac_core.decoder.result import Posterior
from gmac_core.decoder.rules import MIN_CONFIDENCE
from gmac_core.network.model import Network, sending_chance
from gmac_core.units import Array

# An always-on frame fails when more than this share of its messages is expected to be wrong.
MAX_EXPECTED_ERRORS = 0.1
# A sporadic frame fails when undecided devices still make up this much of the residual.
_MAX_INTERFERENCE = 0.25
# Evidence in nats that is enough for any network: noise reaches it once in 10^10 frames.
AMPLE_EVIDENCE = 23.0
# The prior log-odds that a frame's codewords are aliases, and that one device's is.
_ALIASED_FRAME = math.log(1e-4)
_ALIASED_DEVICE = math.log(1e-5)
# Noise alone is given an Eb/N0 in at most this share of frames.
_MEASURED_NOISE = 0.01


class Verdict(NamedTuple):
    """The decisions on n frames."""

    heard: Array  # (n, D) the devices that are reported
    confidence: Array  # (n, D) in that decision
    surprise: Array  # (n, D) of each device's peak
    ok: Array  # (n,)
    measured: Array  # (n,) whether the learned gain is that of a signal


def judge(network: Network, posterior: Posterior, aliasing: Aliasing) -> Verdict:
    """Return the decisions on some frames."""
    surprise = surprise_of(network, posterior.peak)
    heard = _heard(network, posterior, surprise)
    count, highest = heard.sum(axis=1), surprise.max(axis=1)

    frame_odds = aliasing.frames + _ALIASED_FRAME
    alias_odds = np.maximum(aliasing.devices + _ALIASED_DEVICE, frame_odds[:, None])
    sure = np.minimum(posterior.probability, _most_confidence(network, surprise, count))
    sure /= 1 + np.exp(alias_odds.clip(-30, 30))
    confidence = np.where(heard, sure, posterior.silence)

    # Devices that are taken for silent should show nothing but noise.
    missed = is_crowd(surprise, ~heard)
    fits = (frame_odds < 0) & ~(missed & (2 * count < network.devices))
    measured = fits & (highest > math.log(network.devices / _MEASURED_NOISE))
    if network.activity == "sporadic":
        ok = fits & (posterior.interference < _MAX_INTERFERENCE * posterior.residual)
    else:
        # One toss-up never fails a small network's frame.
        errors = network.devices - confidence.sum(axis=1)
        is_signal = _is_signal(network, posterior, heard, count)
        ok = fits & is_signal & (errors <= 0.5 + MAX_EXPECTED_ERRORS * network.devices)
        measured |= ok
        if not is_signal.all():
            # Even a failed frame gives its best guesses, unless nothing in it is more than noise.
            heard &= (is_signal | is_present(highest) | is_crowd(surprise, heard))[:, None]
            confidence = np.where(heard, confidence, posterior.silence)
    if missed.any():
        doubted = missed[:, None] & ~heard
        confidence[doubted] = np.minimum(confidence[doubted], np.exp(-surprise[doubted]))
    return Verdict(heard, confidence, surprise, ok, measured)


def evidence_needed(network: Network) -> float:
    """Return the nats of evidence that an always-on frame must give to count as a signal."""
    return min(-network.devices * math.log(network.false_alarm), AMPLE_EVIDENCE)


def _heard(network: Network, posterior: Posterior, surprise: Array) -> Array:
    detected = surprise > -math.log(network.false_alarm)
    if network.activity == "sporadic":
        return detected & (posterior.probability > MIN_CONFIDENCE)
    heard = posterior.probability > posterior.silence
    # Where most are silent the others must be detected, as in a sporadic network.
    return heard & (detected | (2 * heard.sum(axis=1) >= network.devices)[:, None])


def _most_confidence(network: Network, surprise: Array, count: Array) -> Array:
    """Return the most that a peak can prove, if only the other devices say how many send.

    The posterior's gain and activity were learned from this very peak, so a lone false alarm
    vouches for itself. But a surprise of s is worth a likelihood ratio of at most e^(s − 1)/s
    (Sellke, Bayarri and Berger, 2001).
    """
    others = np.maximum(count - 1, 0) + sending_chance(network)
    against = (network.devices / others - 1).astype(surprise.dtype)[:, None]
    surprise = surprise.clip(1, 60)
    return 1 / (1 + against * surprise * np.exp(1 - surprise))


def _is_signal(network: Network, posterior: Posterior, heard: Array, count: Array) -> Array:
    """Tell whether the messages explain each frame better than any messages would explain noise.

    The gain in log-likelihood must pay for the choice of messages and of silent devices. By the
    union bound, noise or another network then passes with a chance of at most e^-needed.
    """
    pairs, peaks = network.channel_uses / 2, posterior.peak * heard
    spare = -pairs * np.log(posterior.residual)
    # Where most are silent, what undecided devices take out of the residual is no evidence.
    by_peaks = pairs * np.log1p(peaks.sum(axis=1) / pairs)
    spare = np.where(2 * count < network.devices, np.minimum(spare, by_peaks), spare)
    spare -= count * network.bits * math.log(2)
    spare -= np.minimum(count, network.devices - count) * math.log(network.devices)
    # On a radio each phase is a choice too, and enough of them would explain any frame.
    phases = np.log1p(4 * math.pi * peaks).sum(axis=1) / 2 if network.channel == "radio" else 0.0
    return spare > np.maximum(evidence_needed(network), phases)

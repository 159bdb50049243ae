"""From a posterior to a result: which devices were heard, and which frames to trust."""

import math

import numpy as np

from gmac_core import units
from gmac_core.decoder.coherent.start import detection_threshold
from gmac_core.decoder.result import Posterior, Result
from gmac_core.decoder.rules import RESIDUAL_FLOOR
from gmac_core.network.frames import SILENT
from gmac_core.network.model import Network, frame_bits
from gmac_core.units import Array

# A frame fails when more than this share of its messages is expected to be wrong.
MAX_EXPECTED_ERRORS = 0.1
# A sporadic frame fails when undecided devices still make up this much of the residual.
MAX_INTERFERENCE = 0.25
# Evidence in nats that is enough for any network: noise reaches it once in 10^10 frames.
AMPLE_EVIDENCE = 23.0
# A correlation past the threshold is still not reported if the posterior all but rules it out.
MIN_CONFIDENCE = 1e-3


def judge(network: Network, posterior: Posterior, frames: Array) -> Result:
    """Return the decisions for a coherent network's frames."""
    peak = posterior.peak
    if network.codebook == "constant-envelope":
        # A silent device on the frame's axis sees up to twice τ², and AMP, which is not told so,
        # then inflates its peak further. This curve is fitted to hold the false alarms.
        peak = peak / (1 + _flatness(frames)[:, None] ** 1.5)
    rule = _judge_sporadic if network.activity == "sporadic" else _judge_always
    heard, ok = rule(network, posterior, peak)
    confidence = np.where(heard, posterior.probability, posterior.silence)
    confidence[posterior.scale == 0] = 1

    gain = posterior.gain * posterior.scale
    noise = np.maximum(posterior.residual - posterior.interference, RESIDUAL_FLOOR)
    noise *= posterior.scale**2
    return Result(
        messages=np.where(heard, posterior.best, SILENT),
        confidence=confidence,
        ok=ok & np.isfinite(posterior.scale),
        iterations=posterior.iterations,
        gain=gain,
        noise=noise,
        ebn0_db=units.ebn0_db(frame_bits(network), noise, gain**2),
    )


def is_confident(confidence: Array) -> Array:
    """Tell which frames expect few errors. One toss-up never fails a small network's frame."""
    devices = confidence.shape[1]
    return devices - confidence.sum(axis=1) <= 0.5 + MAX_EXPECTED_ERRORS * devices


def evidence_needed(network: Network) -> float:
    """Return the nats of evidence that an always-on frame must give to count as a signal."""
    return min(-network.devices * math.log(network.false_alarm), AMPLE_EVIDENCE)


def _judge_sporadic(network: Network, posterior: Posterior, peak: Array) -> tuple[Array, Array]:
    heard = (peak > detection_threshold(network)) & (posterior.probability > MIN_CONFIDENCE)
    return heard, posterior.interference < MAX_INTERFERENCE * posterior.residual


def _judge_always(network: Network, posterior: Posterior, peak: Array) -> tuple[Array, Array]:
    """A frame is a signal if its messages explain it better than any would explain noise.

    The gain in log-likelihood must pay for the choice of messages and of silent devices. By the
    union bound, noise or another network then passes with a chance of at most e^-needed.
    """
    heard = posterior.probability > posterior.silence
    confident = is_confident(np.maximum(posterior.probability, posterior.silence))
    evidence = -network.channel_uses / 2 * np.log(posterior.residual)
    # Where most are silent the others must stand out, and only those that do are evidence.
    for row in np.flatnonzero(heard.sum(axis=1) < network.devices / 2):
        heard[row] &= peak[row] > detection_threshold(network)
        evidence[row] = min(evidence[row], np.sum(peak[row, heard[row]] ** 2) / 2)
    count = heard.sum(axis=1)
    choices = count * network.bits * math.log(2)
    choices += np.minimum(count, network.devices - count) * math.log(network.devices)
    return heard, confident & (evidence - choices > evidence_needed(network))


def _flatness(frames: Array) -> Array:
    """Return how far π/2-BPSK frames lie along one axis: 0 for noise, 1 for a lone device."""
    samples = units.as_complex(frames).astype(np.complex128)
    with np.errstate(invalid="ignore"):
        squares = samples**2
        along = np.abs(squares[:, 0::2].sum(axis=1) - squares[:, 1::2].sum(axis=1))
        return np.nan_to_num(along / np.abs(squares).sum(axis=1))

"""From a posterior to a result: which devices were heard, and which frames to trust."""

import math

import numpy as np

from gmac_core import units
from gmac_core.codebook.encoder import SILENT
from gmac_core.decoder.result import Posterior, Result
from gmac_core.decoder.rules import RESIDUAL_FLOOR, detection_threshold
from gmac_core.network.model import Network
from gmac_core.units import Array

# A frame fails when more than this share of its messages is expected to be wrong.
MAX_EXPECTED_ERRORS = 0.1
# A sporadic frame fails when undecided devices still make up this much of the residual.
MAX_INTERFERENCE = 0.25
# Evidence in nats that is enough for any network: noise reaches it once in 10^10 frames.
AMPLE_EVIDENCE = 23.0
# A correlation past the threshold is still not reported if the posterior all but rules it out.
MIN_CONFIDENCE = 1e-3


def judge(network: Network, posterior: Posterior) -> Result:
    """Return the decisions for a coherent network."""
    sporadic = network.activity == "sporadic"
    if sporadic:
        heard = posterior.peak > detection_threshold(network)
        heard &= posterior.probability > MIN_CONFIDENCE
    else:
        heard = posterior.probability > posterior.silence
    confidence = np.where(heard, posterior.probability, posterior.silence)
    if sporadic:
        ok = posterior.interference < MAX_INTERFERENCE * posterior.residual
    else:
        ok = is_confident(confidence) & is_signal(network, posterior.residual, heard.sum(axis=1))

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
        ebn0_db=units.ebn0_db(network.bits, noise, gain**2),
    )


def is_confident(confidence: Array) -> Array:
    """Tell which frames expect few errors. One toss-up never fails a small network's frame."""
    devices = confidence.shape[1]
    return devices - confidence.sum(axis=1) <= 0.5 + MAX_EXPECTED_ERRORS * devices


def is_signal(network: Network, residual: Array, heard: Array) -> Array:
    """Tell which frames the messages explain better than any messages would explain noise.

    `residual` is the share of the frame's energy that is left. Its log-likelihood gain must pay
    for the choice of messages and of silent devices. By the union bound, noise or another
    network then passes with a chance of at most e^-needed.
    """
    silent = network.devices - heard
    choices = heard * network.bits * math.log(2)
    choices += np.minimum(heard, silent) * math.log(network.devices)
    needed = min(-network.devices * math.log(network.false_alarm), AMPLE_EVIDENCE)
    return -network.channel_uses / 2 * np.log(residual) - choices > needed

"""How AMP starts, learns and stops.

Each function takes scalars or arrays, so the NumPy loop calls it and the tuned kernel compiles
it. Frames are scaled to a mean square of 1 first, which makes the input gain irrelevant.
"""

import math
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from gmac_core.network.model import Network

MAX_ITERATIONS = 100

# The residual of a noiseless frame stops here, 60 dB down and well above float32's rounding.
RESIDUAL_FLOOR = 1e-6

# The fall of τ² that counts as progress.
PROGRESS = 0.01

# Silence is never ruled out, so that a device which fails is noticed.
_MAX_ACTIVITY = 1 - 1e-4


class Prior(NamedTuple):
    """What is assumed of a frame before it is seen."""

    devices: int
    gain: float  # a, where learning starts
    activity: float  # ρ, the share of devices that send
    excused: float  # devices that may look silent by chance before ρ is lowered
    detectable: float  # the least gain that is worth assuming, in deviations of the noise


def patience(schedule: str) -> int:
    """Return the sweeps without progress after which a frame is given up."""
    return 16 if schedule == "parallel" else 8


def detection_threshold(network: Network) -> float:
    """Return the correlation, in deviations, that a silent device passes at `false_alarm`."""
    return -NormalDist().inv_cdf(network.false_alarm / (1 << network.bits))


def prior_of(network: Network) -> Prior:
    """Return the prior of a coherent network."""
    sporadic = network.activity == "sporadic"
    noise_peak = math.sqrt(2 * network.bits * math.log(2))
    # A crowded sporadic network starts with as few devices as stand out from the noise: from a
    # weaker start learning crawls. An always-on one leaves a little room for devices that fail.
    standing_out = network.channel_uses / (network.devices * noise_peak**2)
    activity = min(0.5, standing_out) if sporadic else 0.999
    # The signal has at most all of the frame's energy. In a light load that is far too much, and
    # a gain that just clears the strongest noise correlation finds the devices as well.
    whole_frame = math.sqrt(network.channel_uses / (activity * network.devices))
    return Prior(
        devices=network.devices,
        gain=min(whole_frame, noise_peak + 2.5),
        activity=activity,
        excused=0.0 if sporadic else 1.0,
        detectable=detection_threshold(network) if sporadic else 0.0,
    )


def learn_gain(prior: Prior, correlation: Any, energy: Any, noise: Any) -> Any:
    """Return the EM update of the gain, Σ w·p·v/τ² over Σ w²·p/τ², with w the profile."""
    least = prior.detectable * np.sqrt(np.maximum(noise, 0.0))
    return np.maximum(correlation / (energy + 1e-9), np.maximum(least, 1e-3))


def learn_activity(prior: Prior, active: Any) -> Any:
    """Return the EM update of ρ from Σ p, with the prior counted as one more device."""
    counted = np.minimum(active + prior.excused, prior.devices)
    return np.minimum((counted + prior.activity) / (prior.devices + 1), _MAX_ACTIVITY)


def is_steady(gain: Any, old_gain: Any, activity: Any, old_activity: Any) -> Any:
    """Tell whether learning has come to rest."""
    return (np.abs(gain - old_gain) < 0.03 * gain) & (
        np.abs(activity - old_activity) < 0.1 * activity
    )


def has_converged(residual: Any, old_residual: Any, interference: Any) -> Any:
    """Tell whether τ² has stopped moving near the noise level.

    Far above that level a pause is often a bottleneck that the frame still gets through.
    """
    return (np.abs(residual - old_residual) < 1e-3 * residual) & (interference < 0.1 * residual)

"""The radio decoder's loop: how it starts, learns and stops. Both engines run this one."""

import math
from typing import NamedTuple

from gmac_core.decoder import rules
from gmac_core.decoder.radio.model import Belief, Findings, Paths, Sums, Sweeper
from gmac_core.network.model import Network, complex_samples
from gmac_core.units import Array

# v/μ² for a little over 1 dB of power error. Learning starts there and counts it as a few more
# devices, or else a light load would explain noise as a crowd of weak devices.
_USUAL_SPREAD = 0.04
_USUAL_DEVICES = 4
# The floor keeps a device with an unusual power in reach.
_LEAST_SPREAD = 0.01


class Outcome(NamedTuple):
    """The end of one attempt at a frame."""

    findings: Findings
    belief: Belief
    sums: Sums
    iterations: int


def peak_threshold(network: Network, chance: float) -> float:
    """Return the largest |r|²/τ among a silent device's codewords, passed with this chance."""
    return math.log((1 << network.bits) / chance)


def prior_of(network: Network) -> rules.Prior:
    """Return the prior of a radio network."""
    # A gain that is too weak collapses frames and one that is too strong does no harm. So start
    # well clear of the noise, or for a full load just above the frame's energy.
    prior, energy = rules.prior_of(network), 3 * peak_threshold(network, 0.1)
    if network.activity == "sporadic":
        least = math.sqrt(peak_threshold(network, network.false_alarm))
        return prior._replace(gain=math.sqrt(energy), activity=0.1, detectable=least)
    whole_frame = 1.1 * complex_samples(network) / network.devices
    return prior._replace(gain=math.sqrt(min(energy, whole_frame)))


def converge(
    sweeper: Sweeper, frame: Array, paths: Paths, prior: rules.Prior, max_iterations: int
) -> Outcome:
    """Sweep and learn until the frame is decoded, or makes no more progress."""
    sweeper.start(frame, paths)
    belief = Belief(prior.gain, _USUAL_SPREAD * prior.gain**2, prior.activity)
    residual = lowest = 1.0
    iterations = progressed = 0
    while iterations < max_iterations and iterations - progressed < rules.patience("serial"):
        sums = sweeper.sweep(belief)
        iterations += 1
        old, belief = belief, _learn(prior, sums, len(frame))
        steady = rules.is_steady(belief.gain, old.gain, belief.activity, old.activity)
        if steady and rules.has_converged(sums.residual, residual, sums.doubt / len(frame)):
            break
        residual = sums.residual
        if residual < (1 - rules.PROGRESS) * lowest:
            lowest, progressed = residual, iterations
    return Outcome(sweeper.findings(), belief, sums, iterations)


def _learn(prior: rules.Prior, sums: Sums, chips: int) -> Belief:
    """Return the EM update of μ, v and ρ."""
    noise = sums.residual - sums.variance / chips
    gain = float(rules.learn_gain(prior, sums.correlation, sums.energy, noise))
    share = sums.active / (sums.active + _USUAL_DEVICES)
    measured = sums.excess / (sums.energy + 1e-9) / gain**2 - 1
    spread = max(share * measured + (1 - share) * _USUAL_SPREAD, _LEAST_SPREAD) * gain**2
    return Belief(gain, spread, float(rules.learn_activity(prior, sums.active)))

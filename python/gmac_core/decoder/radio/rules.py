"""The radio decoder's loop: how it starts, learns and stops. Both engines run this one."""

import math
from typing import NamedTuple

from gmac_core.decoder import rules
from gmac_core.decoder.radio.model import Belief, Findings, Paths, Sums, Sweeper
from gmac_core.network.model import Network, complex_samples
from gmac_core.units import Array

# v/μ² at the start, and at the least. The floor keeps a device with an unusual power in reach.
_FIRST_SPREAD = 0.25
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
    coherent = rules.prior_of(network)
    # A prior that is too weak collapses frames and one that is too strong does no harm, so start
    # above the frame's energy, unless less is already well clear of the noise.
    whole_frame = 1.1 * complex_samples(network) / (coherent.activity * network.devices)
    threshold = peak_threshold(network, network.false_alarm)
    return coherent._replace(
        gain=math.sqrt(min(whole_frame, 2 * peak_threshold(network, 0.1))),
        detectable=math.sqrt(threshold) if network.activity == "sporadic" else 0.0,
    )


def converge(
    sweeper: Sweeper, frame: Array, paths: Paths, prior: rules.Prior, max_iterations: int
) -> Outcome:
    """Sweep and learn until the frame is decoded, or makes no more progress."""
    sweeper.start(frame, paths)
    belief = Belief(prior.gain, _FIRST_SPREAD * prior.gain**2, prior.activity)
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
    spread = max(sums.excess / (sums.energy + 1e-9) - gain**2, _LEAST_SPREAD * gain**2)
    return Belief(gain, spread, float(rules.learn_activity(prior, sums.active)))

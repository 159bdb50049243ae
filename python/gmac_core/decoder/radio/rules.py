"""The radio decoder's loop: how it starts, learns and stops. Both engines run this one."""

import math
from typing import NamedTuple

from gmac_core.decoder import rules
from gmac_core.decoder.radio.model import Findings, GainPrior, Sums, Sweeper
from gmac_core.network.model import Network, complex_samples

# v/μ² for a little over 1 dB of power error. Learning starts there and counts it as a few more
# devices, or else a light load would explain noise as a crowd of weak devices.
_USUAL_SPREAD = 0.04
_USUAL_DEVICES = 4
# The floor keeps a device with an unusual power in reach.
_LEAST_SPREAD = 0.01

# ρ at the start of a sporadic frame, and the most at the start of an always-on one unless the
# last frame was full. From nearer to 1, many absent devices would be taken for weak ones.
_LIGHT_LOAD = 0.1
HEAVY_LOAD = 0.8
FULL_LOAD = 0.97


class Outcome(NamedTuple):
    """The end of one attempt at a frame."""

    findings: Findings
    belief: GainPrior
    sums: Sums
    iterations: int


def peak_threshold(network: Network, chance: float) -> float:
    """Return the largest |r|²/τ among a silent device's codewords, passed with this chance."""
    return math.log((1 << network.bits) / chance)


def first_belief(prior: rules.Prior, network: Network, load: float) -> GainPrior:
    """Return where learning starts. `load` is the share of devices that are expected.

    A gain that is too weak collapses frames and one that is too strong only costs sweeps. So it
    starts well clear of the noise, or in a crowd just above the frame's energy.
    """
    energy, activity = 5 * peak_threshold(network, 0.1), prior.activity
    if network.activity == "always":
        if load < FULL_LOAD:
            activity = min(max(load, _LIGHT_LOAD), HEAVY_LOAD)
        energy = min(energy, complex_samples(network) / (activity * network.devices))
    return GainPrior(math.sqrt(energy), _USUAL_SPREAD * energy, activity)


def prior_of(network: Network) -> rules.Prior:
    """Return the bounds of learning on a radio network."""
    prior = rules.prior_of(network)
    if network.activity == "always":
        return prior
    least = math.sqrt(peak_threshold(network, network.false_alarm))
    return prior._replace(activity=_LIGHT_LOAD, detectable=least)


def converge(
    sweeper: Sweeper, chips: int, belief: GainPrior, prior: rules.Prior, max_iterations: int
) -> Outcome:
    """Sweep and learn until the sweeper's frame is decoded, or makes no more progress."""
    residual = lowest = 1.0
    iterations = progressed = 0
    while iterations < max_iterations and iterations - progressed < rules.patience("serial"):
        sums = sweeper.sweep(belief)
        iterations += 1
        old, belief = belief, _learn(prior, sums, chips)
        steady = rules.is_steady(belief.gain, old.gain, belief.activity, old.activity)
        if steady and rules.has_converged(sums.residual, residual, sums.doubt / chips):
            break
        residual = sums.residual
        if residual < (1 - rules.PROGRESS) * lowest:
            lowest, progressed = residual, iterations
    return Outcome(sweeper.findings(), belief, sums, iterations)


def _learn(prior: rules.Prior, sums: Sums, chips: int) -> GainPrior:
    """Return the EM update of μ, v and ρ. Devices count alike, so a strong one does not rule."""
    noise = sums.residual - sums.variance / chips
    gain = float(rules.learn_gain(prior, sums.correlation, sums.active, noise))
    share = sums.active / (sums.active + _USUAL_DEVICES)
    measured = sums.excess / (sums.active + 1e-9) / gain**2 - 1
    spread = max(share * measured + (1 - share) * _USUAL_SPREAD, _LEAST_SPREAD) * gain**2
    return GainPrior(gain, spread, float(rules.learn_activity(prior, sums.active)))

"""Where learning starts on a radio channel, and its bounds."""

import math

from gmac_core.decoder.coherent import start as coherent
from gmac_core.decoder.peaks import detection_threshold
from gmac_core.decoder.rules import USUAL_SPREAD, GainPrior, Rules
from gmac_core.network.model import Network, complex_samples

# ρ at the start of a sporadic frame, and the most at the start of an always-on one unless the
# last frame was full. From nearer to 1, many absent devices would be taken for weak ones.
_LIGHT_LOAD = 0.1
HEAVY_LOAD = 0.8
FULL_LOAD = 0.97


def peak_threshold(network: Network, chance: float) -> float:
    """Return the largest |r|²/τ among a silent device's codewords, passed with this chance."""
    return detection_threshold(network, chance) ** 2


def first_prior(network: Network, rules: Rules, load: float, loss: float) -> GainPrior:
    """Return where learning starts. `load` is the share of devices that are expected.

    `loss` is the energy that a device needs on a typical antenna, over that on a lone one.

    A gain that is too weak collapses frames and one that is too strong only costs sweeps. So it
    starts well clear of the noise, or in a crowd just above the frame's energy.
    """
    energy, activity = 5 * loss * peak_threshold(network, 0.1), rules.activity
    if network.activity == "always":
        if load < FULL_LOAD:
            activity = min(max(load, _LIGHT_LOAD), HEAVY_LOAD)
        energy = min(energy, complex_samples(network) / (activity * network.devices))
    return GainPrior(math.sqrt(energy), USUAL_SPREAD * energy, activity)


def rules_of(network: Network, max_iterations: int) -> Rules:
    """Return the loop's rules for a network."""
    rules = coherent.rules_of(network, "serial", max_iterations)
    return rules if network.activity == "always" else rules._replace(activity=_LIGHT_LOAD)

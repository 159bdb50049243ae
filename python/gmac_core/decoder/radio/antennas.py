"""Several antennas with no calibration: how strong each is, and what their peaks are worth.

Each antenna's samples are scaled to a mean power of 1. Its *share* is then the amplitude at which
it hears the devices, over the rms of all antennas. A dead or noisy one has a share near 0.
"""

import math

import numpy as np

from gmac_core.units import Array

# A share never falls so far that the antenna could not be found to work again.
_LEAST_SHARE = 0.03
# What is remembered of the shares counts as this many devices.
_REMEMBERED_DEVICES = 16
# From this share of the best antenna's energy on, an antenna counts fully in a peak.
_FULL_WEIGHT = 0.5


def combining_loss(antennas: int) -> float:
    """Return about how much more energy a sender needs in all, if it is split over antennas."""
    return float(antennas**0.28)


def antenna_weights(shares: Array) -> Array:
    """Return what each antenna's |r|²/τ counts for in a peak, from 0 to 1."""
    return np.minimum(shares**2 / (_FULL_WEIGHT * shares.max() ** 2), 1.0)


def shares_of(energies: Array) -> Array:
    """Return the shares of antennas that hear a device with these energies."""
    mean = energies.mean()
    floored = np.maximum(energies / mean, _LEAST_SHARE**2) if mean > 0 else np.ones(len(energies))
    return np.sqrt(floored / floored.mean())


def learned_shares(remembered: Array, excess: Array, energy: float) -> Array:
    """Return the shares after a sweep, from Σ p·(|r|² − τ)/w² on each antenna.

    `energy` is that of one device, on a typical antenna.
    """
    return shares_of(np.maximum(excess, 0) + _REMEMBERED_DEVICES * energy * remembered**2)


def as_one_antenna(peaks: Array, antennas: float) -> Array:
    """Return the |r|²/τ on one antenna that noise passes as seldom as these sums over several.

    It uses an upper bound on the tail of the gamma distribution, and so errs on the low side.
    """
    if antennas == 1:
        return peaks
    peaks = np.maximum(peaks, antennas)
    density = (antennas - 1) * np.log(peaks) - peaks - math.lgamma(antennas)
    return np.maximum(np.log1p((1 - antennas) / peaks) - density, 0)

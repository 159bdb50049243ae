"""What a sweep takes from an outer code, and what it gives back: soft in, soft out."""

from typing import NamedTuple

import numpy as np

from gmac_core.kernels.processor import aligned_rows
from gmac_core.units import Array


class Soft(NamedTuple):
    """Beliefs about d devices in n frames. A sweep reads the first five and writes the others.

    Without these, a sweep takes all codewords as equally likely, and all devices as alike.
    """

    due: Array  # (n, d) whether the device needs a visit. The others may keep their estimate.
    gain: Array  # (n, d, antennas) a factor on its level
    odds: Array  # (n, d) the log-odds that it sends, in place of the prior's activity
    priors: Array  # (n, d, B) of its codewords, with a mean of 1
    known: Array  # (n, d) the one codeword that has a prior, or else -1
    likelihoods: Array  # (n, d, B) of its codewords, up to a factor and without `priors`
    evidence: Array  # (n, d) the logarithm of their mean, over the likelihood of silence

    @classmethod
    def blank(cls, frames: int, devices: int, antennas: int, codewords: int) -> "Soft":
        """Return zeros. The large arrays take memory only where they are used."""
        shape = frames, devices
        priors, likelihoods = (aligned_rows(*shape, codewords) for _ in range(2))
        due, gain, known = (
            np.zeros(shape, np.bool_),
            np.zeros((*shape, antennas)),
            np.full(shape, -1),
        )
        return cls(due, gain, np.zeros(shape), priors, known, likelihoods, np.zeros(shape))


def unjammed(powers: Array) -> Array:
    """Tell which frames are under three times the lower quartile, from powers (n, antennas)."""
    means = powers.mean(axis=1)
    return means <= 3 * np.partition(means, len(means) // 4)[len(means) // 4]

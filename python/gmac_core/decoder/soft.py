"""What a sweep takes from an outer code, and what it gives back: soft in, soft out."""

from typing import NamedTuple

import numpy as np

from gmac_core.kernels.processor import aligned_rows
from gmac_core.units import Array


class Soft(NamedTuple):
    """Beliefs about d devices in n frames. A sweep reads the first four and writes the others.

    Without these, a sweep takes all codewords as equally likely, and all devices as alike.
    """

    due: Array  # (n, d) whether the device needs a visit. The others may keep their estimate.
    gain: Array  # (n, d) its amplitude over its level, in place of the prior's
    odds: Array  # (n, d) the log-odds that it sends, in place of the prior's activity
    priors: Array  # (n, d, B) of its codewords, with a mean of 1
    likelihoods: Array  # (n, d, B) of its codewords, up to a factor and without `priors`
    evidence: Array  # (n, d) the logarithm of their mean, over the likelihood of silence

    @classmethod
    def blank(cls, frames: int, devices: int, codewords: int) -> "Soft":
        """Return zeros. The large arrays take memory only where they are used."""
        shape = frames, devices
        priors, likelihoods = (aligned_rows(*shape, codewords) for _ in range(2))
        gain, odds, evidence = np.zeros((3, *shape))
        return cls(np.zeros(shape, np.bool_), gain, odds, priors, likelihoods, evidence)

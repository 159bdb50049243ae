"""Where AMP left some coherent frames."""

from typing import NamedTuple

import numpy as np

from gmac_core.decoder.result import Posterior
from gmac_core.network.model import Network
from gmac_core.units import Array


class Outcomes(NamedTuple):
    """The end of n frames. All but `scale` refer to a frame scaled to a mean square of 1."""

    posterior: Posterior
    gain: Array  # (n,)
    remainder: Array  # (n, M) the residual r, with its Onsager term
    scale: Array  # (n,) the frame's root mean square; 0 for a blank frame, NaN for a bad one
    iterations: Array  # (n,)

    @classmethod
    def blank(cls, network: Network, frames: int) -> "Outcomes":
        """Return the outcomes of frames that were not looked at."""
        shape = frames, network.devices
        each = np.zeros(shape, np.int32), *np.zeros((4, *shape), np.float32)
        posterior = Posterior._make([*each, np.zeros(frames), np.ones(frames), np.zeros(frames)])
        remainder = np.zeros((frames, network.channel_uses), np.float32)
        return cls(
            posterior, np.zeros(frames), remainder, np.zeros(frames), np.zeros(frames, np.int32)
        )

    def take(self, rows: Array, source: "Outcomes", chosen: Array) -> None:
        """Put where AMP left the `chosen` frames of `source` in place of these rows."""
        mine, theirs = ((*each.posterior, each.gain, each.remainder) for each in (self, source))
        for values, new_values in zip(mine, theirs, strict=True):
            values[rows] = new_values[chosen]

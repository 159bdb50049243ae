"""The downlink pilot: one known frame, repeated, from which a device measures its path."""

import math

import numpy as np

from gmac_core.codebook.generator import Purpose, signs, stream_key
from gmac_core.network.model import Network
from gmac_core.units import Array, amplitude, as_complex, as_real

# 10 dB over a device's default maximum, so a device that can reach its target also hears well.
PILOT_POWER_DB = 60.0


class Pilot:
    """A network's pilot: M values of equal size and seeded sign, with the energy `power_db`.

    Attributes:
        frame: float32 (M,).
        norm: Its Euclidean norm. Noise of deviation σ gives a measurement one of σ/norm.
    """

    def __init__(self, network: Network, power_db: float = PILOT_POWER_DB) -> None:
        uses = network.channel_uses
        self.norm = amplitude("pilot_power_db", power_db)
        values = signs(stream_key(network.seed, Purpose.PILOT), uses)
        self.frame = (values * (self.norm / math.sqrt(uses))).astype(np.float32)

    def measure(self, frames: Array) -> tuple[Array, Array]:
        """Return the path gain (n,) that each received frame shows, and its deviation (n,).

        Frames are real (n, M), or complex (n, M/2) with any phase. Bad samples give NaN.
        """
        is_complex = np.iscomplexobj(frames)
        pilot = as_complex(self.frame) if is_complex else self.frame
        with np.errstate(over="ignore", invalid="ignore"):
            # Sums along rows give the same bits however many frames come at once.
            gains = np.sum(frames * (pilot.conj() / self.norm**2), axis=1)
            rest = frames - gains[:, None] * pilot
            noise = np.square(as_real(rest) if is_complex else rest, dtype=np.float64).sum(axis=1)
        freedom = max(len(self.frame) - 1 - is_complex, 1)
        return np.abs(gains), np.sqrt(noise / freedom) / self.norm

"""White Gaussian noise, and the stage that adds it behind a path loss."""

import math

import numpy as np

from gmac_core import checks
from gmac_core.device.power import path_gain
from gmac_core.kernels.jit import kernel
from gmac_core.network.limits import MAX_SEED
from gmac_core.network.model import Network, frame_bits
from gmac_core.units import LIMIT_DB, Array, from_db, noise_variance

# The defaults, on the coherent channel and on a radio.
EBN0_DB, RADIO_EBN0_DB = 4.0, 10.0


class Noise:
    """Seeded noise that does not depend on how much of it is drawn at a time.

    `stream` keeps apart users of the same seed.
    """

    def __init__(self, seed: int, stream: int = 0) -> None:
        seed = checks.integer("seed", seed, 0, MAX_SEED)
        self._random = np.random.Generator(np.random.SFC64([stream, seed]))
        self.fill(np.empty(0, np.float32), 0.0)  # compiles before samples flow

    def fill(self, samples: Array, deviation: float) -> Array:
        """Fill contiguous float32 or complex64 samples, with this deviation in each dimension."""
        _fill(self._random, float(deviation), samples.view(np.float32).reshape(-1))
        return samples


class Channel:
    """A stage from samples to samples: a path loss, then noise. Any thread may change its settings.

    Eb/N0 is that of a codeword which has energy 1 after the loss. A `noise_power`, the noise's
    mean square in each real or complex sample, replaces it unless it is None.
    """

    def __init__(
        self,
        network: Network,
        ebn0_db: float = EBN0_DB,
        *,
        noise_power: float | None = None,
        path_loss_db: float = 0.0,
        seed: int = 0,
    ) -> None:
        self._network = network
        self._noise = Noise(seed)
        self.set_ebn0_db(ebn0_db)
        self.set_noise_power(noise_power)
        self.set_path_loss_db(path_loss_db)

    def set_ebn0_db(self, ebn0_db: float) -> None:
        self._deviation = deviation_at(self._network, ebn0_db)

    def set_noise_power(self, noise_power: float | None) -> None:
        if noise_power is not None:
            noise_power = checks.number("noise_power", noise_power, 0.0, float(from_db(LIMIT_DB)))
        self._noise_power = noise_power

    def set_path_loss_db(self, path_loss_db: float) -> None:
        self._gain = np.float32(path_gain(path_loss_db))

    def apply(self, samples: Array, out: Array | None = None) -> Array:
        """Return what arrives for float32 or complex64 samples, in `out` if that is given."""
        out = np.empty(samples.shape, samples.dtype) if out is None else out
        power, gain = self._noise_power, self._gain
        dimensions = 2 if np.iscomplexobj(samples) else 1
        self._noise.fill(out, self._deviation if power is None else math.sqrt(power / dimensions))
        # A bad sample is passed on, for the receiver to flag.
        with np.errstate(over="ignore", invalid="ignore"):
            out += samples if gain == 1 else gain * samples
        return out


def deviation_at(network: Network, ebn0_db: float, name: str = "ebn0_db") -> float:
    """Return the noise's σ in each real dimension, for a parameter that gives an Eb/N0."""
    checked = checks.number(name, ebn0_db, -LIMIT_DB, LIMIT_DB)
    return math.sqrt(noise_variance(frame_bits(network), checked))


@kernel
def _fill(random: np.random.Generator, deviation: float, values: Array) -> None:
    # NumPy's own ziggurat, at 2.5 times the speed once it is inlined.
    for i in range(len(values)):
        values[i] = deviation * random.standard_normal()

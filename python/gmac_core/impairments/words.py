"""Each device's chips for the channel model, which needs far more of them than a device does."""

import numpy as np

from gmac_core.codebook.encoder import Encoder
from gmac_core.network.model import Network, complex_samples
from gmac_core.units import Array, as_complex

_TABLE_CHIPS = 1 << 24


class Words:
    """A radio network's codewords, up to a sign, which a burst's random phase hides.

    A structured codeword is its device's first times signs that depend on the message alone. So
    two tables hold them all, and give them several times faster than the encoder.
    """

    def __init__(self, network: Network) -> None:
        self._encoder, self._signs = Encoder(network), None
        size = (network.devices + (1 << network.bits)) * complex_samples(network)
        if network.codebook != "iid" and size <= _TABLE_CHIPS:
            self._firsts = as_complex(self._encoder.codewords(np.zeros(network.devices, int)))
            ratios = self._encoded(0, np.arange(1 << network.bits)) / self._firsts[0]
            self._signs = np.sign(ratios.real).astype(np.complex64)

    def of(self, device: int, messages: Array, factors: Array) -> Array:
        """Return a device's codewords (n, M/2), each chip times its factor."""
        if self._signs is None:
            return self._encoded(device, messages) * factors
        return self._signs[messages] * (self._firsts[device] * factors)

    def _encoded(self, device: int, messages: Array) -> Array:
        return as_complex(self._encoder.device_codewords(device, messages))

"""Each device's chips for the channel model, which needs far more of them than a device does."""

import numpy as np

from gmac_core.codebook.encoder import Encoder
from gmac_core.network.model import Network, complex_samples
from gmac_core.radio.resampling import carrier
from gmac_core.units import Array, as_complex

_TABLE_CHIPS = 1 << 25


class Words:
    """A radio network's codewords, up to a sign, which a burst's random phase hides.

    A structured codeword is its device's first times signs that depend on the message alone. So
    two tables hold them all, and give them several times faster than the encoder.

    Args:
        frequency: (D,) each device's carrier offset, in cycles a frame.
    """

    def __init__(self, network: Network, frequency: Array) -> None:
        self._encoder, self._signs = Encoder(network), None
        self._chips, self._frequency = complex_samples(network), frequency
        size = (network.devices + (1 << network.bits)) * self._chips
        if network.codebook != "iid" and size <= _TABLE_CHIPS:
            self._firsts = as_complex(self._encoder.codewords(np.zeros(network.devices, int)))
            ratios = self._encoded(0, np.arange(1 << network.bits)) / self._firsts[0]
            self._signs = np.sign(ratios.real).astype(np.complex64)
            for device, first in enumerate(self._firsts):
                first *= self._carrier(device)

    def of(self, devices: Array, messages: Array) -> Array:
        """Return the codewords (S, M/2) of one message from each device, on its carrier."""
        if self._signs is not None:
            return self._signs[messages] * self._firsts[devices]
        words = np.empty((len(devices), self._chips), np.complex64)
        for word, device, message in zip(words, devices, messages, strict=True):
            word[:] = self._encoded(device, message[None]) * self._carrier(device)
        return words

    def _encoded(self, device: int, messages: Array) -> Array:
        return as_complex(self._encoder.device_codewords(device, messages))

    def _carrier(self, device: int) -> Array:
        return carrier(self._frequency[device] / self._chips, 0, self._chips)

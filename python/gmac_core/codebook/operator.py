"""What a codebook offers: codewords for a device, and the matrix C as an operator."""

from typing import Protocol

from gmac_core.codebook.dense import DenseCodebook
from gmac_core.codebook.walsh import WalshCodebook
from gmac_core.network.model import Network
from gmac_core.units import Array


class Codebook(Protocol):
    """Unit-norm codewords, B = 2^K for each device. A range starts at a multiple of G."""

    def words(self, device: int, messages: Array) -> Array:
        """Return one device's codewords for these messages, float64 (n, M)."""

    def forward(self, weights: Array, devices: range) -> Array:
        """Return C·x: the frames (n, M) for weights (n, len(devices), B)."""

    def adjoint(self, frames: Array, devices: range) -> Array:
        """Return Cᵀ·r: the correlations (n, len(devices), B) of frames (n, M)."""


def codebook_of(network: Network) -> Codebook:
    """Return a network's codebook. Its tables are built when first needed."""
    return DenseCodebook(network) if network.codebook == "iid" else WalshCodebook(network)

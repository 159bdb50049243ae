"""The paper's channel: every device arrives in step, in phase and at its target."""

from numpy.typing import ArrayLike

from gmac_core.codebook.encoder import Encoder
from gmac_core.impairments.awgn import Channel
from gmac_core.network.model import Network
from gmac_core.units import Array


class CoherentChannel:
    """An `UplinkChannel` that adds white noise to the sum of the codewords.

    Args:
        network: The network.
        ebn0_db: At the profile's mean power.
        seed: Selects the noise.
        encoder: The network's, if there is one already. A large one is slow to build.
    """

    def __init__(
        self, network: Network, ebn0_db: float, *, seed: int = 0, encoder: Encoder | None = None
    ) -> None:
        self._encoder = encoder or Encoder(network)
        self._noise = Channel(network, ebn0_db, seed=seed)

    def frames(self, messages: ArrayLike) -> Array:
        """Return the next frames, float32 (n, M), for messages (n, D)."""
        return self._noise.apply(self._encoder.frames(messages))

"""`Traffic`: seeded random messages that the far end can work out again."""

import numpy as np

from gmac_core import checks
from gmac_core.codebook.generator import words
from gmac_core.network.frames import SILENT, max_message
from gmac_core.network.limits import MAX_SEED
from gmac_core.network.model import Network, sending_chance
from gmac_core.units import Array


class Traffic:
    """Uniform messages, each sent with the chance `activity`.

    By default that chance is 1, or 0.1 on a sporadic network.
    """

    def __init__(self, network: Network, *, activity: float | None = None, seed: int = 0) -> None:
        self.activity = sending_chance(network, activity)
        self.network = network
        self._key = int(words(checks.integer("seed", seed, 0, MAX_SEED), 1)[0])

    def messages(self, first: int, count: int) -> Array:
        """Return the messages of `count` frames from frame `first` on, int32 (count, D)."""
        devices = self.network.devices
        draws = words(self._key, count * devices, first * devices).reshape(count, devices)
        messages = (draws & np.uint64(max_message(self.network))).astype(np.int32)
        if self.activity < 1:
            messages[draws >> np.uint64(32) >= self.activity * 2**32] = SILENT
        return messages

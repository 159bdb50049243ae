"""`Traffic`: seeded random messages that the far end can work out again."""

import numpy as np

from gmac_core import checks
from gmac_core.codebook.encoder import SILENT
from gmac_core.codebook.generator import words
from gmac_core.network.limits import MAX_SEED
from gmac_core.network.model import Network
from gmac_core.units import Array

SPORADIC_ACTIVITY = 0.1


class Traffic:
    """Uniform messages, each sent with the chance `activity`.

    By default that chance is 1, or 0.1 on a sporadic network.
    """

    def __init__(self, network: Network, *, activity: float | None = None, seed: int = 0) -> None:
        if activity is None:
            activity = SPORADIC_ACTIVITY if network.activity == "sporadic" else 1.0
        self.activity = checks.number("active", activity, 0.0, 1.0)
        self._network = network
        self._key = int(words(checks.integer("seed", seed, 0, MAX_SEED), 1)[0])

    def messages(self, first: int, count: int) -> Array:
        """Return the messages of `count` frames from frame `first` on, int32 (count, D)."""
        devices = self._network.devices
        draws = words(self._key, count * devices, first * devices).reshape(count, devices)
        messages = (draws & np.uint64((1 << self._network.bits) - 1)).astype(np.int32)
        if self.activity < 1:
            messages[draws >> np.uint64(32) >= self.activity * 2**32] = SILENT
        return messages

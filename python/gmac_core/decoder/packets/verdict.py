"""`SlotJudge`: whether a slot was received as it should be, or failed."""

import math
from collections.abc import Callable

import numpy as np

from gmac_core.network.model import Network
from gmac_core.units import Array

# The log-odds at which a device is heard beyond doubt, and how many noise may seem to add to those.
_HEARD, _PHANTOMS = 10.0, 3.0
# A slot fails when it loses more than this share of the packets that are heard in it.
_MAX_LOSS = 0.1
# So does one with no packet and this many times the noise of the last slot that did not fail.
_NOISE_JUMP = 2.0
# Deviations by which a crowd's evidence must pass that of noise. Noise does it once in 30,000.
_CROWD = 4.0


def heard_among(odds: Array) -> int:
    """Return about how many seats with these log-odds hold senders, also if none stands out."""
    return max(int((odds > _HEARD).sum()), round((1 / (1 + np.exp(-odds))).sum() - _PHANTOMS))


class SlotJudge:
    """Judges slots in turn. Senders that are too many to tell apart look much like noise.

    They show in its level, once that is known. Until then they are probed for as a crowd.
    """

    def __init__(self, network: Network) -> None:
        self._is_sporadic = network.activity == "sporadic"
        self._noise = np.zeros(0)  # on each antenna, in the last slot that did not fail

    def is_ok(self, packets: int, lost: int, noise: Array, probe: Callable[[bool], Array]) -> bool:
        """Tell whether a slot is sound. `probe` is `SlotAir.probe`, of the slot or of a control."""
        ok = lost <= _MAX_LOSS * packets
        if ok and not packets:
            ok = self._is_sporadic and self._is_idle(noise, probe)
        if ok:
            self._noise = np.where(np.isnan(noise), math.inf, noise)
        return ok

    def _is_idle(self, noise: Array, probe: Callable[[bool], Array]) -> bool:
        if len(noise) == len(self._noise):
            return bool((noise < _NOISE_JUMP * self._noise).any())
        evidence, control = probe(False), probe(True)
        # A handful of devices tells little of its own scatter, which is about 1 nat.
        scatter = math.sqrt(2 * max(control.var(), 1) / len(control))
        return bool(evidence.mean() - control.mean() < _CROWD * scatter)

"""`SlotJudge`: whether a slot was received as it should be, or failed."""

import math
from collections.abc import Callable

import numpy as np

from gmac_core.decoder.rules import POWER_JUMP
from gmac_core.network.model import Network
from gmac_core.units import Array

# The log-odds at which a device is heard beyond doubt, and how many noise may seem to add to those.
_HEARD, _PHANTOMS = 10.0, 3.0
# A slot fails when it loses more than this share of the packets that are heard in it.
_MAX_LOSS = 0.1
# Deviations by which a crowd's evidence must pass that of noise. Noise does it once in 30,000.
_CROWD = 4.0

# `SlotAir.probe` of the slot or, if given True, of a control that holds no sender.
Probe = Callable[[bool], Array]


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
        self._energy = math.inf  # of a typical packet, in the last such slot that had any
        self._was_masked = False

    def is_ok(self, energies: Array, dropped: int, lost: int, noise: Array, probe: Probe) -> bool:
        """Tell whether a slot is sound, from its packets' squared gains and its noise (A,).

        `dropped` more packets were decoded and not accepted. No level is learned from them.
        """
        has_risen = self._has_risen(noise)
        if lost > _MAX_LOSS * (len(energies) + dropped):
            return False
        if dropped and not len(energies):
            return not has_risen
        if len(energies):
            # The usual senders may be drowned, and only louder ones heard. A rise in the receiver's
            # gain looks the same, so the new levels are accepted when they come a second time.
            is_masked = bool(has_risen and energies.min() > POWER_JUMP * self._energy)
            self._was_masked = is_masked and not self._was_masked
            if self._was_masked:
                return False
            self._energy = float(np.median(energies))
        elif not self._is_sporadic or has_risen or (has_risen is None and _holds_crowd(probe)):
            return False
        self._noise, self._was_masked = noise, False
        return True

    def _has_risen(self, noise: Array) -> bool | None:
        """Tell whether the noise has jumped, or return None if there is none to compare it with."""
        ratios = noise / self._noise if len(noise) == len(self._noise) else np.zeros(0)
        ratios = ratios[~np.isnan(ratios)]
        # A dead antenna hears no crowd, and a noisy one need not mean any.
        return bool((ratios > POWER_JUMP).mean() >= 0.5) if len(ratios) else None


def _holds_crowd(probe: Probe) -> bool:
    evidence, control = probe(False), probe(True)
    # A handful of devices tells little of its own scatter, which is about 1 nat.
    scatter = math.sqrt(2 * max(control.var(), 1) / len(control))
    return bool(evidence.mean() - control.mean() >= _CROWD * scatter)

"""`DrowningCheck`: a sporadic frame whose noise has jumped so far that its senders would vanish.

A crowd that AMP cannot tell apart looks like noise, and so does a burst of interference. Only the
frames before it show that such a frame is not simply quiet.
"""

import math

import numpy as np

from gmac_core.decoder.radio.antennas import combining_loss
from gmac_core.decoder.radio.attempts import Attempt
from gmac_core.decoder.radio.report import levels_of
from gmac_core.decoder.radio.start import peak_threshold
from gmac_core.decoder.rules import POWER_JUMP
from gmac_core.network.model import Network


class DrowningCheck:
    """Takes frames in order. A level that lasts is accepted from its second frame on."""

    def __init__(self, network: Network) -> None:
        self._network, self._detected = network, peak_threshold(network, network.false_alarm)
        self._antennas: list[int] = []

    def is_drowned(self, attempt: Attempt) -> bool:
        """Tell whether most of the usual senders would be missed in this attempt's frame."""
        gains, noise, _ = levels_of(self._network, attempt)
        if attempt.frame.antennas.tolist() != self._antennas:
            self._antennas = attempt.frame.antennas.tolist()
            self._noise, self._energies = np.full((2, len(noise)), math.inf)
        rise, self._noise = (noise / self._noise).min(), noise
        usual, heard = self._energies @ (0.5 / noise), gains**2 @ (0.5 / noise)
        is_measured = attempt.verdict.measured and len(attempt.verdict.likely) > 0
        is_drowned = rise > POWER_JUMP and usual < self._detected * combining_loss(len(noise))
        if is_drowned and is_measured:
            # A rise in the receiver's gain lifts the senders with the noise.
            is_drowned = POWER_JUMP * heard < rise * usual
        if is_measured and not is_drowned:
            self._energies = gains**2
        return bool(is_drowned)

"""`SeatWords`: which words of the code are packets, and which are mistakes of its decoding.

A word whose CRC or tag holds is a packet. One whose tag fails, or that has no key to try, is taken
for a packet only if it stands far enough out of all other words.
"""

import math

import numpy as np

from gmac_core.decoder.packets.beliefs import Beliefs, floor_of
from gmac_core.decoder.soft import Soft
from gmac_core.packets.coded.format import CodedFormat
from gmac_core.packets.coded.keyring import FORGED, Keyring, Reading
from gmac_core.packets.coded.secure import SecureFormat
from gmac_core.units import Array

# The margin at which a failed tag is held against the sender. Without a tag to try, nothing points
# to a mistake, and 0 will do.
_FORGED_MARGIN = 0.25
# The margin at which no later sweep would change a word.
_FINAL_MARGIN = 0.5


class SeatWords:
    """The words of one slot.

    Attributes:
        readings: Of the seats whose packets are decoded.
        is_decoded: (S,) which those are.
    """

    def __init__(self, beliefs: Beliefs, soft: Soft, code: CodedFormat, keyring: Keyring) -> None:
        self._beliefs, self._soft, self._code, self._keyring = beliefs, soft, code, keyring
        self.readings: dict[int, Reading] = {}
        self.is_decoded = np.zeros(len(beliefs.symbols), np.bool_)
        self._last: dict[int, tuple[bytes, Reading | None]] = {}  # each seat's last word

    def seat(self, seats: Array, devices: Array) -> None:
        """Start these seats afresh, from what is known of their devices' words beforehand."""
        self.reopen(seats)
        for seat in self._last.keys() & seats.tolist():
            del self._last[seat]
        if isinstance(self._code, SecureFormat) and len(seats):
            last = np.array([self._keyring.last(device) for device in devices.tolist()])
            self._beliefs.headers[seats] = self._code.counter_priors(last)
        self._beliefs.forget(seats, self._soft)

    def read(self, seat: int, device: int) -> bool:
        """Take a seat's symbols, which meet the code's checks. Tell whether they are final."""
        symbols = self._beliefs.symbols[seat]
        word, reading = self._last.get(seat, (b"", None))
        is_new = word != symbols.tobytes()
        if is_new:
            reading = self._keyring.read(self._code, device, symbols)
            self._last[seat] = symbols.tobytes(), reading
        if reading is None:
            return False
        margin = 1.0 if reading.content else self._margin(seat)
        is_steady = not is_new and margin > _FORGED_MARGIN * (reading.cause == FORGED)
        if is_steady or margin > _FINAL_MARGIN:
            self.readings[seat], self.is_decoded[seat] = reading, True
        return margin > _FINAL_MARGIN

    def reopen(self, seats: Array) -> None:
        """Take these seats for undecided again."""
        for seat in seats[self.is_decoded[seats]].tolist():
            del self.readings[seat]
        self.is_decoded[seats] = False

    def _margin(self, seat: int) -> float:
        """Return what the frames tell of a word beyond its data symbols, over its parity symbols.

        It is 1 if every symbol is certain. At 0, a random code has another word that fits as well.
        """
        likelihoods, symbols = self._soft.likelihoods[:, seat], self._beliefs.symbols[seat]
        size = likelihoods.shape[1]
        floors = floor_of(self._soft.evidence[:, seat], size)
        own = likelihoods[np.arange(len(symbols)), symbols] / likelihoods.sum(axis=1)
        doubt = -np.log((own + floors) / (1 + size * floors)).sum()
        return 1 - float(doubt) / (self._code.graph.checks * math.log(size))

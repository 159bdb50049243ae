"""The beacon's chips. Part of the air interface: see docs/spec/beacon.md.

The chips are π/2-BPSK. In each pair one is a pilot, and one carries a bit of the frame number
or of its checksum.
"""

import binascii

import numpy as np

from gmac_core.air.period import PeriodLayout
from gmac_core.codebook.generator import Purpose, signs, stream_key
from gmac_core.network.limits import FRAME_NUMBERS
from gmac_core.network.model import Network
from gmac_core.units import Array

_NUMBER_BYTES = 4
_BITS = 48


class Beacon:
    """The base station's beacon or, for a `device`, the probe with which it measures its radio.

    Attributes:
        pilots: The chips that are the same in every frame, complex64, with 0 for the others.
    """

    def __init__(self, network: Network, device: int | None = None) -> None:
        length = PeriodLayout.of(network).beacon
        key = stream_key(network.seed, Purpose.BEACON, 0 if device is None else 1 + device)
        turns = np.array([1, 1j, -1, -1j], np.complex64)[np.arange(length) % 4]
        self._scrambler = signs(key, length) * turns
        # A regular pattern of pilots would match at a second frequency too.
        self._data = np.arange(0, length, 2) + (signs(key, length // 2, length) < 0)
        self.pilots = self._scrambler.copy()
        self.pilots[self._data] = 0

    def chips(self, frame: int) -> Array:
        """Return the chips of a frame's beacon, complex64 of magnitude 1."""
        bits = np.unpackbits(np.frombuffer(_word(frame), np.uint8))
        chips = self._scrambler.copy()
        chips[self._data] *= np.resize(1 - 2 * bits.astype(np.int8), len(self._data))
        return chips

    def read(self, chips: Array) -> int | None:
        """Return the frame number in chips that are in phase, or None if its checksum fails."""
        votes = (chips * self._scrambler.conj()).real[self._data]
        word = np.packbits(votes.reshape(-1, _BITS).sum(axis=0) < 0).tobytes()
        frame = int.from_bytes(word[:_NUMBER_BYTES], "big")
        return frame if word == _word(frame) else None


def _word(frame: int) -> bytes:
    number = (frame % FRAME_NUMBERS).to_bytes(_NUMBER_BYTES, "big")
    return number + binascii.crc_hqx(number, 0xFFFF).to_bytes(2, "big")

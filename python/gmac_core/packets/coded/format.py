"""What a coded packet holds. Part of the air interface: never change it.

    header | payload, filled up to packet_bytes | CRC-32

The header holds a repeat id, and a bit that marks a short payload. A short one is filled with zeros
and ends in its length. These bytes are whitened and become the code's data symbols.
"""

import math
from typing import NamedTuple

import numpy as np

from gmac_core.codebook.generator import Purpose, stream_key, words
from gmac_core.network.model import Network
from gmac_core.network.slots import data_symbols, place_in_slot
from gmac_core.packets.coded.graph import graph_of
from gmac_core.packets.content import checksum, regroup
from gmac_core.packets.field import field_of
from gmac_core.units import Array

_WHITENING_STREAM = 2
_SHORT = 0x80
# The share of packets that a receiver expects to be sent only once.
_USUALLY_ONCE = 0.75


class PacketContent(NamedTuple):
    """What a device put in a packet."""

    payload: bytes
    repeat_id: int  # the same in all copies of a packet, and 0 in one that is sent once


class CodedFormat:
    """The `PacketCode` of a network with `packet_bytes`. A packet fills one slot."""

    repeat_ids = _SHORT - 1

    def __init__(self, network: Network) -> None:
        self.max_payload = network.packet_bytes
        self._bits, self._frames = network.bits, network.packet_frames
        data = data_symbols(network.bits, network.packet_bytes)
        self.graph = graph_of(network.bits, data, network.packet_frames)
        draws = words(stream_key(0, Purpose.PACKET, _WHITENING_STREAM), data)
        self._whitening = (draws >> np.uint64(64 - network.bits)).astype(np.int64)

    def may_start(self, frame: int) -> bool:
        return place_in_slot(frame, self._frames) == 0

    def encode(self, device: int, payload: bytes, repeat_id: int) -> Array:
        data = self._data(device, payload, repeat_id)
        return np.concatenate([self._parity(data), data]).astype(np.int32)

    def read(self, device: int, symbols: Array) -> PacketContent | None:
        """Return what a word of the code holds, or None if no packet of the device is that."""
        data = symbols[self.graph.checks :]
        header, *rest = regroup(data ^ self._whitening, self._bits, 8).tolist()
        body = bytes(rest[: self.max_payload])
        content = PacketContent(body[: body[-1]] if header & _SHORT else body, header % _SHORT)
        holds = content.payload and np.array_equal(self._data(device, *content), data)
        return content if holds else None

    def is_decodable(self, sent: Array) -> bool:
        """Tell whether a receiver can decode a packet of which only the `sent` (N,) went out.

        Belief propagation fills in lost symbols unless they form a cycle. It may guess the header.
        """
        lost, header = ~sent, self.graph.checks
        lost[header : header + math.ceil(8 / self._bits)] = False
        return not self.graph.has_cycle(np.flatnonzero(lost))

    def symbol_priors(self) -> Array:
        """Return what is known of each symbol beforehand, (N, B) with a mean of 1.

        Most headers have no repeat id. That is worth nearly a whole parity symbol.
        """
        headers, values = np.arange(256), np.arange(1 << self._bits)
        chances = np.where(headers % _SHORT, (1 - _USUALLY_ONCE) / self.repeat_ids, _USUALLY_ONCE)
        priors = np.ones((self._frames, len(values)))
        for index, start in enumerate(range(0, 8, self._bits)):
            count = min(self._bits, 8 - start)
            part = np.bincount(headers >> 8 - start - count & (1 << count) - 1, chances)
            own = part[(values ^ self._whitening[index]) >> self._bits - count]
            priors[self.graph.checks + index] = own / own.mean()
        return priors

    def _data(self, device: int, payload: bytes, repeat_id: int) -> Array:
        content = bytes([repeat_id]) + payload
        if len(payload) < self.max_payload:
            filled = payload.ljust(self.max_payload - 1, b"\0")
            content = bytes([_SHORT | repeat_id, *filled, len(payload)])
        content += checksum(device, content)
        return regroup(np.frombuffer(content, np.uint8), 8, self._bits) ^ self._whitening

    def _parity(self, data: Array) -> Array:
        checks, first, second, exponents = self.graph
        order, exp, log = field_of(self._bits)
        sums = np.zeros(checks, np.int64)
        np.bitwise_xor.at(sums, first[checks:], data)
        np.bitwise_xor.at(sums, second[checks:], exp[log[data] + exponents[checks:]])
        running = np.bitwise_xor.accumulate(sums)
        # In the sum of all checks, the ring leaves only (1 + α) times its last symbol.
        last = exp[log[running[-1]] + order - log[3]]
        return (running ^ exp[log[last] + 1])[first[:checks]]

"""Encoding Reed–Solomon packets. Part of the air interface: never change it."""

from functools import cache

import numpy as np

from gmac_core.network.limits import MAX_PAYLOAD
from gmac_core.packets.content import checksum, regroup
from gmac_core.packets.field import field_of
from gmac_core.packets.reed_solomon.layout import LENGTH_COPIES, layout_of
from gmac_core.units import Array


class ReedSolomonFormat:
    """The `PacketCode` of a network without `packet_bytes`. A packet may start in any frame."""

    max_payload, repeat_ids = MAX_PAYLOAD, 0

    def __init__(self, bits: int) -> None:
        self._layout = layout_of(bits)

    def may_start(self, frame: int) -> bool:
        return True

    def encode(self, device: int, payload: bytes, repeat_id: int) -> Array:
        layout, field = self._layout, field_of(self._layout.symbol_bits)
        crc = checksum(device, bytes([len(payload)]) + payload)
        content = np.frombuffer(payload + crc, np.uint8)
        data = regroup(content, 8, layout.symbol_bits)
        parity = _parity_rows(layout.bits, len(payload))
        check = np.bitwise_xor.reduce(field.exp[field.log[data, None] + parity])

        symbols = np.concatenate([data, check, [len(payload)] * LENGTH_COPIES])
        symbols ^= layout.whitening[: len(symbols)][::-1]
        return regroup(symbols, layout.symbol_bits, layout.bits).astype(np.int32)


@cache
def _parity_rows(bits: int, length: int) -> Array:
    """Return the logarithms of the parity that a 1 in each data symbol gives.

    Row i from the end is x^(r+i) modulo the generator (x - α)(x - α²)…(x - α^r).
    """
    layout = layout_of(bits)
    _, exp, log = field_of(layout.symbol_bits)
    generator = np.ones(1, exp.dtype)
    for root in range(1, layout.parity[length] + 1):
        generator = np.append(generator, 0) ^ np.append(0, exp[log[generator] + root])
    rows = [generator[1:]]
    for _ in range(layout.data[length] - 1):
        rows.append(np.append(rows[-1][1:], 0) ^ exp[log[rows[0]] + log[rows[-1][0]]])
    return log[np.array(rows[::-1])]

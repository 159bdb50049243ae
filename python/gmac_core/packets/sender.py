"""A device's side of the packet layer: a payload becomes messages."""

import zlib
from functools import cache

import numpy as np

from gmac_core import checks
from gmac_core.errors import InputError
from gmac_core.network.model import Network
from gmac_core.packets.field import field_of
from gmac_core.packets.reed_solomon.layout import CRC_BYTES, LENGTH_COPIES, MAX_PAYLOAD, layout_of
from gmac_core.units import Array


def segment(network: Network, device: int, payload: bytes) -> Array:
    """Return the messages, int32 (n,), that carry 1 to 200 bytes in consecutive frames."""
    device = checks.integer("device", device, 0, network.devices - 1)
    if not isinstance(payload, bytes | bytearray):
        raise InputError(f"payload has type {type(payload).__name__}; expected bytes")
    length = checks.integer("payload length", len(payload), 1, MAX_PAYLOAD, "split it")
    layout = layout_of(network.bits)

    crc = zlib.crc32(device.to_bytes(2, "big") + bytes([length]) + payload)
    content = np.frombuffer(payload + crc.to_bytes(CRC_BYTES, "little"), np.uint8)
    data = _regroup(content, 8, layout.symbol_bits)
    parity = _parity_rows(network.bits, length)
    field = field_of(layout.symbol_bits)
    check = np.bitwise_xor.reduce(field.exp[field.log[data, None] + parity])

    symbols = np.concatenate([data, check, [length] * LENGTH_COPIES])
    symbols ^= layout.whitening[: len(symbols)][::-1]
    return _regroup(symbols, layout.symbol_bits, network.bits).astype(np.int32)


def _regroup(values: Array, old: int, new: int) -> Array:
    """Cut `old`-bit values into `new`-bit ones, high bit first, with zeros to fill the last."""
    bits = (values[:, None] >> np.arange(old)[::-1] & 1).ravel()
    filled = np.concatenate([bits, np.zeros(-len(bits) % new, bits.dtype)])
    return filled.reshape(-1, new) @ (1 << np.arange(new)[::-1])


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

"""What both packet formats do to a payload's bytes. Part of the air interface."""

import zlib

import numpy as np

from gmac_core.network.slots import CHECK_BYTES
from gmac_core.units import Array


def checksum(device: int, payload: bytes) -> bytes:
    """Return the CRC-32 of a payload, its length and its device, whose number is not sent."""
    crc = zlib.crc32(device.to_bytes(2, "big") + bytes([len(payload)]) + payload)
    return crc.to_bytes(CHECK_BYTES, "little")


def regroup(values: Array, old: int, new: int) -> Array:
    """Cut `old`-bit values into `new`-bit ones, high bit first, with zeros to fill the last."""
    bits = (values[:, None] >> np.arange(old)[::-1] & 1).ravel()
    filled = np.concatenate([bits, np.zeros(-len(bits) % new, bits.dtype)])
    return filled.reshape(-1, new) @ (1 << np.arange(new)[::-1])

"""What both packet formats do to a payload's bytes. Part of the air interface."""

import zlib

import numpy as np

from gmac_core.network.slots import CHECK_BYTES
from gmac_core.units import Array


def checksum(device: int, content: bytes) -> bytes:
    """Return the CRC-32 of a device's number, which is not sent, and of what its packet holds."""
    crc = zlib.crc32(device.to_bytes(2, "big") + content)
    return crc.to_bytes(CHECK_BYTES, "little")


def regroup(values: Array, old: int, new: int) -> Array:
    """Cut `old`-bit values into `new`-bit ones, high bit first, with zeros to fill the last."""
    if old == new:
        return values.astype(np.int64)
    bits = (values[:, None] >> np.arange(old)[::-1] & 1).ravel()
    filled = np.concatenate([bits, np.zeros(-len(bits) % new, bits.dtype)])
    return filled.reshape(-1, new) @ (1 << np.arange(new)[::-1])

"""Arithmetic in GF(2^m), by tables of logarithms."""

from functools import cache
from typing import NamedTuple

import numpy as np

from gmac_core.units import Array

# A primitive polynomial for each symbol size. Part of the air interface.
POLYNOMIALS = {
    4: 0x13,
    5: 0x25,
    6: 0x43,
    7: 0x89,
    8: 0x11D,
    9: 0x211,
    10: 0x409,
    11: 0x805,
    12: 0x1053,
    13: 0x201B,
    14: 0x4443,
    15: 0x8003,
    16: 0x1100B,
}


class Field(NamedTuple):
    """GF(2^m), in which `exp[log[a] + log[b]]` is the product of a and b, zero included.

    Attributes:
        order: 2^m - 1, the order of α.
        exp: The powers of α twice over, then zeros.
        log: The inverse of `exp`. That of zero points into the zeros.
    """

    order: int
    exp: Array
    log: Array


@cache
def field_of(symbol_bits: int) -> Field:
    """Return GF(2^m), with α = x."""
    order = (1 << symbol_bits) - 1
    powers = [1]
    for _ in range(order - 1):
        doubled = powers[-1] << 1
        powers.append(doubled ^ POLYNOMIALS[symbol_bits] if doubled > order else doubled)
    exp = np.zeros(4 * order + 1, np.uint32)
    exp[: 2 * order] = powers * 2
    log = np.full(order + 1, 2 * order, np.uint32)
    log[powers] = np.arange(order)
    return Field(order, exp, log)

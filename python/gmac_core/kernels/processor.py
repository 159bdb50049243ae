"""What the kernels need to know of the processor, and arrays that suit it."""

import math
from functools import cache
from typing import Any

import numpy as np
from llvmlite import binding
from numba import config

from gmac_core.units import Array

_ALIGNMENT = 64


@cache
def _features() -> str:
    chosen = config.CPU_FEATURES
    return binding.get_host_cpu_features().flatten() if chosen is None else chosen


def register_floats() -> int:
    """Return how many floats one of this processor's vector registers holds."""
    return 16 if "+avx512f" in _features() else 8 if "+avx" in _features() else 4


def register_tile() -> int:
    """Return how many floats a kernel can hold in half of this processor's vector registers."""
    return 256 if register_floats() == 16 else 64


def narrowed(values: Array) -> Array:
    """Return whole numbers in the 16-bit form that `load` widens fastest here.

    They are exact up to ±2048, and within one part in that beyond.
    """
    if "+f16c" in _features():
        # Numba has no half-precision arrays, so their bits travel as uint16.
        return values.astype(np.float16).view(np.uint16)
    return values.astype(np.int16)


def aligned_zeros(size: int, dtype: Any = np.float32) -> Array:
    """Return a flat array of zeros that starts on a cache line."""
    length = size * np.dtype(dtype).itemsize
    raw = np.zeros(length + _ALIGNMENT, np.uint8)
    start = -raw.ctypes.data % _ALIGNMENT
    return raw[start : start + length].view(dtype)


def aligned_rows(*shape: int, dtype: Any = np.float32) -> Array:
    """Return zeros of this shape that start on a cache line."""
    return aligned_zeros(math.prod(shape), dtype).reshape(shape)

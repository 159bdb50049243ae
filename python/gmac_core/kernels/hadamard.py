"""The stages of a Walsh–Hadamard transform that are too wide for registers."""

from gmac_core.kernels.jit import step
from gmac_core.kernels.simd import LANES, load, store, zeros
from gmac_core.units import Array


@step
def wide_stages(data: Array, start: int, stop: int, stride: int) -> None:
    """Apply to data[start:stop] the butterflies of `stride` (at least LANES) and all wider ones."""
    while 8 * stride <= stop - start and 16 * stride != stop - start:
        _three_stages(data, start, stop, stride)
        stride *= 8
    while 4 * stride <= stop - start:
        _two_stages(data, start, stop, stride)
        stride *= 4
    if stride < stop - start:
        _one_stage(data, start, stride)


@step
def _one_stage(data: Array, start: int, stride: int) -> None:
    lanes = zeros(LANES)
    for i in range(start, start + stride, LANES):
        a, b = load(data, i, lanes), load(data, i + stride, lanes)
        store(data, i, a + b)
        store(data, i + stride, a - b)


@step
def _two_stages(data: Array, start: int, stop: int, stride: int) -> None:
    for base in range(start, stop, 4 * stride):
        for i in range(base, base + stride, LANES):
            _store_four(data, i, stride, _load_four(data, i, stride))


@step
def _three_stages(data: Array, start: int, stop: int, stride: int) -> None:
    for base in range(start, stop, 8 * stride):
        for i in range(base, base + stride, LANES):
            a, b, c, d = _load_four(data, i, stride)
            e, f, g, h = _load_four(data, i + 4 * stride, stride)
            _store_four(data, i, stride, (a + e, b + f, c + g, d + h))
            _store_four(data, i + 4 * stride, stride, (a - e, b - f, c - g, d - h))


@step
def _load_four(data: Array, i: int, stride: int) -> tuple:
    """Return the four-point transform of the vectors at i, i + stride, and so on."""
    lanes = zeros(LANES)
    a, b = load(data, i, lanes), load(data, i + stride, lanes)
    c, d = load(data, i + 2 * stride, lanes), load(data, i + 3 * stride, lanes)
    a, b, c, d = a + b, a - b, c + d, c - d
    return a + c, b + d, a - c, b - d


@step
def _store_four(data: Array, i: int, stride: int, vectors: tuple) -> None:
    for index in range(4):
        store(data, i + index * stride, vectors[index])

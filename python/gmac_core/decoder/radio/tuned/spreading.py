"""Kernel steps between a grid and one device's section: A = F·C, and its adjoint.

A `waveform` is the device's scrambler times its carrier. Its norm is left to the grids' scale.
"""

from typing import Any

from gmac_core.decoder.radio.tuned.tables import RUN, RadioTables
from gmac_core.kernels.hadamard import wide_stages
from gmac_core.kernels.jit import step
from gmac_core.kernels.simd import hadamard, load, prefetch, store, total, zeros
from gmac_core.kernels.vector import maximum
from gmac_core.units import Array

_SHORTS_IN_A_LINE = 32


@step
def fetch(waveform: Array) -> None:
    """Bring the waveform of a device that is soon to be visited into the cache."""
    for i in range(0, len(waveform), _SHORTS_IN_A_LINE):
        prefetch(waveform, i)


@step
def despread(
    tables: RadioTables, waveform: Array, grid: Array, section: Array, ahead: Array | None
) -> None:
    """Set the section to Aᴴ·grid: fold the rows, and transform the columns.

    Meanwhile the first half of the waveform `ahead` is fetched. Asking for all of it at once would
    stall the processor until most had come.
    """
    for column in range(0, tables.unit, RUN):
        if ahead is not None:
            for row in range(tables.rows):
                prefetch(ahead, column * tables.rows + row * RUN)
        real, imaginary = _fold(tables, waveform, column, grid)
        store(section, column, hadamard(real))
        store(section, column + tables.unit, hadamard(imaginary))
    _wide_stages(tables, section)


@step
def despread_one(tables: RadioTables, waveform: Array, message: int, grid: Array) -> complex:
    """Return one codeword's part of Aᴴ·grid, which takes no transform."""
    real = imaginary = zeros(RUN)
    for column in range(0, tables.unit, RUN):
        (a, b), sign = _fold(tables, waveform, column, grid), _walsh(message, column)
        real, imaginary = real + a * sign, imaginary + b * sign
    signs = _signs(tables, message)
    return complex(total(real * signs), total(imaginary * signs))


@step
def spread(tables: RadioTables, waveform: Array, section: Array, grid: Array) -> None:
    """Add A·section to a grid. The section is used up."""
    _wide_stages(tables, section)
    for column in range(0, tables.unit, RUN):
        real = hadamard(load(section, column, zeros(RUN)))
        imaginary = hadamard(load(section, column + tables.unit, zeros(RUN)))
        _unfold(tables, waveform, column, (real, imaginary), grid)


@step
def spread_one(
    tables: RadioTables, waveform: Array, message: int, gain: complex, grid: Array
) -> None:
    """Add one codeword times a gain to a grid, which takes no full transform."""
    signs = _signs(tables, message)
    real, imaginary = signs * gain.real, signs * gain.imag
    for column in range(0, tables.unit, RUN):
        sign = _walsh(message, column)
        _unfold(tables, waveform, column, (real * sign, imaginary * sign), grid)


@step
def _signs(tables: RadioTables, message: int) -> Any:
    """Return a codeword's Walsh row within one run."""
    distance = load(tables.messages, 0, zeros(RUN)) - message % RUN
    return hadamard(maximum(1.0 - distance * distance, 0.0))


@step
def _walsh(row: int, column: int) -> int:
    bits = row & column
    for shift in (8, 4, 2, 1):
        bits ^= bits >> shift
    return 1 - 2 * (bits & 1)


@step
def _fold(tables: RadioTables, waveform: Array, column: int, grid: Array) -> Any:
    at, real, imaginary = 2 * column * tables.rows, zeros(RUN), zeros(RUN)
    for _ in range(tables.rows):
        (a, b), (c, d) = load_run(grid, at), load_run(waveform, at)
        real, imaginary = real + a * c + b * d, imaginary + b * c - a * d
        at += 2 * RUN
    return real, imaginary


@step
def _unfold(tables: RadioTables, waveform: Array, column: int, values: Any, grid: Array) -> None:
    at, (a, b) = 2 * column * tables.rows, values
    for _ in range(tables.rows):
        (real, imaginary), (c, d) = load_run(grid, at), load_run(waveform, at)
        store_run(grid, at, (real + a * c - b * d, imaginary + a * d + b * c))
        at += 2 * RUN


@step
def _wide_stages(tables: RadioTables, section: Array) -> None:
    for start in range(0, len(section), tables.unit):
        wide_stages(section, start, start + tables.unit, RUN)


@step
def load_run(grid: Array, at: int) -> Any:
    """Return a run of a grid, as its real and its imaginary parts."""
    return load(grid, at, zeros(RUN)), load(grid, at + RUN, zeros(RUN))


@step
def store_run(grid: Array, at: int, value: Any) -> None:
    """Write a run of a grid."""
    store(grid, at, value[0])
    store(grid, at + RUN, value[1])


@step
def times(a: Any, b: Any) -> Any:
    """Return the product of two runs."""
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]

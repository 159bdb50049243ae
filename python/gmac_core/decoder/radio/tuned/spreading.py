"""Kernel steps between a signal and one device's section: A = F·C, and its adjoint.

The carrier F is a factor for each column times one for each row, so it costs no table.
"""

import cmath
import math
from typing import Any

from gmac_core.decoder.radio.pulses import REACH
from gmac_core.decoder.radio.tuned.workspace import RUN, RadioTables, RadioWorkspace
from gmac_core.kernels.hadamard import wide_stages
from gmac_core.kernels.jit import step
from gmac_core.kernels.simd import hadamard, load, store, swap_pairs, zeros
from gmac_core.units import Array


@step
def tune(tables: RadioTables, seat: int, frequency: float) -> None:
    """Prepare the carrier of a seat's device."""
    device = tables.devices[seat]
    angle, at = 2 * math.pi * frequency / tables.chips, seat * 2 * RUN
    tables.turns[seat, 0] = cmath.rect(1.0, angle * RUN)
    tables.turns[seat, 1] = cmath.rect(1.0, angle * tables.unit)
    turn = cmath.rect(1.0, angle)
    value = first = cmath.rect(tables.weights[device], frequency * tables.time[0])
    for i in range(at, at + RUN):
        tables.carriers[i], tables.carriers[i + RUN] = value.real, value.imag
        value *= turn
    value = first * cmath.rect(1.0, angle * tables.ordered)
    for i, slot in enumerate(tables.slots):
        chip = tables.tail_scramblers[device, i] * value
        tables.tails[seat, slot], tables.tails[seat, slot + tables.unit] = chip.real, chip.imag
        value *= turn


@step
def despread(tables: RadioTables, work: RadioWorkspace, seat: int, signal: Array) -> None:
    """Set the section to Aᴴ·signal."""
    carrier, by_run, by_row = _carrier(tables, seat)
    unit, nothing = tables.unit, (zeros(RUN), zeros(RUN))
    for column in range(0, unit, RUN):
        # Horner's rule turns each row back, from the last one on.
        sums, t = nothing, tables.ordered - unit + column
        while t >= 0:
            sample = _load(signal, REACH + t, tables.plane)
            chips = _correlated(nothing, sample, _scrambler(tables, seat, t))
            sums = _correlated(_swapped(tables, t, chips), sums, by_row)
            t -= unit
        sums = _correlated(nothing, sums, carrier)
        if len(tables.slots):
            sample = _load(signal, tables.tail + column, unit)
            sums = _correlated(sums, sample, _load(tables.tails[seat], column, unit))
        _store(work.section, column, unit, (hadamard(sums[0]), hadamard(sums[1])))
        carrier = _times(carrier, by_run)
    _wide_stages(tables, work.section)


@step
def spread(tables: RadioTables, work: RadioWorkspace, seat: int, signal: Array) -> None:
    """Add A·section to a signal. The section is used up."""
    _wide_stages(tables, work.section)
    carrier, by_run, by_row = _carrier(tables, seat)
    unit = tables.unit
    for column in range(0, unit, RUN):
        real, imaginary = _load(work.section, column, unit)
        values = hadamard(real), hadamard(imaginary)
        if len(tables.slots):
            chips = _load(tables.tails[seat], column, unit)
            _add_product(signal, tables.tail + column, unit, values, chips)
        values, t = _times(values, carrier), column
        while t < tables.ordered:
            chips = _swapped(tables, t, values)
            _add_product(signal, REACH + t, tables.plane, chips, _scrambler(tables, seat, t))
            values = _times(values, by_row)
            t += unit
        carrier = _times(carrier, by_run)


@step
def _wide_stages(tables: RadioTables, section: Array) -> None:
    for start in range(0, len(section), tables.unit):
        wide_stages(section, start, start + tables.unit, RUN)


@step
def _carrier(tables: RadioTables, seat: int) -> Any:
    run, row = tables.turns[seat, 0], tables.turns[seat, 1]
    return _load(tables.carriers, seat * 2 * RUN, RUN), (run.real, run.imag), (row.real, row.imag)


@step
def _scrambler(tables: RadioTables, seat: int, t: int) -> Any:
    return _load(tables.scramblers, tables.devices[seat] * 2 * tables.ordered + t, tables.ordered)


@step
def _swapped(tables: RadioTables, t: int, value: Any) -> Any:
    """Go from time order to column order, or back.

    A swapped chip gets its neighbour's carrier phase, which is off by a part in n.
    """
    swaps = load(tables.swaps, t, zeros(RUN))
    real, imaginary = value
    return (
        real + swaps * (swap_pairs(real) - real),
        imaginary + swaps * (swap_pairs(imaginary) - imaginary),
    )


# A complex vector is a pair of real ones.


@step
def _load(array: Array, index: int, plane: int) -> Any:
    return load(array, index, zeros(RUN)), load(array, index + plane, zeros(RUN))


@step
def _store(array: Array, index: int, plane: int, value: Any) -> None:
    store(array, index, value[0])
    store(array, index + plane, value[1])


@step
def _times(a: Any, b: Any) -> Any:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


@step
def _correlated(sums: Any, a: Any, b: Any) -> Any:
    """Return sums + a·conj(b)."""
    return sums[0] + a[0] * b[0] + a[1] * b[1], sums[1] + a[1] * b[0] - a[0] * b[1]


@step
def _add_product(array: Array, index: int, plane: int, a: Any, b: Any) -> None:
    real, imaginary = _load(array, index, plane)
    sums = real + a[0] * b[0] - a[1] * b[1], imaginary + a[0] * b[1] + a[1] * b[0]
    _store(array, index, plane, sums)

"""Kernel steps between a signal and one device's section: A = F·C, and its adjoint."""

import cmath
import math
from typing import Any

from gmac_core.decoder.radio.pulses import REACH
from gmac_core.decoder.radio.tuned.workspace import RUN, Tables, Workspace
from gmac_core.kernels.hadamard import wide_stages
from gmac_core.kernels.jit import step
from gmac_core.kernels.simd import LANES, hadamard, load, store, zeros
from gmac_core.units import Array


@step
def tune(tables: Tables, work: Workspace, device: int, frequency: float) -> None:
    """Prepare a device's carrier, F."""
    angle, at = 2 * math.pi * frequency / tables.chips, device * 2 * RUN
    value, turn = (
        cmath.rect(tables.weights[device], frequency * tables.time[0]),
        cmath.rect(1.0, angle),
    )
    for i in range(at, at + RUN):
        work.carriers[i], work.carriers[i + RUN] = value.real, value.imag
        value *= turn
    work.turns[device] = cmath.rect(1.0, angle * RUN)


@step
def despread(tables: Tables, work: Workspace, device: int, signal: Array) -> None:
    """Set the section to Aᴴ·signal."""
    run, turn, carrier = zeros(RUN), work.turns[device], _carrier(work, device)
    for t in range(0, tables.padded, RUN):
        real, imaginary = _times(_scrambler(tables, device, t), carrier)
        sample = _load(signal, REACH + t, tables.plane, run)
        _store(work.chips, REACH + t, tables.plane, _times(sample, (real, run - imaginary)))
        carrier = _times(carrier, (turn.real, turn.imag))
    _fold(tables, work)
    _transform(tables, work.section)


@step
def spread(tables: Tables, work: Workspace, device: int, signal: Array) -> None:
    """Add A·section to a signal. The section is used up."""
    _transform(tables, work.section)
    _unfold(tables, work)
    run, turn, carrier = zeros(RUN), work.turns[device], _carrier(work, device)
    for t in range(0, tables.padded, RUN):
        chips = _load(work.chips, REACH + t, tables.plane, run)
        real, imaginary = _times(chips, _times(_scrambler(tables, device, t), carrier))
        old = _load(signal, REACH + t, tables.plane, run)
        _store(signal, REACH + t, tables.plane, (old[0] + real, old[1] + imaginary))
        carrier = _times(carrier, (turn.real, turn.imag))


@step
def _fold(tables: Tables, work: Workspace) -> None:
    """Add up the chips of each Walsh column."""
    lanes = zeros(LANES)
    for column in range(0, tables.unit, LANES):
        real = imaginary = lanes
        t = column
        while t < tables.ordered:
            real += load(work.chips, REACH + t, lanes)
            imaginary += load(work.chips, REACH + t + tables.plane, lanes)
            t += tables.unit
        _store(work.section, column, tables.unit, (real, imaginary))
    for t in range(tables.ordered, tables.chips):
        work.section[tables.columns[t]] += work.chips[REACH + t]
        work.section[tables.columns[t] + tables.unit] += work.chips[REACH + t + tables.plane]


@step
def _unfold(tables: Tables, work: Workspace) -> None:
    """Give each chip the value of its Walsh column."""
    for t in range(0, tables.ordered, LANES):
        values = _load(work.section, t & tables.unit - 1, tables.unit, zeros(LANES))
        _store(work.chips, REACH + t, tables.plane, values)
    for t in range(tables.ordered, tables.chips):
        work.chips[REACH + t] = work.section[tables.columns[t]]
        work.chips[REACH + t + tables.plane] = work.section[tables.columns[t] + tables.unit]


@step
def _transform(tables: Tables, section: Array) -> None:
    for i in range(0, len(section), LANES):
        store(section, i, hadamard(load(section, i, zeros(LANES))))
    for start in range(0, len(section), tables.unit):
        wide_stages(section, start, start + tables.unit, LANES)


@step
def _carrier(work: Workspace, device: int) -> Any:
    return _load(work.carriers, device * 2 * RUN, RUN, zeros(RUN))


@step
def _scrambler(tables: Tables, device: int, t: int) -> Any:
    return _load(tables.scramblers, device * 2 * tables.padded + t, tables.padded, zeros(RUN))


# A complex vector is a pair of real ones.


@step
def _load(array: Array, index: int, plane: int, like: Any) -> Any:
    return load(array, index, like), load(array, index + plane, like)


@step
def _store(array: Array, index: int, plane: int, value: Any) -> None:
    store(array, index, value[0])
    store(array, index + plane, value[1])


@step
def _times(left: Any, right: Any) -> Any:
    return left[0] * right[0] - left[1] * right[1], left[0] * right[1] + left[1] * right[0]

"""Kernel steps between a laid-out frame and one group's transform."""

from collections.abc import Callable
from functools import cache
from typing import Any

from gmac_core.codebook.tables import STRIP, Tables
from gmac_core.kernels.hadamard import wide_stages
from gmac_core.kernels.jit import kernel, step
from gmac_core.kernels.simd import LANES, hadamard, load, store, zeros
from gmac_core.units import Array


@step
def fold(tables: Tables, group: int, frame: Array, out: Array) -> None:
    """Descramble a frame and add up its rows, into out[:span]."""
    strip, lanes = zeros(STRIP), zeros(LANES)
    scrambler, period = group * tables.padded, max(tables.span, STRIP)
    for column in range(0, period, STRIP):
        sums, i = strip, column
        while i < tables.padded:
            sums += load(tables.scramblers, scrambler + i, strip) * load(frame, i, strip)
            i += period
        store(out, column, sums)
    for i in range(tables.span, STRIP, LANES):
        column = i & tables.span - 1
        store(out, column, load(out, column, lanes) + load(out, i, lanes))


@step
def unfold(tables: Tables, group: int, columns: Array, frame: Array) -> None:
    """Add columns[:span] to every row of a frame, scrambled: the adjoint of `fold`."""
    strip, lanes = zeros(STRIP), zeros(LANES)
    scrambler, period = group * tables.padded, max(tables.span, STRIP)
    for i in range(tables.span, STRIP, LANES):
        store(columns, i, load(columns, i - tables.span, lanes))
    for column in range(0, period, STRIP):
        values, i = load(columns, column, strip), column
        while i < tables.padded:
            chips = load(tables.scramblers, scrambler + i, strip) * values
            store(frame, i, load(frame, i, strip) + chips)
            i += period


@cache
def superposer(width: int) -> Callable[..., None]:
    """Return the kernel that adds up codewords, for tiles of this width."""

    def superpose(
        tables: Tables, messages: Array, gains: Array, columns: Array, rows: Array, frames: Array
    ) -> None:
        for index in range(len(frames)):
            rows[:] = 0
            for group in range(tables.groups):
                _place(tables, group, messages[index], gains[index], columns)
                _transform(tables, columns, zeros(width), width)
                unfold(tables, group, columns, rows)
            for use in range(len(tables.slots)):
                frames[index, use] = rows[tables.slots[use]]

    return kernel(superpose, width)


@step
def _place(tables: Tables, group: int, messages: Array, gains: Array, columns: Array) -> None:
    columns[:] = 0
    first = group * tables.members
    for device in range(first, min(first + tables.members, len(messages))):
        if messages[device] >= 0:
            row = (device - first) * tables.section + messages[device]
            lane = (group * tables.span + row) // tables.unit * LANES + row % LANES
            columns[row] = gains[device] * tables.levels[lane] * tables.weights[lane]


@step
def _transform(tables: Tables, columns: Array, tile: Any, width: int) -> None:
    for i in range(0, tables.span, width):
        store(columns, i, hadamard(load(columns, i, tile)))
    wide_stages(columns, 0, tables.span, width)

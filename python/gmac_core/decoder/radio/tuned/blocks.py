"""The steps that begin and end a block, which is a set of seats that share a pulse."""

import math
from typing import NamedTuple

from gmac_core.decoder.radio.model import AssumedPaths, Findings
from gmac_core.decoder.radio.tuned import signals
from gmac_core.decoder.radio.tuned.tables import RadioTables
from gmac_core.decoder.radio.tuned.visit import spread_estimate
from gmac_core.decoder.radio.tuned.workspace import NOTHING, RadioWorkspace
from gmac_core.kernels.jit import step
from gmac_core.units import Array


class LiveState(NamedTuple):
    """All that the kernels work on, for one frame or for many."""

    tables: RadioTables
    work: RadioWorkspace
    findings: Findings
    paths: AssumedPaths
    waveforms: Array


@step
def cancel_frame(live: LiveState) -> None:
    """Build the residual anew from y and x. The old one serves for the Onsager terms."""
    tables, work, _, paths, waveforms = live
    signals.copy(work.received, work.rebuilt)
    for block in range(len(paths.taps)):
        signals.clear(work.onsager[block])
        is_open, seats = False, paths.order[paths.edges[block] : paths.edges[block + 1]]
        for seat in seats:
            work.rests_to[seat] = math.inf
            if work.held[seat] == NOTHING:
                continue
            if not is_open:
                open_block(tables, work, paths.taps[block, 0])
                is_open = True
            for antenna in range(len(work.noise)):
                grid = work.change[antenna]
                spread_estimate(tables, work, waveforms[seat], seat, antenna, grid)
        if is_open:
            close_block(live, block, seats, 0.0, work.rebuilt)
    signals.copy(work.rebuilt, work.residual)
    measure_residual(tables, work)


@step
def open_block(tables: RadioTables, work: RadioWorkspace, pulse: Array) -> None:
    """Begin a block: filter the residual with its pulse."""
    for antenna in range(len(work.noise)):
        signals.convolve(tables, pulse, -1, work.residual[antenna], work.signal, 0.0)
        work.noise[antenna] = signals.noise(tables, work.signal)
        signals.to_grid(tables, work.signal, work.seen[0, antenna], 1.0)
    signals.clear(work.change)


@step
def close_block(live: LiveState, block: int, seats: Array, kept: float, residual: Array) -> None:
    """End a block: take its change out of a residual, and renew the Onsager term of some seats.

    `kept` is the share of the old term that belongs to the others.
    """
    tables, work, found, paths, _ = live
    for antenna in range(len(work.noise)):
        change, onsager, variance = work.change[antenna], work.onsager[block, antenna], 0.0
        for seat in seats:
            variance += found.sums[seat, antenna, -1]
        factor = variance / (work.noise[antenna] * tables.chips * tables.weight**2)
        signals.swap_onsager(work.seen[0, antenna], factor, kept, onsager, change)
        signals.from_grid(tables, change, work.signal)
        signals.convolve(tables, paths.taps[block, 0], 1, work.signal, residual[antenna], 1.0)


@step
def measure_residual(tables: RadioTables, work: RadioWorkspace) -> None:
    """Note each antenna's τ."""
    for antenna in range(len(work.variance)):
        work.variance[antenna] = signals.power(tables, work.residual[antenna])

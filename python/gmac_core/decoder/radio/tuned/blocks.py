"""The kernels that go through a frame's blocks: sweep, cancel anew, and measure.

Each takes the arrays of many frames, and its threads take frames in turn.
"""

import math
from typing import NamedTuple

from gmac_core.decoder.radio.model import AssumedPaths, Findings
from gmac_core.decoder.radio.tuned import signals
from gmac_core.decoder.radio.tuned.tables import RadioTables
from gmac_core.decoder.radio.tuned.visit import spread_estimate, visit
from gmac_core.decoder.radio.tuned.workspace import ANY, NOTHING, RadioWorkspace
from gmac_core.decoder.rules import GainPrior
from gmac_core.decoder.soft import Soft
from gmac_core.kernels.atomic import claim
from gmac_core.kernels.jit import kernel, step
from gmac_core.kernels.rows import row_of
from gmac_core.units import Array

# A seat that rests is visited again once τ has fallen to this share, or the gain has moved by this.
_STALE, _GAIN_DRIFT = 0.85, 0.05


class LiveState(NamedTuple):
    """All that these kernels work on."""

    tables: RadioTables
    frames: RadioWorkspace
    findings: Findings
    paths: AssumedPaths
    waveforms: Array


@kernel
def sweep(
    state: LiveState,
    prior: GainPrior,
    shares: Array,
    weights: Array,
    beliefs: Soft | None,
    thread: int,
    taken: Array,
) -> None:
    """Visit each seat that is due. `shares` and `weights` are the antennas'."""
    tables, frames, findings, paths, waveforms = state
    odds, row = math.log(prior.activity / (1 - prior.activity)), claim(taken)
    while row < len(frames.held):
        work, found, soft = row_of(frames, row), row_of(findings, row), row_of(beliefs, row)
        level = signals.mean(work.variance)
        for block in range(len(paths.taps)):
            is_open = False
            for seat in paths.order[paths.edges[block] : paths.edges[block + 1]]:
                if not _is_due(work, soft, seat, level, prior.gain):
                    continue
                if not is_open:
                    _open(tables, work, paths.taps[block, 0])
                    is_open = True
                own = _assume(work, soft, seat, paths.levels[seat], prior, shares, odds)
                rests = visit(tables, work, found, soft, waveforms[seat], weights, seat, own)
                work.rests_to[seat] = _STALE * level if rests else math.inf
                work.rests_at[seat] = prior.gain
            if is_open:
                _close(tables, work, paths, found, block, work.residual)
        _measure_residual(tables, work)
        row = claim(taken)


@kernel
def cancel(state: LiveState, thread: int, taken: Array) -> None:
    """Build each residual anew from y and x. The old one serves for the Onsager terms."""
    tables, frames, findings, paths, waveforms = state
    row = claim(taken)
    while row < len(frames.held):
        work, found = row_of(frames, row), row_of(findings, row)
        signals.copy(work.received, work.rebuilt)
        for block in range(len(paths.taps)):
            signals.clear(work.onsager[block])
            is_open = False
            for seat in paths.order[paths.edges[block] : paths.edges[block + 1]]:
                work.rests_to[seat] = math.inf
                if work.held[seat] == NOTHING:
                    continue
                if not is_open:
                    _open(tables, work, paths.taps[block, 0])
                    is_open = True
                for antenna in range(len(work.noise)):
                    grid = work.change[antenna]
                    spread_estimate(tables, work, waveforms[seat], seat, antenna, grid)
            if is_open:
                _close(tables, work, paths, found, block, work.rebuilt)
        signals.copy(work.rebuilt, work.residual)
        _measure_residual(tables, work)
        row = claim(taken)


@kernel
def measure(state: LiveState, wanted: Array, thread: int, taken: Array) -> None:
    """Note the likeliest message, the energy and the gradient of the `wanted` seats."""
    tables, frames, findings, paths, waveforms = state
    row = claim(taken)
    while row < len(frames.held):
        work, found = row_of(frames, row), row_of(findings, row)
        for block in range(len(paths.taps)):
            is_open = False
            for seat in paths.order[paths.edges[block] : paths.edges[block + 1]]:
                if not wanted[seat] or work.held[seat] == NOTHING:
                    continue
                if not is_open:
                    _filter_derivatives(tables, work, paths.taps[block])
                    is_open = True
                _measure_seat(tables, work, found, waveforms[seat], seat, paths.taps.shape[1])
        row = claim(taken)


@step
def _is_due(work: RadioWorkspace, soft: Soft | None, seat: int, level: float, gain: float) -> bool:
    if soft is not None:
        return soft.due[seat]
    drifted = work.held[seat] != NOTHING and abs(gain - work.rests_at[seat]) > _GAIN_DRIFT * gain
    return drifted or level < work.rests_to[seat]


@step
def _assume(
    work: RadioWorkspace,
    soft: Soft | None,
    seat: int,
    level: float,
    prior: GainPrior,
    shares: Array,
    odds: float,
) -> float:
    """Set the prior of a seat's gain on each antenna, and return its log-odds of sending."""
    for antenna in range(len(shares)):
        own = level * shares[antenna]
        if soft is not None:
            own, odds = own * soft.gain[seat, antenna], soft.odds[seat]
        work.means[antenna], work.spreads[antenna] = prior.gain * own, prior.spread * own**2
    return odds


@step
def _open(tables: RadioTables, work: RadioWorkspace, pulse: Array) -> None:
    """Begin a block: filter the residual with its pulse."""
    for antenna in range(len(work.noise)):
        signals.convolve(tables, pulse, -1, work.residual[antenna], work.signal, 0.0)
        work.noise[antenna] = signals.noise(tables, work.signal)
        signals.to_grid(tables, work.signal, work.seen[0, antenna], 1.0)
    signals.clear(work.change)


@step
def _close(
    tables: RadioTables,
    work: RadioWorkspace,
    paths: AssumedPaths,
    found: Findings,
    block: int,
    residual: Array,
) -> None:
    """End a block: take its change out of a residual, and renew its Onsager term."""
    for antenna in range(len(work.noise)):
        change, variance = work.change[antenna], 0.0
        for seat in paths.order[paths.edges[block] : paths.edges[block + 1]]:
            variance += found.sums[seat, antenna, -1]
        factor = variance / (work.noise[antenna] * tables.chips * tables.weight**2)
        signals.swap_onsager(work.seen[0, antenna], factor, work.onsager[block, antenna], change)
        signals.from_grid(tables, change, work.signal)
        signals.convolve(tables, paths.taps[block, 0], 1, work.signal, residual[antenna], 1.0)


@step
def _measure_residual(tables: RadioTables, work: RadioWorkspace) -> None:
    for antenna in range(len(work.variance)):
        work.variance[antenna] = signals.power(tables, work.residual[antenna])


@step
def _filter_derivatives(tables: RadioTables, work: RadioWorkspace, taps: Array) -> None:
    for antenna in range(len(work.variance)):
        for row in range(len(taps)):
            signals.convolve(tables, taps[row], -1, work.residual[antenna], work.signal, 0.0)
            signals.to_grid(tables, work.signal, work.seen[row, antenna], 1.0)
        signals.ramp(tables, work.seen[0, antenna])


@step
def _measure_seat(
    tables: RadioTables,
    work: RadioWorkspace,
    found: Findings,
    waveform: Array,
    seat: int,
    filters: int,
) -> None:
    best, peak = work.held[seat], 0.0
    estimates, typical = work.estimate[seat], signals.mean(work.variance)
    found.energy[seat] = found.gradient[:, seat] = 0
    for message in range(tables.codewords) if best == ANY else range(best, best + 1):
        energy = 0.0
        for antenna, variance in enumerate(work.variance):
            real, imaginary = estimates[antenna, message], estimates[antenna, message + tables.unit]
            energy += (real * real + imaginary * imaginary) / variance
        found.energy[seat] += energy * typical
        if energy > peak:
            peak, found.best[seat] = energy, message
    grid = work.change[0]
    for antenna in range(len(work.variance)):
        signals.clear(grid)
        spread_estimate(tables, work, waveform, seat, antenna, grid)
        for row in range(filters):
            product = signals.dot(grid, work.seen[row, antenna])
            found.gradient[row, seat] += product * typical / work.variance[antenna]

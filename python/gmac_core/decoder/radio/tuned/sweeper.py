"""The tuned sweeper and its kernels, which serve every network. Threads take frames in turn."""

from gmac_core.decoder.radio.model import EMPTY, AssumedPaths, Findings
from gmac_core.decoder.radio.pulses import REACH
from gmac_core.decoder.radio.tuned import signals
from gmac_core.decoder.radio.tuned.denoise import denoise
from gmac_core.decoder.radio.tuned.screen import screen
from gmac_core.decoder.radio.tuned.spreading import despread, spread, tune
from gmac_core.decoder.radio.tuned.workspace import (
    RadioTables,
    RadioWorkspace,
    allocate,
    lay_out,
    with_blocks,
)
from gmac_core.decoder.rules import GainPrior
from gmac_core.decoder.soft import Soft
from gmac_core.decoder.threads import Threads
from gmac_core.kernels.atomic import claim
from gmac_core.kernels.jit import kernel, step
from gmac_core.kernels.rows import row_of
from gmac_core.kernels.simd import LANES, load, total, zeros
from gmac_core.network.model import Network
from gmac_core.units import Array


class TunedSweeper:
    """Sweeps `frames` frames side by side with numba, for the structured codebooks."""

    def __init__(self, network: Network, frames: int, seats: int, threads: Threads) -> None:
        self._tables = lay_out(network, seats + frames)  # each thread screens in a spare seat
        self._work = allocate(self._tables, frames, seats)
        self._threads, self._shape = threads, (frames, seats)

    def start(self, frames: Array, paths: AssumedPaths) -> None:
        received, plane = self._work.received[:, REACH:], self._tables.plane
        received[:, : frames.shape[1]] = frames.real
        received[:, plane : plane + frames.shape[1]] = frames.imag
        self._tables.devices[:] = EMPTY
        self._work.live[:] = False
        self.found = Findings.blank(*self._shape)
        self._cancel(paths)

    def move(self, paths: AssumedPaths) -> None:
        changed = paths.devices != self._tables.devices[: len(paths.devices)]
        self._work.live[:, changed] = self.found.sums[:, changed] = 0
        self._cancel(paths)

    def sweep(self, prior: GainPrior, soft: Soft | None = None) -> Array:
        self._run(_sweep, prior, soft)
        return self._work.variance[:, 0].copy()

    def measure(self, seats: Array) -> None:
        self._run(_measure, seats)

    def screen(self, devices: Array, pulse: Array, levels: Array, prior: GainPrior) -> Array:
        return screen(self._tables, self._work, self._threads, devices, pulse, levels, prior)

    def _cancel(self, paths: AssumedPaths) -> None:
        self._paths, self._work = paths, with_blocks(self._work, len(paths.taps))
        self._tables.devices[: len(paths.devices)] = paths.devices
        _tune(self._tables, paths)
        self._run(_cancel)

    def _run(self, kernel: object, *arguments: object) -> None:
        state = self._tables, self._work, self._paths, self.found
        self._threads.share(kernel, self._shape[0], *state, *arguments)


@kernel
def _tune(tables: RadioTables, paths: AssumedPaths) -> None:
    for seat in paths.order:
        tune(tables, seat, paths.frequency[seat])


@kernel
def _cancel(
    tables: RadioTables,
    frames: RadioWorkspace,
    paths: AssumedPaths,
    findings: Findings,
    thread: int,
    taken: Array,
) -> None:
    """Build each residual anew from y and x. The old one serves for the Onsager terms."""
    row = claim(taken)
    while row < len(frames.live):
        work, found = row_of(frames, row), row_of(findings, row)
        signals.copy(work.residual, work.seen[1])
        signals.copy(work.received, work.residual)
        for block in range(len(paths.taps)):
            signals.clear(work.onsager[block])
            signals.clear(work.change)
            is_live = False
            for seat in paths.order[paths.edges[block] : paths.edges[block + 1]]:
                if work.live[seat]:
                    signals.copy(work.estimate[seat], work.section)
                    spread(tables, work, seat, work.change)
                    is_live = True
                else:
                    signals.clear(work.estimate[seat])
            if is_live:
                noise = signals.look(tables, paths.taps[block, 0], work.seen[1], work.seen[0])
                _subtract(tables, work, paths, found, block, noise)
        work.variance[0] = signals.power(tables, work.residual)
        row = claim(taken)


@kernel
def _sweep(
    tables: RadioTables,
    frames: RadioWorkspace,
    paths: AssumedPaths,
    findings: Findings,
    prior: GainPrior,
    beliefs: Soft | None,
    thread: int,
    taken: Array,
) -> None:
    row = claim(taken)
    while row < len(frames.live):
        work, found, soft = row_of(frames, row), row_of(findings, row), row_of(beliefs, row)
        for block in range(len(paths.taps)):
            noise = 0.0
            for seat in paths.order[paths.edges[block] : paths.edges[block + 1]]:
                if not _is_due(soft, seat):
                    continue
                if noise == 0:
                    noise = signals.look(tables, paths.taps[block, 0], work.residual, work.seen[0])
                    signals.clear(work.change)
                despread(tables, work, seat, work.seen[0])
                if denoise(tables, work, found, soft, seat, prior, paths.levels[seat], noise):
                    spread(tables, work, seat, work.change)
            if noise > 0:
                _subtract(tables, work, paths, found, block, noise)
        work.variance[0] = signals.power(tables, work.residual)
        row = claim(taken)


@kernel
def _measure(
    tables: RadioTables,
    frames: RadioWorkspace,
    paths: AssumedPaths,
    findings: Findings,
    wanted: Array,
    thread: int,
    taken: Array,
) -> None:
    filters = paths.taps.shape[1]
    row = claim(taken)
    while row < len(frames.live):
        work, found = row_of(frames, row), row_of(findings, row)
        for block in range(len(paths.taps)):
            is_filtered = False
            for seat in paths.order[paths.edges[block] : paths.edges[block + 1]]:
                if wanted[seat] and work.live[seat]:
                    if not is_filtered:
                        _filter_derivatives(tables, work, paths.taps[block])
                        is_filtered = True
                    _measure_seat(tables, work, found, seat, filters)
        row = claim(taken)


@step
def _is_due(soft: Soft | None, seat: int) -> bool:
    if soft is None:
        return True
    return soft.due[seat]


@step
def _subtract(
    tables: RadioTables,
    work: RadioWorkspace,
    paths: AssumedPaths,
    found: Findings,
    block: int,
    noise: float,
) -> None:
    """Take a block's change out of the residual, and renew its Onsager term."""
    variance = 0.0
    for seat in paths.order[paths.edges[block] : paths.edges[block + 1]]:
        variance += found.sums[seat, -1]
    signals.scatter_tail(tables, work.change)
    factor = variance / (noise * tables.chips)
    signals.swap_onsager(tables, work.seen[0], factor, work.onsager[block], work.change)
    signals.convolve(tables, paths.taps[block, 0], 1, work.change, work.residual, 1.0)


@step
def _filter_derivatives(tables: RadioTables, work: RadioWorkspace, taps: Array) -> None:
    for row in range(len(taps)):
        signals.convolve(tables, taps[row], -1, work.residual, work.seen[row], 0.0)
        if row == 0:
            signals.ramp(tables, work.seen[0])
        signals.gather_tail(tables, work.seen[row])


@step
def _measure_seat(
    tables: RadioTables, work: RadioWorkspace, found: Findings, seat: int, filters: int
) -> None:
    """Note a device's likeliest message, its energy and its gradient."""
    estimate, peak = work.estimate[seat], 0.0
    for message in range(tables.codewords):
        size = estimate[message] ** 2 + estimate[message + tables.unit] ** 2
        if size > peak:
            peak, found.best[seat] = size, message
    found.energy[seat] = _dot(estimate, estimate)
    for row in range(filters):
        despread(tables, work, seat, work.seen[row])
        found.gradient[row, seat] = _dot(estimate, work.section)


@step
def _dot(left: Array, right: Array) -> float:
    sums = lanes = zeros(LANES)
    for i in range(0, len(left), LANES):
        sums += load(left, i, lanes) * load(right, i, lanes)
    return total(sums)

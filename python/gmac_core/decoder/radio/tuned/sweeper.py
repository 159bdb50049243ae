"""The tuned sweeper and its three kernels, which serve every network."""

import numpy as np

from gmac_core.decoder.radio.model import AssumedPaths, Findings, sums_of
from gmac_core.decoder.radio.pulses import REACH
from gmac_core.decoder.radio.tuned import signals
from gmac_core.decoder.radio.tuned.denoise import denoise
from gmac_core.decoder.radio.tuned.spreading import despread, spread, tune
from gmac_core.decoder.radio.tuned.workspace import (
    RadioTables,
    RadioWorkspace,
    allocate,
    lay_out,
    rows_of,
)
from gmac_core.decoder.rules import GainPrior, Sums
from gmac_core.kernels.jit import kernel, step
from gmac_core.kernels.simd import LANES, load, total, zeros
from gmac_core.network.model import Network
from gmac_core.units import Array


class TunedSweeper:
    """Sweeps one frame at a time with numba, for the structured codebooks."""

    def __init__(self, network: Network) -> None:
        self._tables = lay_out(network)
        self._work = allocate(self._tables)

    def start(self, frame: Array, paths: AssumedPaths) -> None:
        self._paths, self._found = paths, Findings.blank(len(paths.order))
        self._onsager = rows_of(len(paths.taps), self._tables.tail)
        _start(self._tables, self._work, paths, frame)

    def sweep(self, prior: GainPrior) -> Sums:
        sums = np.zeros(6)
        _sweep(self._tables, self._work, self._paths, self._found, self._onsager, prior, sums)
        return sums_of(float(sums[0]), sums[1:], self._tables.chips)

    def findings(self) -> Findings:
        _finish(self._tables, self._work, self._paths, self._found)
        return self._found


@kernel
def _start(tables: RadioTables, work: RadioWorkspace, paths: AssumedPaths, frame: Array) -> None:
    for t in range(tables.chips):
        work.residual[REACH + t] = frame[t].real
        work.residual[REACH + t + tables.plane] = frame[t].imag
    for device in range(len(paths.order)):
        signals.clear(work.estimate[device])
        work.live[device] = False
        tune(tables, work, device, paths.frequency[device])


@kernel
def _sweep(
    tables: RadioTables,
    work: RadioWorkspace,
    paths: AssumedPaths,
    found: Findings,
    onsager: Array,
    prior: GainPrior,
    sums: Array,
) -> None:
    seen = work.seen[0]
    for block in range(len(paths.taps)):
        pulse, before = paths.taps[block, 0], sums[-1]
        signals.convolve(tables, pulse, -1, work.residual, seen, 0.0)
        signals.gather_tail(tables, seen)
        noise = signals.noise(tables, seen)
        signals.clear(work.change)
        for device in paths.order[paths.edges[block] : paths.edges[block + 1]]:
            despread(tables, work, device, seen)
            if denoise(tables, work, found, sums[1:], device, prior, paths.levels[device], noise):
                spread(tables, work, device, work.change)
        signals.scatter_tail(tables, work.change)
        factor = (sums[-1] - before) / (noise * tables.chips)
        signals.swap_onsager(tables, seen, factor, onsager[block], work.change)
        signals.convolve(tables, pulse, 1, work.change, work.residual, 1.0)
    sums[0] = signals.power(tables, work.residual)


@kernel
def _finish(
    tables: RadioTables, work: RadioWorkspace, paths: AssumedPaths, found: Findings
) -> None:
    for block in range(len(paths.taps)):
        for row in range(3):
            signals.convolve(tables, paths.taps[block, row], -1, work.residual, work.seen[row], 0.0)
        signals.ramp(tables, work.seen[0])
        for row in range(3):
            signals.gather_tail(tables, work.seen[row])
        for device in paths.order[paths.edges[block] : paths.edges[block + 1]]:
            if work.live[device]:
                _measure(tables, work, found, device)


@step
def _measure(tables: RadioTables, work: RadioWorkspace, found: Findings, device: int) -> None:
    """Note a device's likeliest message, its energy and its gradient."""
    estimate, peak = work.estimate[device], 0.0
    for message in range(tables.codewords):
        size = estimate[message] ** 2 + estimate[message + tables.unit] ** 2
        if size > peak:
            peak, found.best[device] = size, message
    found.energy[device] = _dot(estimate, estimate)
    for row in range(3):
        despread(tables, work, device, work.seen[row])
        found.gradient[row, device] = _dot(estimate, work.section)


@step
def _dot(left: Array, right: Array) -> float:
    sums = lanes = zeros(LANES)
    for i in range(0, len(left), LANES):
        sums += load(left, i, lanes) * load(right, i, lanes)
    return total(sums)

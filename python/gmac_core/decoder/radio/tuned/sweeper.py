"""The tuned sweeper and its three kernels, which serve every network."""

import numpy as np

from gmac_core.decoder.radio.model import Belief, Findings, Paths, Sums
from gmac_core.decoder.radio.pulses import REACH
from gmac_core.decoder.radio.tuned.denoise import denoise
from gmac_core.decoder.radio.tuned.signals import convolve, power, skew, swap_onsager
from gmac_core.decoder.radio.tuned.spreading import despread, spread, tune
from gmac_core.decoder.radio.tuned.workspace import Tables, Workspace, allocate, lay_out
from gmac_core.kernels.jit import kernel, step
from gmac_core.kernels.simd import LANES, aligned_zeros, load, store, total, zeros
from gmac_core.network.model import Network
from gmac_core.units import Array


class TunedSweeper:
    """Sweeps one frame at a time with numba, for the structured codebooks."""

    def __init__(self, network: Network) -> None:
        self._tables = lay_out(network)
        self._work = allocate(self._tables)

    def start(self, frame: Array, paths: Paths) -> None:
        self._paths, self._found = paths, Findings.blank(len(paths.order))
        signals = len(paths.taps), len(self._work.residual)
        self._onsager = aligned_zeros(signals[0] * signals[1]).reshape(signals)
        _start(self._tables, self._work, paths, frame)

    def sweep(self, belief: Belief) -> Sums:
        sums = np.zeros(len(Sums._fields))
        _sweep(self._tables, self._work, self._paths, self._found, self._onsager, belief, sums)
        return Sums(*sums.tolist())

    def findings(self) -> Findings:
        _finish(self._tables, self._work, self._paths, self._found)
        return self._found


@kernel
def _start(tables: Tables, work: Workspace, paths: Paths, frame: Array) -> None:
    for t in range(tables.chips):
        work.residual[REACH + t] = frame[t].real
        work.residual[REACH + t + tables.plane] = frame[t].imag
    for device in range(len(paths.order)):
        _clear(work.estimate[device])
        tune(tables, work, device, paths.frequency[device])


@kernel
def _sweep(
    tables: Tables,
    work: Workspace,
    paths: Paths,
    found: Findings,
    onsager: Array,
    belief: Belief,
    sums: Array,
) -> None:
    seen = work.seen[0]
    for block in range(len(paths.taps)):
        pulse, before = paths.taps[block, 0], sums[-1]
        convolve(tables, pulse, -1, work.residual, seen, 0.0)
        noise = power(tables, seen)
        _clear(work.change)
        for device in paths.order[paths.edges[block] : paths.edges[block + 1]]:
            despread(tables, work, device, seen)
            denoise(tables, work, found, sums[1:], device, belief, paths.levels[device], noise)
            spread(tables, work, device, work.change)
        factor = (sums[-1] - before) / (noise * tables.chips)
        swap_onsager(tables, seen, factor, onsager[block], work.change)
        convolve(tables, pulse, 1, work.change, work.residual, 1.0)
    sums[0] = power(tables, work.residual)


@kernel
def _finish(tables: Tables, work: Workspace, paths: Paths, found: Findings) -> None:
    for block in range(len(paths.taps)):
        for row in range(3):
            convolve(tables, paths.taps[block, row], -1, work.residual, work.seen[row], 0.0)
        block_skew = skew(tables, work.seen[0]) / power(tables, work.seen[0])
        for device in paths.order[paths.edges[block] : paths.edges[block + 1]]:
            found.skew[device] = block_skew
            _decide(tables, work, found, device)
            _clear(work.change)
            spread(tables, work, device, work.change)
            _measure(tables, work, found, device)


@step
def _decide(tables: Tables, work: Workspace, found: Findings, device: int) -> None:
    """Note a device's likeliest message and its energy, and put its x in the section."""
    estimate, energy, peak = work.estimate[device], 0.0, 0.0
    for i in range(0, len(estimate), LANES):
        store(work.section, i, load(estimate, i, zeros(LANES)))
    for message in range(tables.codewords):
        size = estimate[message] ** 2 + estimate[message + tables.unit] ** 2
        energy += size
        if size > peak:
            peak, found.best[device] = size, message
    found.energy[device] = energy


@step
def _measure(tables: Tables, work: Workspace, found: Findings, device: int) -> None:
    """Correlate the derivatives of the waveform in `work.change` with the residual."""
    by_delay = by_shape = by_frequency = lanes = zeros(LANES)
    seen, delayed, shaped = work.seen[0], work.seen[1], work.seen[2]
    for t in range(0, tables.padded, LANES):
        i, j = REACH + t, REACH + t + tables.plane
        real, imaginary = load(work.change, i, lanes), load(work.change, j, lanes)
        by_delay += real * load(delayed, i, lanes) + imaginary * load(delayed, j, lanes)
        by_shape += real * load(shaped, i, lanes) + imaginary * load(shaped, j, lanes)
        across = real * load(seen, j, lanes) - imaginary * load(seen, i, lanes)
        by_frequency += across * load(tables.time, t, lanes)
    found.gradient[0, device], found.gradient[1, device] = total(by_delay), total(by_shape)
    found.gradient[2, device] = total(by_frequency)


@step
def _clear(floats: Array) -> None:
    for i in range(0, len(floats), LANES):
        store(floats, i, zeros(LANES))

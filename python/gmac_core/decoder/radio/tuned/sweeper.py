"""`TunedSweeper`: the radio sweeps in numba, compiled once for every network."""

from typing import Any

from gmac_core.decoder.radio.antennas import antenna_weights
from gmac_core.decoder.radio.model import EMPTY, AssumedPaths, Findings
from gmac_core.decoder.radio.pulses import REACH
from gmac_core.decoder.radio.screening import Screen
from gmac_core.decoder.radio.tuned import blocks
from gmac_core.decoder.radio.tuned.screen import ScreenScratch, run_screen
from gmac_core.decoder.radio.tuned.tables import lay_out
from gmac_core.decoder.radio.tuned.waveforms import Waveforms
from gmac_core.decoder.radio.tuned.workspace import NOTHING, allocate, with_blocks
from gmac_core.decoder.rules import GainPrior
from gmac_core.decoder.soft import Soft
from gmac_core.decoder.threads import Threads
from gmac_core.network.model import Network
from gmac_core.units import Array


class TunedSweeper:
    """The `Sweeper` for the structured codebooks. It keeps its memory while shapes stay."""

    def __init__(self, network: Network, threads: Threads) -> None:
        self._tables, self._threads = lay_out(network), threads
        self._shape: tuple[int, ...] = ()

    def start(self, frames: Array, paths: AssumedPaths) -> None:
        shape = *frames.shape[:2], len(paths.devices)
        if shape != self._shape:
            self._shape, self._work = shape, allocate(self._tables, *shape)
            self._waveforms = Waveforms(self._tables, len(paths.devices))
            self._scratch = ScreenScratch.of(self._tables, self._work.residual, self._threads.count)
        received, plane = self._work.received[..., REACH:], self._tables.plane
        received[..., : frames.shape[-1]] = frames.real
        received[..., plane : plane + frames.shape[-1]] = frames.imag
        self._work.held[:] = NOTHING
        self.found = Findings.blank(*shape)
        self._cancel(paths)

    def move(self, paths: AssumedPaths) -> None:
        changed = (paths.devices != self._state.paths.devices) | (paths.devices == EMPTY)
        self._work.held[:, changed], self.found.sums[:, changed] = NOTHING, 0
        self._cancel(paths)

    def sweep(self, prior: GainPrior, shares: Array, soft: Soft | None = None) -> Array:
        self._run(blocks.sweep, prior, shares, antenna_weights(shares), soft)
        return self.variance

    @property
    def variance(self) -> Array:
        return self._work.variance.copy()

    def measure(self, seats: Array) -> None:
        self._run(blocks.measure, seats)

    def residual(self, frame: int) -> Array:
        signals, chips = self._work.residual[frame, :, REACH:], self._tables.chips
        return signals[:, :chips] + 1j * signals[:, self._tables.plane :][:, :chips]

    def screen(self, job: Screen) -> Array:
        return run_screen(self._tables, self._work.residual, self._scratch, self._threads, job)

    def _cancel(self, paths: AssumedPaths) -> None:
        self._work = with_blocks(self._work, len(paths.taps))
        self._waveforms.tune(paths)
        grids = self._waveforms.grids
        self._state = blocks.LiveState(self._tables, self._work, self.found, paths, grids)
        self._run(blocks.cancel)

    def _run(self, kernel: Any, *arguments: Any) -> None:
        self._threads.share(kernel, self._shape[0], self._state, *arguments)

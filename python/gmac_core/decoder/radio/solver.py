"""The radio solver in NumPy: the AMP loop on a `ReferenceSweeper`, one frame after the other."""

from typing import NamedTuple

import numpy as np

from gmac_core.decoder.loop import converge
from gmac_core.decoder.radio.model import AssumedPaths
from gmac_core.decoder.radio.outcome import Solved
from gmac_core.decoder.radio.reference import ReferenceSweeper
from gmac_core.decoder.radio.screening import Screen
from gmac_core.decoder.radio.sums import FrameState, assume_shares, keep_result, summed
from gmac_core.decoder.rules import GainPrior, Rules, Sums
from gmac_core.kernels.rows import row_of
from gmac_core.network.model import Network
from gmac_core.units import Array


class ReferenceRadioSolver:
    """The `RadioSolver` for any codebook."""

    def __init__(self, network: Network) -> None:
        self._sweeper = ReferenceSweeper(network)

    def solve(
        self, frames: Array, paths: AssumedPaths, rules: Rules, prior: GainPrior, shares: Array
    ) -> Solved:
        sweeper, out = self._sweeper, Solved.blank(frames, len(paths.devices), shares)
        for row, frame in enumerate(frames):
            sweeper.start(frame[None], paths)
            decoding = _SweptFrame(sweeper, paths.levels, shares, row_of(out.states, row))
            out.iterations[row] = converge(decoding, rules, prior)
            sweeper.measure(np.ones(len(paths.devices), np.bool_))
            for rows, (values,) in zip(out.findings, sweeper.found, strict=True):
                rows[row] = values
            out.residuals[row], out.variances[row] = sweeper.residual[0], sweeper.variance[0]
        return out

    def screen(self, residual: Array, paths: AssumedPaths, job: Screen) -> Array:
        self._sweeper.start(residual[None], paths)
        return self._sweeper.screen(job)

    def close(self) -> None:
        """There are no threads to end."""


class _SweptFrame(NamedTuple):
    """A sweeper's one frame, as the loop's `Decoding`."""

    sweeper: ReferenceSweeper
    levels: Array
    remembered: Array
    state: FrameState

    def sweep(self, prior: GainPrior, temperature: float, live: bool) -> Sums:
        assume_shares(self.state)
        (variance,) = self.sweeper.sweep(prior, self.state.assumed)
        (seats,), chips = self.sweeper.found.sums, self.sweeper.residual.shape[-1]
        return summed(self.state, seats, self.levels, variance, chips, prior, self.remembered)

    def is_finished(self, at_rest: bool, prior: GainPrior, sums: Sums) -> bool:
        return at_rest

    def keep(self, chosen: bool, prior: GainPrior, sums: Sums) -> None:
        if chosen:
            keep_result(self.state, prior, sums)

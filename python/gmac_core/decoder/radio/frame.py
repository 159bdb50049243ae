"""One radio frame through the AMP loop, with the devices' paths held fixed."""

from typing import NamedTuple

import numpy as np

from gmac_core.decoder.loop import converge
from gmac_core.decoder.radio.model import AssumedPaths, Findings, Sweeper
from gmac_core.decoder.rules import GainPrior, Rules, Sums
from gmac_core.kernels.rows import row_of
from gmac_core.units import Array


class Outcome(NamedTuple):
    """Where the loop left a frame."""

    findings: Findings
    prior: GainPrior
    sums: Sums
    iterations: int


def decode_frame(
    sweeper: Sweeper, frame: Array, paths: AssumedPaths, rules: Rules, prior: GainPrior
) -> Outcome:
    """Run AMP on a frame, complex64 (n,) with a mean power of 1, from `prior` on."""
    sweeper.start(frame[None], paths)
    decoding = _RadioFrame(sweeper, len(frame))
    iterations = int(converge(decoding, rules, prior))
    sweeper.measure(np.ones(len(paths.devices), np.bool_))
    return Outcome(row_of(sweeper.found, 0), *decoding.kept, iterations)


class _RadioFrame:
    """A sweeper's one frame, as the loop's `Decoding`."""

    def __init__(self, sweeper: Sweeper, chips: int) -> None:
        self._sweeper, self._chips = sweeper, chips

    def sweep(self, prior: GainPrior, temperature: float, live: bool) -> Sums:
        residual = float(self._sweeper.sweep(prior)[0])
        # Devices count alike in these sums, so that a strong one does not rule.
        sums = self._sweeper.found.sums[0].sum(axis=0)
        correlation, excess, active, doubt, variance = sums.tolist()
        noise = residual - variance / self._chips
        return Sums(residual, doubt / self._chips, noise, correlation, active, excess, active)

    def is_finished(self, at_rest: bool, prior: GainPrior, sums: Sums) -> bool:
        return at_rest

    def keep(self, chosen: bool, prior: GainPrior, sums: Sums) -> None:
        if chosen:
            self.kept = prior, sums

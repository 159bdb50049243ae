"""One radio frame through the AMP loop, with the devices' paths held fixed."""

from typing import NamedTuple

from gmac_core.decoder.loop import converge
from gmac_core.decoder.radio.model import AssumedPaths, Findings, Sweeper
from gmac_core.decoder.rules import GainPrior, Rules, Sums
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
    sweeper.start(frame, paths)
    decoding = _RadioFrame(sweeper)
    iterations = int(converge(decoding, rules, prior))
    return Outcome(*decoding.kept, iterations)


class _RadioFrame:
    """A sweeper's frame, as the loop's `Decoding`."""

    def __init__(self, sweeper: Sweeper) -> None:
        self._sweeper = sweeper

    def sweep(self, prior: GainPrior, temperature: float, live: bool) -> Sums:
        return self._sweeper.sweep(prior)

    def is_finished(self, at_rest: bool, prior: GainPrior, sums: Sums) -> bool:
        return at_rest

    def keep(self, chosen: bool, prior: GainPrior, sums: Sums) -> None:
        if chosen:
            self.kept = self._sweeper.findings(), prior, sums

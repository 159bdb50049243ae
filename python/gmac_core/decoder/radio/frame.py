"""One radio frame through the AMP loop, with the devices' paths held fixed."""

from typing import NamedTuple

import numpy as np

from gmac_core.decoder.aliases import alternating_line
from gmac_core.decoder.loop import converge
from gmac_core.decoder.radio.antennas import antenna_weights, as_one_antenna, learned_shares
from gmac_core.decoder.radio.model import AssumedPaths, Findings, Sweeper
from gmac_core.decoder.rules import RESIDUAL_FLOOR, GainPrior, Rules, Sums
from gmac_core.kernels.rows import row_of
from gmac_core.units import Array


class Outcome(NamedTuple):
    """Where the loop left a frame. Its peaks are as on one antenna."""

    findings: Findings
    prior: GainPrior
    sums: Sums
    iterations: int
    line: float  # the strongest `alternating_line` of any antenna
    received: Array  # (D,) the energy of each device's best codeword, on a typical antenna
    shares: Array  # (A,) as in `antennas`
    noise: Array  # (A,) the part of each antenna's τ that no device explains


def decode_frame(
    sweeper: Sweeper,
    frame: Array,
    paths: AssumedPaths,
    rules: Rules,
    prior: GainPrior,
    shares: Array,
) -> Outcome:
    """Run AMP on a frame, complex64 (A, n) with a mean power of 1, from `prior` and `shares` on."""
    sweeper.start(frame[None], paths)
    decoding = _RadioFrame(sweeper, paths.levels, frame.shape[1], shares)
    iterations = int(converge(decoding, rules, prior))
    sweeper.measure(np.ones(len(paths.devices), np.bool_))

    found, weights = row_of(sweeper.found, 0), antenna_weights(decoding.assumed)
    received = (found.power - weights.sum() * found.noise) / (weights @ decoding.assumed**2)
    received = np.maximum(received, RESIDUAL_FLOOR * found.noise)
    for peaks in (found.power, found.runner_up) if len(shares) > 1 else ():
        peaks[:] = as_one_antenna(peaks / found.noise, weights.sum()) * found.noise
    plain = (decoding.noise / sweeper.variance[0])[:, None]  # less the Onsager term
    line = max(map(alternating_line, frame, sweeper.residual(0) * plain))
    return Outcome(
        found, *decoding.kept, iterations, line, received, decoding.shares, decoding.noise
    )


class _RadioFrame:
    """A sweeper's one frame, as the loop's `Decoding`. It learns the antennas' shares itself."""

    def __init__(self, sweeper: Sweeper, levels: Array, chips: int, shares: Array) -> None:
        self._sweeper, self._chips = sweeper, chips
        self._remembered = self.shares = shares
        # Devices count alike in the sums, so that a strong one does not rule.
        self._scales = levels ** -np.array([1, 2, 0, 0, 0])[:, None]

    def sweep(self, prior: GainPrior, temperature: float, live: bool) -> Sums:
        self.assumed = shares = self.shares
        (residual,) = self._sweeper.sweep(prior, shares)
        sums = np.einsum("dak,kd->ka", self._sweeper.found.sums[0], self._scales)
        correlation, excess, (active, *_), doubt, variance = sums
        self.noise = residual - variance / self._chips
        if len(shares) > 1:
            self.shares = learned_shares(self._remembered, excess, prior.gain**2 + prior.spread)
        count, powers = len(shares), shares**2
        return Sums(
            residual=residual.sum() / count,
            doubt=doubt.sum() / (count * self._chips),
            noise=self.noise.sum() / count,
            correlation=correlation @ shares / count,
            energy=active,
            excess=excess @ powers / (powers @ powers),
            active=active,
        )

    def is_finished(self, at_rest: bool, prior: GainPrior, sums: Sums) -> bool:
        return at_rest

    def keep(self, chosen: bool, prior: GainPrior, sums: Sums) -> None:
        if chosen:
            self.kept = prior, sums

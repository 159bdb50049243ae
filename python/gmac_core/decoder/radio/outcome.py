"""Where the AMP loop leaves a radio frame, with the devices' paths held fixed."""

from typing import NamedTuple, Protocol

import numpy as np

from gmac_core.decoder.aliases import alternating_line
from gmac_core.decoder.radio.antennas import as_one_antenna
from gmac_core.decoder.radio.model import AssumedPaths, Findings
from gmac_core.decoder.radio.screening import Screen
from gmac_core.decoder.radio.sums import FrameState
from gmac_core.decoder.rules import RESIDUAL_FLOOR, GainPrior, Rules, Sums
from gmac_core.kernels.rows import row_of
from gmac_core.units import Array


class Solved(NamedTuple):
    """What a solver leaves of some frames. Each array has a first axis of frames."""

    findings: Findings
    states: FrameState
    iterations: Array
    residuals: Array  # complex64 (A, n)
    variances: Array  # (A,) τ

    @classmethod
    def blank(cls, frames: Array, seats: int, shares: Array) -> "Solved":
        """Return room for what these frames will give."""
        count, antennas, _ = frames.shape
        found, states = Findings.blank(count, antennas, seats), FrameState.blank(count, shares)
        iterations, variances = np.zeros(count, np.int64), np.zeros((count, antennas))
        return cls(found, states, iterations, np.empty_like(frames), variances)


class RadioSolver(Protocol):
    """One implementation of the AMP loop on a radio channel."""

    def solve(
        self, frames: Array, paths: AssumedPaths, rules: Rules, prior: GainPrior, shares: Array
    ) -> Solved:
        """Decode scaled frames, complex64 (frames, A, n), each from `prior` and `shares` on."""

    def screen(self, residual: Array, paths: AssumedPaths, job: Screen) -> Array:
        """Return what `Sweeper.screen` finds in one frame's residual."""

    def close(self) -> None:
        """End any threads."""


class Outcome(NamedTuple):
    """One solved frame. Its peaks are as on one antenna."""

    findings: Findings
    prior: GainPrior
    sums: Sums
    iterations: int
    residual: Array  # complex64 (A, n)
    line: float  # the strongest `alternating_line` of any antenna
    received: Array  # (D,) the energy of each device's best codeword, on a typical antenna
    shares: Array  # (A,) as in `antennas`
    noise: Array  # (A,) the part of each antenna's τ that no device explains


def outcome_of(solved: Solved, row: int, frame: Array) -> Outcome:
    """Return one of the solved frames, given its samples."""
    found, state = row_of(solved.findings, row), row_of(solved.states, row)
    antennas, residual = state.weights.sum(), solved.residuals[row]
    variance = solved.variances[row]
    worth = state.weights @ (state.assumed**2 / variance) * variance.sum() / len(variance)
    received = (found.power - antennas * found.noise) / worth
    received = np.maximum(received, RESIDUAL_FLOOR * found.noise)
    for peaks in (found.power, found.runner_up) if len(frame) > 1 else ():
        peaks[:] = as_one_antenna(peaks / found.noise, antennas) * found.noise
    plain = (state.noise / variance).astype(np.float32)  # less the Onsager term
    line = max(map(alternating_line, frame, residual * plain[:, None]))
    kept, split = state.kept.tolist(), len(GainPrior._fields)
    prior, sums, iterations = GainPrior(*kept[:split]), Sums(*kept[split:]), solved.iterations[row]
    return Outcome(
        found, prior, sums, int(iterations), residual, line, received, state.shares, state.noise
    )

"""Attempts at a radio frame: decode it with the tracks held fixed, judge it, and learn from it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gmac_core import units
from gmac_core.decoder.radio import start
from gmac_core.decoder.radio.antennas import ScaledFrame, combining_loss, shares_of
from gmac_core.decoder.radio.model import AssumedPaths
from gmac_core.decoder.radio.outcome import Outcome, RadioSolver, outcome_of
from gmac_core.decoder.radio.schedule import paths_of
from gmac_core.decoder.radio.tracker import Tracks
from gmac_core.decoder.radio.verdict import RadioVerdict, judge
from gmac_core.network.model import Network, amplitudes
from gmac_core.units import Array

# Another attempt is made if better paths would take this share out of the residual. A frame that
# was decoded needs more, and is left alone if its devices are already modelled this closely.
_WORTH_IF_FAILED = 0.02
_WORTH_IF_OK = 0.1
_CLOSE_ENOUGH = 0.02
# Assumed paths are out of date once they miss this share of any one sender's energy.
_OUTDATED = 0.05
_LEVEL_JUMP = 3.0  # dB


class FrameBeliefs(NamedTuple):
    """What one frame hands to the next."""

    tracks: Tracks
    load: float  # the share of devices that are expected
    energies: Array  # the square of each antenna's share
    suspicion: float  # as in `RadioVerdict`


class Assumptions(NamedTuple):
    """The beliefs that an attempt is made with, and the paths that follow from them."""

    beliefs: FrameBeliefs
    paths: AssumedPaths


class Attempt(NamedTuple):
    """One attempt at a frame."""

    frame: ScaledFrame
    assumed: Assumptions
    outcome: Outcome
    sweeps: int  # of this attempt and all earlier ones
    before: FrameBeliefs  # what the frames before this one taught
    verdict: RadioVerdict
    power: Array  # (D,) in dB over each device's target at a gain of 1
    tracks: Tracks  # those of `before`, with what the attempt taught
    is_worth_repeating: bool  # whether that would change the result
    is_outdated: bool  # whether the next frames should no longer be decoded with `assumed`


class AttemptMaker:
    """Makes attempts with a solver. It remembers nothing."""

    def __init__(self, network: Network, solver: RadioSolver, max_iterations: int) -> None:
        self.network, self.solver, self._targets = network, solver, amplitudes(network)
        self._rules = start.rules_of(network, max_iterations)

    def assume(self, beliefs: FrameBeliefs) -> Assumptions:
        """Return the assumptions for attempts with these beliefs."""
        return Assumptions(beliefs, paths_of(beliefs.tracks, self._targets))

    def solve(
        self, frames: Sequence[ScaledFrame], assumed: Assumptions, spent: int = 0
    ) -> list[Outcome]:
        """Decode frames on the same antennas side by side, after `spent` sweeps on each."""
        samples = np.array([frame.samples for frame in frames])
        shares = shares_of(assumed.beliefs.energies[frames[0].antennas])
        # Dead antennas add nothing to what the devices need, but dilute what is typical.
        loss = combining_loss(len(shares) ** 2 / (shares**4).sum()) / len(shares)
        rules = self._rules._replace(
            max_iterations=self._rules.max_iterations - spent,
            detectable=self._rules.detectable * math.sqrt(loss),
        )
        prior = start.first_prior(self.network, rules, assumed.beliefs.load, loss)
        solved = self.solver.solve(samples, assumed.paths, rules, prior, shares)
        return [outcome_of(solved, row, frame) for row, frame in enumerate(samples)]

    def conclude(
        self,
        frame: ScaledFrame,
        assumed: Assumptions,
        outcome: Outcome,
        before: FrameBeliefs,
        spent: int = 0,
    ) -> Attempt:
        """Return the attempt that had this outcome."""
        verdict, used = judge(self.network, outcome, before.suspicion), assumed.beliefs.tracks
        power = units.to_db(outcome.received / assumed.paths.levels**2) + used.level.mean
        tracks, lessons = before.tracks, (False, False)
        if len(verdict.likely):
            # Every attempt updates the last frame's beliefs, so that this frame is counted once.
            tracks = tracks.updated(used, outcome.findings, verdict, power)
            lessons = _lessons(outcome, verdict, used, tracks)
        sweeps = spent + outcome.iterations
        return Attempt(frame, assumed, outcome, sweeps, before, verdict, power, tracks, *lessons)

    def sweeps_left(self, attempt: Attempt) -> int:
        """Return the sweeps that may still be spent on an attempt's frame."""
        return self._rules.max_iterations - attempt.sweeps

    def can_repeat(self, attempt: Attempt) -> bool:
        """Tell whether another attempt as long as this one fits into `max_iterations`."""
        return attempt.outcome.iterations <= self.sweeps_left(attempt)

    def repeat(self, last: Attempt, before: FrameBeliefs, tracks: Tracks) -> Attempt:
        """Return another attempt at the same frame, made with these tracks."""
        assumed = self.assume(before._replace(tracks=tracks))
        (outcome,) = self.solve([last.frame], assumed, last.sweeps)
        return self.conclude(last.frame, assumed, outcome, before, last.sweeps)


def _lessons(
    outcome: Outcome, verdict: RadioVerdict, used: Tracks, tracks: Tracks
) -> tuple[bool, bool]:
    """Tell whether an attempt is worth repeating, and whether its assumptions are out of date."""
    if (np.abs(tracks.level.mean - used.level.mean) > _LEVEL_JUMP).any():
        return True, True
    shares, energy = tracks.mismatch(used, verdict.likely), outcome.findings.energy
    mismatch, residual = energy[verdict.likely] @ shares, outcome.sums.residual
    residual *= outcome.residual.shape[1]
    least = _WORTH_IF_FAILED * residual
    worth = max(_WORTH_IF_OK * residual, _CLOSE_ENOUGH * energy.sum()) if verdict.ok else least
    return bool(mismatch > worth), bool(mismatch > least or shares.max() > _OUTDATED)

"""`FrameFollower`: what to try after the first attempt at a frame, and what to remember."""

import numpy as np

from gmac_core.decoder.aliases import ALIASED_FRAME
from gmac_core.decoder.radio import jumps, start
from gmac_core.decoder.radio.antennas import ScaledFrame, decorrelated
from gmac_core.decoder.radio.attempts import Assumptions, Attempt, AttemptMaker, FrameBeliefs
from gmac_core.decoder.radio.outcome import Outcome
from gmac_core.decoder.radio.tracker import Tracks
from gmac_core.units import Array

_MAX_REPEATS = 4
# Each frame that shows no device takes the antennas' shares this far back to equal ones, in case
# it is the trusted antenna that has died.
_FORGETTING = 0.05


class FrameFollower:
    """Takes frames in order, and carries the beliefs from each to the next."""

    def __init__(self, maker: AttemptMaker, antennas: int) -> None:
        self._maker, self._frames = maker, 0
        tracks = Tracks.unknown(maker.network.devices)
        self.beliefs = FrameBeliefs(tracks, start.HEAVY_LOAD, np.ones(antennas), ALIASED_FRAME)

    def follow(
        self, frame: ScaledFrame, assumed: Assumptions, outcome: Outcome
    ) -> tuple[Attempt, Attempt]:
        """Given the next frame's first outcome, return the first attempt at it and the last."""
        maker = self._maker
        first = maker.conclude(frame, assumed, outcome, self.beliefs)
        last = self._allowing_for_leavers(self._allowing_for_shared_noise(first))
        if jumps.is_due(self._frames):
            last = self._allowing_for_jumps(last)
        for _ in range(_MAX_REPEATS):
            if not (last.is_worth_repeating and maker.can_repeat(last)):
                break
            last = maker.repeat(last, last.before, last.tracks)

        verdict, load = last.verdict, last.before.load
        if maker.network.activity == "always" and verdict.ok:
            load = np.count_nonzero(verdict.present) / maker.network.devices
        tracks = last.tracks.aged(not verdict.ok and len(verdict.likely) > 0)
        energies = self._energies_after(last if last.frame is frame else first)
        self.beliefs = FrameBeliefs(tracks, load, energies, verdict.suspicion)
        self._frames += 1
        return first, last

    def _allowing_for_shared_noise(self, attempt: Attempt) -> Attempt:
        frame, before = decorrelated(attempt.frame, attempt.outcome.residual), attempt.before
        if frame is None:
            return attempt
        if not self._maker.sweeps_left(attempt):
            return attempt._replace(verdict=attempt.verdict._replace(ok=False))
        before = before._replace(energies=np.ones_like(before.energies))
        return self._maker.repeat(attempt._replace(frame=frame), before, before.tracks)

    def _allowing_for_leavers(self, attempt: Attempt) -> Attempt:
        """Try a failed frame of a full network again, as devices may have left the air."""
        if attempt.verdict.ok or attempt.assumed.beliefs.load < start.FULL_LOAD:
            return attempt
        before = attempt.before._replace(load=start.HEAVY_LOAD)
        if not self._maker.can_repeat(attempt):
            return attempt._replace(before=before)
        return self._maker.repeat(attempt, before, before.tracks)

    def _allowing_for_jumps(self, tracked: Attempt) -> Attempt:
        """Return this attempt or one without the doubted tracks, whichever leaves less."""
        maker, before = self._maker, tracked.before
        jumped = before.tracks.after_jump()
        doubted = jumps.doubted(maker, tracked, jumped)
        if not (doubted.any() and maker.can_repeat(tracked)):
            return tracked
        renewed = before.tracks.replaced(doubted, jumped)
        fresh = maker.repeat(tracked, before._replace(tracks=renewed), renewed)
        is_better = fresh.outcome.sums.residual < tracked.outcome.sums.residual
        is_better &= tracked.verdict.ok or fresh.verdict.ok  # two collapses tell nothing of tracks
        if not (is_better and doubted[fresh.verdict.likely].any()):
            return tracked._replace(sweeps=fresh.sweeps)
        # A device that neither attempt finds is silent, and keeps its track.
        silent = doubted.copy()
        silent[fresh.verdict.likely] = False
        return fresh._replace(
            before=before._replace(tracks=renewed.replaced(silent, before.tracks)),
            tracks=fresh.tracks.replaced(silent, before.tracks),
        )

    def _energies_after(self, attempt: Attempt) -> Array:
        energies = self.beliefs.energies.copy()
        if not attempt.verdict.measured:
            return energies + _FORGETTING * (1 - energies)
        energies[attempt.frame.antennas] = attempt.outcome.shares**2
        return energies

"""The radio engine: decode a frame with what is tracked, learn, and try again if that pays."""

import math
from typing import NamedTuple

import numpy as np

from gmac_core import units
from gmac_core.decoder.aliases import ALIASED_FRAME
from gmac_core.decoder.radio import jumps, start
from gmac_core.decoder.radio.antennas import combining_loss, shares_of
from gmac_core.decoder.radio.frame import Outcome, decode_frame
from gmac_core.decoder.radio.model import Sweeper
from gmac_core.decoder.radio.reference import ReferenceSweeper
from gmac_core.decoder.radio.schedule import paths_of
from gmac_core.decoder.radio.tracker import Tracks
from gmac_core.decoder.radio.tuned.sweeper import TunedSweeper
from gmac_core.decoder.radio.verdict import Verdict, judge
from gmac_core.decoder.result import Result
from gmac_core.decoder.rules import RESIDUAL_FLOOR
from gmac_core.decoder.threads import Threads
from gmac_core.network.frames import SILENT
from gmac_core.network.model import Network, amplitudes, complex_samples, frame_bits
from gmac_core.units import Array

_MAX_REPEATS = 4
# Another attempt is made if better paths would take this share out of the residual. A frame that
# was decoded needs more, and is left alone if its devices are already modelled this closely.
_WORTH_IF_FAILED = 0.02
_WORTH_IF_OK = 0.1
_CLOSE_ENOUGH = 0.02


class _Attempt(NamedTuple):
    outcome: Outcome
    verdict: Verdict
    power: Array  # (D,) in dB over each device's target at a gain of 1
    before: Tracks  # what was believed before this frame
    assumed: Tracks  # what the attempt was made with
    tracks: Tracks  # `before`, with what the attempt taught


class RadioEngine:
    """Decodes a radio network by BS-AMP, one frame after the other, as each teaches the next."""

    def __init__(self, network: Network, engine: str, max_iterations: int) -> None:
        self._network = network
        self._sweeper: Sweeper = (
            TunedSweeper(network, Threads(1)) if engine == "tuned" else ReferenceSweeper(network)
        )
        self._rules = start.rules_of(network, max_iterations)
        self._targets = amplitudes(network)
        self._amplitudes: Array
        self.reset()
        if engine == "tuned":
            # Compile, or load from the cache, now and not when the first samples are waiting.
            blank = self._attempt(
                np.zeros((1, complex_samples(network)), np.complex64), self._tracks
            )
            jumps.doubted(network, self._sweeper, blank.outcome, blank.verdict.heard, self._tracks)

    def decode(self, frames: Array) -> Result:
        result = _blank(len(frames), frames.shape[1], self._network.devices)
        if len(self._amplitudes) != frames.shape[1]:
            self._amplitudes = np.zeros(frames.shape[1])
        for row, frame in enumerate(frames):
            scales = np.sqrt(2 * np.square(frame, dtype=np.float64).mean(axis=1))
            used = np.flatnonzero((scales > 0) & (scales < math.inf))
            if len(used):
                self._shares = shares_of((self._amplitudes[used] / scales[used]) ** 2)
                last = self._follow(units.as_complex(frame[used] / scales[used, None]))
                self._report(result, row, used, scales[used], last)
            elif not scales.any():
                result.gain[row] = result.noise[row] = 0
                result.ok[row] = self._network.activity == "sporadic"
        return result

    def reset(self) -> None:
        self._tracks, self._load = Tracks.unknown(self._network.devices), start.HEAVY_LOAD
        # A typical device's amplitude on each antenna, when it was last measured.
        self._amplitudes = np.zeros(1)
        self._shares = np.ones(1)  # the same, as the frame in hand is scaled
        self._suspicion = ALIASED_FRAME
        self._frames = 0  # since the reset
        self._sweeps = 0  # spent on the frame in hand

    def close(self) -> None:
        """There are no threads to end."""

    def _follow(self, frame: Array) -> _Attempt:
        """Return the last attempt at a frame, and keep what it taught."""
        self._sweeps = 0
        attempt = self._attempt(frame, self._tracks)
        if not attempt.verdict.ok and self._load >= start.FULL_LOAD:
            self._load = start.HEAVY_LOAD  # devices may have left the air
            if self._can_repeat(attempt):
                attempt = self._attempt(frame, self._tracks)
        if jumps.is_due(self._frames):
            attempt = self._allowing_for_jumps(frame, attempt)
        for _ in range(_MAX_REPEATS):
            if not (self._can_repeat(attempt) and _is_worth_repeating(attempt, frame.shape[1])):
                break
            attempt = self._attempt(frame, attempt.before, attempt.tracks)

        verdict = attempt.verdict
        if self._network.activity == "always" and verdict.ok:
            self._load = verdict.present.mean()
        self._tracks = attempt.tracks.aged(not verdict.ok and bool(verdict.likely.any()))
        self._suspicion = verdict.suspicion
        self._frames += 1
        return attempt

    def _allowing_for_jumps(self, frame: Array, tracked: _Attempt) -> _Attempt:
        """Return this attempt or one without the doubted tracks, whichever leaves less."""
        jumped, heard = tracked.before.after_jump(), tracked.verdict.heard
        if tracked.verdict.ok:
            doubted = jumps.doubted(self._network, self._sweeper, tracked.outcome, heard, jumped)
        else:
            doubted = np.ones_like(heard)  # the residual of a failed frame hides any one device
        if not (doubted.any() and self._can_repeat(tracked)):
            return tracked
        fresh = self._attempt(frame, tracked.before.replaced(doubted, jumped))
        is_better = fresh.outcome.sums.residual < tracked.outcome.sums.residual
        if not (is_better and fresh.verdict.likely[doubted].any()):
            return tracked
        # A device that neither attempt finds is silent, and keeps its track.
        silent = doubted & ~fresh.verdict.likely
        return fresh._replace(
            before=fresh.before.replaced(silent, tracked.before),
            tracks=fresh.tracks.replaced(silent, tracked.before),
        )

    def _can_repeat(self, attempt: _Attempt) -> bool:
        return self._sweeps + attempt.outcome.iterations <= self._rules.max_iterations

    def _attempt(self, frame: Array, before: Tracks, assumed: Tracks | None = None) -> _Attempt:
        assumed = assumed or before
        paths = paths_of(assumed, self._targets)
        rules = self._rules._replace(
            max_iterations=self._rules.max_iterations - self._sweeps,
            detectable=self._rules.detectable * math.sqrt(combining_loss(len(frame)) / len(frame)),
        )
        prior = start.first_prior(self._network, rules, self._load, len(frame))
        outcome = decode_frame(self._sweeper, frame, paths, rules, prior, self._shares)
        self._sweeps += outcome.iterations
        found, verdict = outcome.findings, judge(self._network, outcome, self._suspicion)
        power = units.to_db(outcome.received / paths.levels**2) + assumed.level.mean
        # Every attempt updates the last frame's beliefs, so that this frame is counted once.
        tracks = before.updated(assumed, found, verdict, power) if verdict.likely.any() else before
        return _Attempt(outcome, verdict, power, before, assumed, tracks)

    def _report(self, result: Result, row: int, used: Array, scales: Array, last: _Attempt) -> None:
        (found, prior, *_, shares, noise), heard = last.outcome, last.verdict.heard
        energy = prior.gain**2 + prior.spread
        result.messages[row] = np.where(heard, found.best, SILENT)
        result.confidence[row] = last.verdict.confidence
        result.ok[row] = last.verdict.ok
        result.iterations[row] = self._sweeps
        gains, noise = math.sqrt(energy) * shares * scales, np.maximum(noise, RESIDUAL_FLOOR)
        noise *= scales**2 / 2
        levels = units.ebn0_db(frame_bits(self._network), noise, gains**2)
        best = levels.argmax()
        result.gain[row], result.noise[row] = gains[best], noise[best]
        if last.verdict.measured:
            result.ebn0_db[row], self._amplitudes[used] = levels[best], gains
            if result.antenna_ebn0_db is not None:
                result.antenna_ebn0_db[row, used] = levels
        for rows, values in (
            (result.power_db, last.power - units.to_db(energy)),
            (result.delay, last.tracks.delay.mean),
            (result.frequency, last.tracks.frequency.mean),
        ):
            assert rows is not None
            np.copyto(rows[row], values, where=heard)


def _is_worth_repeating(attempt: _Attempt, chips: int) -> bool:
    """Tell whether what an attempt taught would change its result."""
    found, assumed, tracks = attempt.outcome.findings, attempt.assumed, attempt.tracks
    if tracks is assumed:
        return False
    mismatch = found.energy @ tracks.mismatch(assumed)
    residual = attempt.outcome.sums.residual * chips
    jumped = np.abs(tracks.level.mean - assumed.level.mean) > 3
    if not attempt.verdict.ok:
        return bool(mismatch > _WORTH_IF_FAILED * residual or jumped.any())
    worth = max(_WORTH_IF_OK * residual, _CLOSE_ENOUGH * found.energy.sum())
    return bool(mismatch > worth or jumped.any())


def _blank(frames: int, antennas: int, devices: int) -> Result:
    """Return the result of frames with bad samples."""
    gain, noise, ebn0_db = np.full((3, frames), np.nan)
    power_db, delay, frequency = np.full((3, frames, devices), np.nan, np.float32)
    return Result(
        np.full((frames, devices), SILENT, np.int32),
        np.zeros((frames, devices), np.float32),
        np.zeros(frames, np.bool_),
        np.zeros(frames, np.int32),
        *(gain, noise, ebn0_db, power_db, delay, frequency),
        np.full((frames, antennas), np.nan) if antennas > 1 else None,
    )

"""The radio engine: decode a frame with what is tracked, learn, and try again if that pays."""

import math
from typing import NamedTuple

import numpy as np

from gmac_core import units
from gmac_core.decoder.radio import pulses, start
from gmac_core.decoder.radio.frame import Outcome, decode_frame
from gmac_core.decoder.radio.model import Sweeper
from gmac_core.decoder.radio.reference import ReferenceSweeper
from gmac_core.decoder.radio.schedule import paths_of
from gmac_core.decoder.radio.tracker import FREQUENCY_SLOPE, Tracks
from gmac_core.decoder.radio.tuned.sweeper import TunedSweeper
from gmac_core.decoder.radio.verdict import Verdict, judge
from gmac_core.decoder.result import Result
from gmac_core.decoder.rules import RESIDUAL_FLOOR
from gmac_core.decoder.threads import Threads
from gmac_core.network.frames import SILENT
from gmac_core.network.model import Network, amplitudes, complex_samples
from gmac_core.units import Array

_MAX_ATTEMPTS = 5
# Another attempt is made if better paths would take this share out of the residual. A frame that
# was decoded needs more, and is left alone if its devices are already modelled this closely.
_WORTH_IF_FAILED = 0.02
_WORTH_IF_OK = 0.1
_CLOSE_ENOUGH = 0.02
# An always-on device that is missing from this many decoded frames is sought afresh. One that was
# never found is sought sooner, as what was learned of it may be noise.
_LOST_AFTER = 16
_UNFOUND_AFTER = 2


class _Attempt(NamedTuple):
    outcome: Outcome
    verdict: Verdict
    power: Array  # (D,) in dB over each device's target at a gain of 1
    tracks: Tracks  # with what the attempt taught


class RadioEngine:
    """Decodes a radio network by BS-AMP, one frame after the other, as each teaches the next."""

    def __init__(self, network: Network, engine: str, max_iterations: int) -> None:
        self._network = network
        self._sweeper: Sweeper = (
            TunedSweeper(network, 1, network.devices, Threads(1))
            if engine == "tuned"
            else ReferenceSweeper(network)
        )
        self._rules = start.rules_of(network, max_iterations)
        self._targets = amplitudes(network)
        self.reset()
        if engine == "tuned":
            # Compile, or load from the cache, now and not when the first samples are waiting.
            self._attempt(np.zeros(complex_samples(network), np.complex64), self._tracks, 1)

    def decode(self, frames: Array) -> Result:
        result = _blank(len(frames), self._network.devices)
        for row, frame in enumerate(frames):
            scale = math.sqrt(2 * np.square(frame, dtype=np.float64).mean())
            if 0 < scale < math.inf:
                scaled = units.as_complex(np.divide(frame, scale, dtype=np.float64))
                self._report(result, row, scale, *self._follow(scaled))
            elif scale == 0:
                result.gain[row] = result.noise[row] = 0
                result.ok[row] = self._network.activity == "sporadic"
        result.ebn0_db[:] = units.ebn0_db(self._network.bits, result.noise, result.gain**2)
        return result

    def reset(self) -> None:
        self._tracks = Tracks.unknown(self._network.devices)
        self._credit = np.full(self._network.devices, _UNFOUND_AFTER)
        self._load = start.HEAVY_LOAD

    def close(self) -> None:
        """There are no threads to end."""

    def _follow(self, frame: Array) -> tuple[_Attempt, int]:
        """Return the last attempt at a frame and the sweeps of all, and keep what it taught."""
        assumed, sweeps = self._tracks, 0
        for _ in range(_MAX_ATTEMPTS):
            attempt = self._attempt(frame, assumed, self._rules.max_iterations - sweeps)
            sweeps += attempt.outcome.iterations
            if not attempt.verdict.ok and self._load >= start.FULL_LOAD:
                self._load = start.HEAVY_LOAD  # devices may have left the air
            elif _is_worth_repeating(attempt, assumed, len(frame)):
                assumed = attempt.tracks
            else:
                break
            if sweeps + attempt.outcome.iterations > self._rules.max_iterations:
                break
        self._remember(attempt)
        return attempt, sweeps

    def _remember(self, attempt: _Attempt) -> None:
        lost, present = False, attempt.verdict.present
        if self._network.activity == "always" and attempt.verdict.ok:
            self._load = present.mean()
            credit = np.minimum(self._credit + np.where(present, 2, -1), _LOST_AFTER)
            lost = credit <= 0
            self._credit = np.where(lost, _UNFOUND_AFTER, credit)
        self._tracks = attempt.tracks.aged(lost)

    def _attempt(self, frame: Array, assumed: Tracks, max_iterations: int) -> _Attempt:
        paths = paths_of(assumed, self._targets)
        rules = self._rules._replace(max_iterations=max_iterations)
        prior = start.first_prior(self._network, rules, self._load)
        outcome = decode_frame(self._sweeper, frame, paths, rules, prior)
        found, verdict = outcome.findings, judge(self._network, outcome)
        received = np.maximum(found.power - found.noise, RESIDUAL_FLOOR * found.noise)
        power = units.to_db(received / paths.levels**2) + assumed.level.mean
        # Every attempt updates the last frame's beliefs, so that this frame is counted once.
        tracks = self._tracks
        if verdict.likely.any():
            tracks = tracks.updated(assumed, found, verdict, power)
        return _Attempt(outcome, verdict, power, tracks)

    def _report(self, result: Result, row: int, scale: float, last: _Attempt, sweeps: int) -> None:
        (found, prior, sums, _), heard = last.outcome, last.verdict.heard
        energy = prior.gain**2 + prior.spread
        result.messages[row] = np.where(heard, found.best, SILENT)
        result.confidence[row] = last.verdict.confidence
        result.ok[row] = last.verdict.ok
        result.iterations[row] = sweeps
        result.gain[row] = math.sqrt(energy) * scale
        result.noise[row] = max(sums.noise, RESIDUAL_FLOOR) * scale**2 / 2
        for rows, values in (
            (result.power_db, last.power - units.to_db(energy)),
            (result.delay, last.tracks.delay.mean),
            (result.frequency, last.tracks.frequency.mean),
        ):
            assert rows is not None
            np.copyto(rows[row], values, where=heard)


def _is_worth_repeating(attempt: _Attempt, assumed: Tracks, chips: int) -> bool:
    """Tell whether what an attempt taught would change its result."""
    found, verdict, tracks = attempt.outcome.findings, attempt.verdict, attempt.tracks
    if tracks is assumed:
        return False
    slope = pulses.pulses_of(assumed.shape_index).slopes[0, pulses.delay_index(assumed.delay.mean)]
    mismatch = found.energy @ (
        slope * (tracks.delay.mean - assumed.delay.mean) ** 2
        + FREQUENCY_SLOPE * (tracks.frequency.mean - assumed.frequency.mean) ** 2
    )
    residual = attempt.outcome.sums.residual * chips
    jumped = np.abs(tracks.level.mean - assumed.level.mean) > 3
    if not verdict.ok:
        return bool(mismatch > _WORTH_IF_FAILED * residual or jumped.any())
    worth = max(_WORTH_IF_OK * residual, _CLOSE_ENOUGH * found.energy.sum())
    return bool(mismatch > worth or jumped.any())


def _blank(frames: int, devices: int) -> Result:
    """Return the result of frames with bad samples."""
    shape = frames, devices
    return Result(
        np.full(shape, SILENT, np.int32),
        np.zeros(shape, np.float32),
        np.zeros(frames, np.bool_),
        np.zeros(frames, np.int32),
        *np.full((3, frames), np.nan),
        *np.full((3, *shape), np.nan, np.float32),
    )

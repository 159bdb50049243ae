"""Which devices are no longer where their tracks say.

A device that has jumped out of its track's reach gives no measurement, and looks silent. But it is
then in the residual, and as easy to find there as a new device.
"""

import math

import numpy as np

from gmac_core.decoder.radio import pulses
from gmac_core.decoder.radio.antennas import antenna_weights, as_one_antenna
from gmac_core.decoder.radio.attempts import Attempt, AttemptMaker
from gmac_core.decoder.radio.screening import Screen
from gmac_core.decoder.radio.start import peak_threshold
from gmac_core.decoder.radio.tracker import Tracks
from gmac_core.units import Array

# The share of frames that are searched. They are picked by steps of the golden ratio, so that a
# device which sends at a fixed interval cannot fall between them.
_SEARCHED = 0.2
_GOLDEN = (math.sqrt(5) - 1) / 2
# The chance that a search of noise points to a jump, which costs one attempt in vain.
_IN_VAIN = 0.02
# A device that is heard has jumped too if the search finds this much again of its power: its
# track is then on a sidelobe, or at a frequency that turns its codeword partly into another.
_LEFT_OVER = 0.1


def is_due(frame: int) -> bool:
    """Tell whether the tracks are questioned in this frame, counted from a reset."""
    return frame * _GOLDEN % 1 > 1 - _SEARCHED


def doubted(maker: AttemptMaker, attempt: Attempt, jumped: Tracks) -> Array:
    """Return a mask of the devices to try again with the beliefs `jumped`."""
    found, heard = attempt.outcome.findings, attempt.verdict.heard
    if not attempt.verdict.ok:
        return np.ones_like(heard)  # the residual of a failed frame hides any one device
    power = search(maker, attempt, jumped) * found.noise
    noise_peak = peak_threshold(maker.network, _IN_VAIN / len(heard)) * found.noise
    has_jumped = power > np.maximum(noise_peak, _LEFT_OVER * found.power)
    # One that stands out may be the strongest of many, so all the missing are tried with it.
    return (has_jumped | ~heard | (power > found.power)) & has_jumped.any()


def search(maker: AttemptMaker, attempt: Attempt, jumped: Tracks) -> Array:
    """Return each device's peak in an attempt's residual, at the delays of `jumped`."""
    index, residual = pulses.delay_index(jumped.delay.mean), attempt.outcome.residual
    pulse = np.ascontiguousarray(pulses.pulses_of(jumped.shape_index).taps[:, 0])
    devices, peaks = np.argsort(index, kind="stable"), np.zeros(len(index))
    weights = antenna_weights(attempt.outcome.shares)
    # One frame gives only peaks, so the sequential test needs no terms.
    job = Screen(devices, index[devices], pulse, np.zeros(1, np.intp), weights, 0.0, 0.0)
    *_, peaks[devices] = maker.solver.screen(residual, attempt.assumed.paths, job)
    return as_one_antenna(peaks, weights.sum())

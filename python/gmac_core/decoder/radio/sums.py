"""From a sweep's sums for each seat and antenna to the loop's `Sums`. Both engines run this."""

import math
from typing import NamedTuple

import numpy as np

from gmac_core.decoder.radio.antennas import antenna_weight, set_shares
from gmac_core.decoder.rules import RESIDUAL_FLOOR, GainPrior, Sums
from gmac_core.kernels.portable import portable
from gmac_core.units import Array

# What is remembered of the shares counts as this many devices.
_REMEMBERED_DEVICES = 16


class FrameState(NamedTuple):
    """What the loop learns of a frame on A antennas. `blank` adds a first axis of frames."""

    shares: Array  # (A,) as in `antennas`, for the next sweep
    assumed: Array  # (A,) those of the last sweep
    weights: Array  # (A,) in its peaks
    energies: Array  # (A,) from which the shares were learned
    noise: Array  # (A,) the part of τ that no device explains
    kept: Array  # the fields of the final `GainPrior` and `Sums`

    @classmethod
    def blank(cls, frames: int, shares: Array) -> "FrameState":
        """Return the state of frames that start from these shares."""
        each = np.full((5, frames, len(shares)), shares)
        return cls._make([*each, np.zeros((frames, len(GainPrior._fields + Sums._fields)))])


@portable
def assume_shares(state: FrameState) -> None:
    """Take the learned shares for the next sweep."""
    best = 0.0
    for share in state.shares:
        best = max(best, share)
    for antenna, share in enumerate(state.shares):
        state.assumed[antenna], state.weights[antenna] = share, antenna_weight(share, best)


@portable
def summed(
    state: FrameState,
    seats: Array,
    levels: Array,
    variance: Array,
    chips: int,
    prior: GainPrior,
    remembered: Array,
) -> Sums:
    """Join a sweep's `SEAT_SUMS` and each antenna's τ, and learn the antennas' shares.

    An antenna counts by its signal-to-noise ratio, so that a dead one changes nothing.
    """
    count, known = len(variance), _REMEMBERED_DEVICES * (prior.gain**2 + prior.spread)
    correlation = excess = quartic = active = doubt = logs = clarity = precision = 0.0
    for antenna, share in enumerate(state.assumed):
        own_correlation, own_excess, active, own_doubt, unknown = _over_seats(
            seats, antenna, levels
        )
        noise = state.noise[antenna] = variance[antenna] - unknown / chips
        state.energies[antenna] = max(own_excess, 0.0) + known * remembered[antenna] ** 2
        correlation += own_correlation * share / count
        excess, quartic = excess + own_excess * share**2, quartic + share**4
        snr = share**2 / variance[antenna]
        doubt, clarity = doubt + snr * own_doubt / (chips * variance[antenna]), clarity + snr
        precision += share**2 / max(noise, RESIDUAL_FLOOR**2)
        logs += math.log(variance[antenna])
    set_shares(state.energies, state.shares)
    residual = math.exp(logs / count)
    doubt *= residual / clarity
    return Sums(residual, doubt, count / precision, correlation, active, excess / quartic, active)


@portable
def keep_result(state: FrameState, prior: GainPrior, sums: Sums) -> None:
    """Note a frame's final prior and sums."""
    for index, value in enumerate(prior[:] + sums[:]):
        state.kept[index] = value


@portable
def _over_seats(seats: Array, antenna: int, levels: Array) -> tuple[float, ...]:
    correlation = excess = active = doubt = variance = 0.0
    for seat, level in enumerate(levels):
        if seats[seat, antenna, 2] > 0:
            # Devices count alike, so that a strong one does not rule.
            correlation += seats[seat, antenna, 0] / level
            excess += seats[seat, antenna, 1] / level**2
            active += seats[seat, antenna, 2]
            doubt += seats[seat, antenna, 3]
            variance += seats[seat, antenna, 4]
    return correlation, excess, active, doubt, variance

"""The linear program that finds a power profile. SNRs are P/σ², and τ² is in units of σ².

With n devices at each of many candidate SNRs, the interference at any τ², the energy and the
error floor are all linear in n. So the least M that keeps τ² falling is a linear program. Only
the margin, a deviation, is not: it is replaced by its tangent at the last solution.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from gmac_core.theory import finite
from gmac_core.theory.conditions import Conditions
from gmac_core.units import Array, from_db, to_db

_ROUNDS = 4
_RESIDUALS = 100
_STEP_DB = 0.2
# Candidates closer than this are one level.
_MERGED_DB = 1.2
# To meet a mean, the program would give a few devices no power at all.
_WORST_FLOOR = 8.0


class Budget(NamedTuple):
    """What a profile may spend."""

    snr: float  # the mean over the devices
    floor: float  # the error rate in frames that are decoded
    failure: float  # the share of frames that are lost whole
    every_level: bool  # whether `floor` binds each level, or their mean
    spread_db: float  # between the weakest level and the strongest


def best_profile(conditions: Conditions, budget: Budget, uses: int) -> list[tuple[int, float]]:
    """Return a profile, weakest first, or none. `uses` is enough for equal powers."""
    counts, snrs = np.array([conditions.network.devices]), np.array([budget.snr])
    length = float(uses)
    for _ in range(_ROUNDS):
        solution = _solve(conditions, budget, counts, snrs, length)
        if solution is None:
            break
        counts, snrs, length = solution
    return _few_levels(counts, snrs, budget)


def _solve(
    conditions: Conditions, budget: Budget, counts: Array, snrs: Array, uses: float
) -> tuple[Array, Array, float] | None:
    """Return counts, SNRs and M that improve on the given ones, if there are any."""
    devices = conditions.network.devices
    last = finite.final_residual(conditions, counts, snrs, uses)
    first = finite.first_residual(conditions, devices * budget.snr, uses)
    candidates, floors = _candidates(conditions, budget, last, uses)
    if not len(candidates):
        return None

    residuals = np.geomspace(1.1 * last, 2 * max(first, last), _RESIDUALS)[:, None]
    seen, offered = snrs / residuals, candidates / residuals
    margin = finite.margin_for(conditions, seen, budget.failure, first)[:, None]
    deviation = finite.deviation(conditions, counts, seen, uses)[:, None]
    change = (
        finite.scatter(conditions, offered)
        - finite.scatter(conditions, seen) @ counts[:, None] / devices
    )
    demand = finite.interference(conditions, offered)
    demand += margin * (deviation / devices + change / (2 * deviation))
    # The variables are the share of devices at each candidate, and then M/D.
    rows = np.column_stack(
        [
            np.vstack([demand, candidates / budget.snr, floors / budget.floor]),
            np.r_[-finite.allowance(conditions, residuals[:, 0], first), 0, 0],
        ]
    )
    length = np.r_[np.zeros(len(candidates)), 1]
    result = optimize.linprog(length, rows, np.r_[np.zeros(_RESIDUALS), 1, 1], [1 - length], [1])
    if not result.success:
        return None
    used = result.x[:-1] > 1e-9
    return devices * result.x[:-1][used], candidates[used], devices * result.x[-1]


def _candidates(
    conditions: Conditions, budget: Budget, residual: float, uses: float
) -> tuple[Array, Array]:
    """Return the SNRs that a level may have, and the error floor at each."""
    load = conditions.active * conditions.network.devices / uses
    snrs = budget.snr * from_db(np.arange(-budget.spread_db, 0.01, 0.01))
    floors = finite.floor_of(conditions, snrs / residual, uses, load)
    allowed = snrs[floors <= budget.floor * (1 if budget.every_level else _WORST_FLOOR)]
    if len(allowed):
        # Energy is plentiful if the spread binds, and is then best spent on a lower floor.
        allowed = allowed[0] * from_db(np.arange(0, budget.spread_db + 1e-9, _STEP_DB))
    return allowed, finite.floor_of(conditions, allowed / residual, uses, load)


def _few_levels(counts: Array, snrs: Array, budget: Budget) -> list[tuple[int, float]]:
    """Merge near candidates, and round to whole devices and tenths of a dB."""
    starts = [0]
    for index, snr in enumerate(snrs):
        if to_db(snr / snrs[starts[-1]]) > _MERGED_DB:
            starts.append(index)
    merged = np.add.reduceat(counts, starts)
    levels = np.add.reduceat(counts * snrs, starts) / merged
    whole = np.diff(np.round(np.cumsum(np.r_[0, merged]))).astype(int)
    whole, levels = whole[whole > 0], levels[whole > 0]
    if len(whole) == 1:
        return []
    # The weakest level sets the error floor, so the others pay for the rounding.
    levels[1:] *= min(
        (whole.sum() * budget.snr - whole[0] * levels[0]) / (whole @ levels - whole[0] * levels[0]),
        1,
    )
    decibels = np.floor(10 * to_db(levels / levels[0]) + 1e-6) / 10
    return list(zip(whole.tolist(), decibels.tolist(), strict=True))

"""The kernel that decodes frames: load, sweep and learn until done, then report."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

from gmac_core.codebook.tables import Tables, tile_width
from gmac_core.decoder import rules
from gmac_core.decoder.coherent.tuned.denoise import decide
from gmac_core.decoder.coherent.tuned.sweep import sweep
from gmac_core.decoder.coherent.tuned.workspace import (
    ACTIVE,
    CORRELATION,
    ENERGY,
    SUMS,
    VARIANCE,
    SweepPlan,
    Workspace,
)
from gmac_core.decoder.result import Posterior
from gmac_core.kernels.atomic import claim
from gmac_core.kernels.jit import kernel, step
from gmac_core.kernels.simd import LANES, zeros
from gmac_core.units import Array

# A device is skipped once its chance of error is under this, and well under what the present
# noise would leave anyway. Without the second rule errors would never fall below about 1e-6.
_MAX_DOUBT = 2e-5
_DOUBT_MARGIN = 0.01
# Skipped devices keep the gain of their last visit. All of them may add this share to τ².
_STALE_SHARE = 0.02

# A frame is stuck while undecided devices make up this much of τ². If it had come down to
# _NEAR_MISS of its first τ², it gets a second try with the denoiser told of less noise than
# there is. That saves nearly half of the frames that would collapse at a network's rated load.
_STUCK_SHARE = 0.3
_NEAR_MISS = 0.75
_RESCUE_TEMPERATURE = 0.9

_learn_gain = step(rules.learn_gain)
_learn_activity = step(rules.learn_activity)
_is_steady = step(rules.is_steady)
_has_converged = step(rules.has_converged)


@cache
def frame_kernel(codewords: int) -> Callable[..., None]:
    """Return the kernel for devices with this many codewords, B."""
    tile, unit = tile_width(codewords), max(codewords, LANES)
    section = min(codewords, tile)

    def decode(
        tables: Tables,
        plan: SweepPlan,
        work: Workspace,
        frames: Array,
        out: Posterior,
        taken: Array,
    ) -> None:
        # Past this test the compiler knows both sizes, and drops or unrolls the loops over them.
        if tables.section != codewords or tables.unit != unit:
            raise ValueError("the tables are for another kernel")
        # Threads take frames as they come free, so a slow core or a hard frame holds up no other.
        row = claim(taken)
        while row < len(frames):
            out.scale[row] = _load(tables, plan, work, frames[row])
            if out.scale[row] > 0:
                _converge(tables, plan, work, out, row, zeros(tile), zeros(section))
            row = claim(taken)

    return kernel(decode, codewords)


@step
def _load(tables: Tables, plan: SweepPlan, work: Workspace, frame: Array) -> float:
    """Lay a frame out with a mean square of 1, clear the estimate, and return the old scale."""
    energy = 0.0
    for sample in frame:
        energy += 1.0 * sample * sample  # in double precision, where no square overflows
    if not 0 < energy < math.inf:
        return 0.0 if energy == 0 else math.nan
    scale = math.sqrt(energy / len(frame))
    work.residual[:] = 0
    for use in range(len(frame)):
        work.residual[tables.slots[use]] = frame[use] * (1 / scale)
    work.estimate[:] = 0
    work.onsager[:] = 0
    for unit in range(len(work.live)):
        work.live[unit] = plan.present[unit]
    return scale


@step
def _converge(
    tables: Tables,
    plan: SweepPlan,
    work: Workspace,
    out: Posterior,
    row: int,
    tile: Any,
    section: Any,
) -> None:
    gain, activity = plan.prior.gain, plan.prior.activity
    residual = lowest = temperature = 1.0
    waited, rescuing = 0, False
    for iteration in range(1, plan.max_iterations + 1):
        old_residual, old_gain, old_activity = residual, gain, activity
        residual = sweep(tables, plan, work, (gain, activity, temperature), residual, tile, section)
        correlation, energy, active, variance = _sums(work)
        interference = variance / len(tables.slots)
        gain = _learn_gain(plan.prior, correlation, energy, residual - interference)
        activity = _learn_activity(plan.prior, active)
        out.iterations[row] = iteration

        waited += 1
        if residual < (1 - rules.PROGRESS) * lowest:
            lowest, waited = residual, 0
        steady = _is_steady(gain, old_gain, activity, old_activity)
        converged = steady and _has_converged(residual, old_residual, interference)
        converged = converged or not _choose_live(tables, plan, work, gain, residual)
        stalled = waited >= plan.patience or iteration == plan.max_iterations
        stuck = interference > _STUCK_SHARE * residual

        # A rescue that fails leaves the first report, whose confidences are the honest ones.
        if converged or (stalled and not (rescuing and stuck)):
            out.gain[row], out.residual[row], out.interference[row] = gain, residual, interference
            _report(tables, plan, work, out, row, tile, section)
        if converged or (stalled and (rescuing or not stuck or lowest > _NEAR_MISS)):
            break
        if stalled:
            waited, rescuing = -2 * plan.patience, True
        temperature = _RESCUE_TEMPERATURE if rescuing and stuck else 1.0


@step
def _sums(work: Workspace) -> tuple[float, float, float, float]:
    correlation = energy = active = variance = 0.0
    for at in range(0, len(work.sums), SUMS):
        correlation += work.sums[at + CORRELATION]
        energy += work.sums[at + ENERGY]
        active += work.sums[at + ACTIVE]
        variance += work.sums[at + VARIANCE]
    return correlation, energy, active, variance


@step
def _choose_live(
    tables: Tables, plan: SweepPlan, work: Workspace, gain: float, residual: float
) -> bool:
    """Mark the units that the next sweep visits, and tell whether there are any."""
    power = (gain * plan.weakest) ** 2
    union_bound = tables.section * math.exp(-power / (4 * residual))
    doubt = power * min(_MAX_DOUBT, _DOUBT_MARGIN * union_bound)
    drift = residual * min(_STALE_SHARE * len(tables.slots) / plan.prior.devices, 0.25)
    found = False
    for unit in range(len(work.live)):
        stale = (work.gain[unit] - gain) ** 2 > drift
        live = plan.present[unit] & (stale | (work.sums[unit * SUMS + VARIANCE] > doubt))
        work.live[unit] = live
        found |= live
    return found


@step
def _report(
    tables: Tables,
    plan: SweepPlan,
    work: Workspace,
    out: Posterior,
    row: int,
    tile: Any,
    section: Any,
) -> None:
    device = 0
    for unit in range(len(work.live)):
        if plan.present[unit]:
            decide(tables, plan, work, unit, tile, section)
            for lane in range(0, LANES, tables.section):
                at = unit * LANES + lane
                if tables.levels[at] > 0:
                    out.best[row, device] = work.transform[lane]
                    amplitude = tables.levels[at] * work.gain[unit]
                    out.probability[row, device] = min(work.transform[LANES + lane] / amplitude, 1)
                    out.silence[row, device] = work.silence[at]
                    out.peak[row, device] = work.peak_score[at]
                    device += 1

"""The twins of the methods of `coherent.halves.Halves`, for a laid-out residual."""

import math

from gmac_core.codebook.tables import Tables
from gmac_core.decoder.coherent.halves import MAX_IMBALANCE
from gmac_core.decoder.coherent.tuned.workspace import SweepPlan
from gmac_core.decoder.rules import unevenness
from gmac_core.kernels.jit import step
from gmac_core.kernels.simd import LANES, load, total, zeros
from gmac_core.units import Array


@step
def unevenness_of(tables: Tables, plan: SweepPlan, residual: Array, power: float) -> float:
    """Return a residual's power along its worse axis, over its mean `power`."""
    slots, along, across = tables.slots, 0.0, 0.0
    for chip, sign in enumerate(plan.turns):
        real, imaginary = residual[slots[2 * chip]], residual[slots[2 * chip + 1]]
        along += sign * (real * real - imaginary * imaginary)
        across += sign * real * imaginary
    return unevenness(math.hypot(along, 2 * across) / len(slots), power, len(slots) / 2)


@step
def imbalance_of(tables: Tables, plan: SweepPlan, residual: Array, power: float) -> float:
    """Return the share by which a residual's even columns are over its mean `power`."""
    excess = lanes = zeros(LANES)
    for slot in range(0, tables.padded, LANES):
        values = load(residual, slot, lanes)
        excess += values * values * load(plan.columns, slot, lanes)
    return min(max(total(excess) / (len(tables.slots) * power), -MAX_IMBALANCE), MAX_IMBALANCE)

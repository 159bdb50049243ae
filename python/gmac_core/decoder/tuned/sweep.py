"""One sweep over the devices that are still in doubt."""

import math
from typing import Any

from gmac_core.codebook.spreading import fold, unfold
from gmac_core.codebook.tables import STRIP, Tables
from gmac_core.decoder.rules import RESIDUAL_FLOOR
from gmac_core.decoder.tuned.denoise import Belief, clear, correlate, settle, weigh
from gmac_core.decoder.tuned.workspace import Plan, Workspace
from gmac_core.kernels.hadamard import wide_stages
from gmac_core.kernels.jit import step
from gmac_core.kernels.simd import load, store, total, zeros


@step
def sweep(
    tables: Tables,
    plan: Plan,
    work: Workspace,
    gain: float,
    activity: float,
    residual: float,
    tile: Any,
    section: Any,
) -> float:
    """Update each block that has live units, and return the new τ²."""
    units, uses = tables.span // tables.unit, len(tables.slots)
    silence_bits = math.log2(tables.section * (1 - activity) / activity)
    for block in range(len(plan.blocks)):
        belief = Belief(gain, 1 / residual, silence_bits)
        onsager = work.onsager[block * tables.padded : (block + 1) * tables.padded]
        first, stop = plan.blocks[block, 0], plan.blocks[block, 1]
        changed = False
        for group in range(first, stop):
            if _any_live(work, group * units, units):
                fold(tables, group, work.residual, work.transform)
                _denoise_group(tables, work, belief, group * units, units, tile, section)
                # The old Onsager term and the change of Cx both leave the residual.
                unfold(tables, group, work.transform, onsager)
                changed = True
        if changed:
            variance = 0.0
            for unit in range(first * units, stop * units):
                variance += work.variance[unit]
            energy = _cancel(work, onsager, variance / (residual * uses))
            residual = max(energy / uses, RESIDUAL_FLOOR)
    return residual


@step
def _any_live(work: Workspace, first: int, count: int) -> bool:
    live = False
    for unit in range(first, first + count):
        live |= work.live[unit]
    return live


@step
def _denoise_group(
    tables: Tables, work: Workspace, belief: Belief, first: int, units: int, tile: Any, section: Any
) -> None:
    # Each step ends in a long chain of dependent operations. Taking it for several units in a
    # row lets the processor overlap those chains, and a few units stay in the first cache.
    wide_stages(work.transform, 0, tables.span, tables.unit)
    for start in range(0, units, 8):
        few = range(start, min(start + 8, units))
        for i in few:
            if work.live[first + i]:
                correlate(tables, work, first + i, i * tables.unit, tile, section)
        for i in few:
            if work.live[first + i]:
                weigh(tables, work, belief, first + i, i * tables.unit, tile, section)
        for i in few:
            if work.live[first + i]:
                settle(tables, work, first + i, i * tables.unit, tile)
            else:
                clear(tables, work, i * tables.unit, tile)
    wide_stages(work.transform, 0, tables.span, tables.unit)


@step
def _cancel(work: Workspace, onsager: Any, coefficient: float) -> float:
    """Take `onsager` out of the residual, put the new term in both, and return ‖r‖²."""
    energy = strip = zeros(STRIP)
    for i in range(0, len(onsager), STRIP):
        old = load(work.residual, i, strip)
        term = old * coefficient
        new = old + term - load(onsager, i, strip)
        store(onsager, i, term)
        store(work.residual, i, new)
        energy += new * new
    return total(energy)

"""The constants and the scratch memory of the tuned kernel, allocated once."""

from typing import NamedTuple

import numpy as np

from gmac_core.codebook.tables import Tables
from gmac_core.decoder import rules
from gmac_core.decoder.schedule import blocks_of
from gmac_core.kernels.processor import aligned_zeros
from gmac_core.kernels.simd import LANES
from gmac_core.network.model import Network, amplitudes
from gmac_core.units import Array


class Plan(NamedTuple):
    """What the kernel needs beside the codebook. All threads share it."""

    prior: rules.Prior
    blocks: Array  # (blocks, 2) the first group of each, and the one past its last
    messages: Array  # (unit,) the message that each float of a unit stands for
    weakest: float  # the lowest amplitude in the power profile
    max_iterations: int
    patience: int


class Workspace(NamedTuple):
    """One thread's memory."""

    residual: Array  # (padded,) r
    onsager: Array  # (blocks·padded,) each block's Onsager term
    estimate: Array  # (units·unit,) x
    groups: Array  # the live groups of the block in hand
    transform: Array  # a period of floats for each of them
    live: Array  # (units,) whether the next sweep visits the unit
    variance: Array  # (units,) P·Σ p(1 − p)
    gain: Array  # (units,) the gain at the last visit
    # The rest hold LANES floats for each unit, from its last visit.
    peak: Array  # the largest v of the lane's device
    peak_score: Array  # that over τ
    normaliser: Array  # one over the sum of the device's odds
    silence: Array
    correlation: Array  # parts of Σ w·p·v/τ²
    energy: Array  # parts of Σ w²·p/τ²
    active: Array  # parts of Σ p


def plan_of(network: Network, tables: Tables, schedule: str, max_iterations: int) -> Plan:
    """Return the plan for a network."""
    size = tables.members
    blocks = [(b.start // size, -(-b.stop // size)) for b in blocks_of(network, schedule)]
    return Plan(
        prior=rules.prior_of(network),
        blocks=np.array(blocks, np.int64),
        messages=(np.arange(tables.unit) % tables.section).astype(np.float32),
        weakest=float(amplitudes(network).min()),
        max_iterations=max_iterations,
        patience=rules.patience(schedule),
    )


def allocate(tables: Tables, plan: Plan) -> Workspace:
    """Return a new workspace."""
    units = tables.groups * tables.span // tables.unit
    most_groups = int(np.diff(plan.blocks).max())
    return Workspace(
        aligned_zeros(tables.padded),
        aligned_zeros(len(plan.blocks) * tables.padded),
        aligned_zeros(units * tables.unit),
        np.zeros(most_groups, np.int64),
        aligned_zeros(most_groups * tables.period),
        np.zeros(units, np.bool_),
        np.zeros(units, np.float32),
        np.zeros(units, np.float32),
        *(aligned_zeros(units * LANES) for _ in range(7)),
    )

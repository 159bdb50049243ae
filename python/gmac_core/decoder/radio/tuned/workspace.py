"""The state and the scratch memory of the radio kernels. `tables` explains its terms."""

from typing import NamedTuple

import numpy as np

from gmac_core.decoder.radio.pulses import REACH
from gmac_core.decoder.radio.tuned.tables import RadioTables
from gmac_core.kernels.processor import aligned_rows
from gmac_core.units import Array

# What a seat's estimate holds, where that is not one codeword alone: nothing, or any.
NOTHING, ANY = -2, -1


class RadioWorkspace(NamedTuple):
    """A frame on A antennas. `allocate` adds a first axis of frames."""

    received: Array  # A signals: y
    residual: Array  # A signals: z
    rebuilt: Array  # A signals: z along new paths, while it is being made
    variance: Array  # (A,) τ
    onsager: Array  # (blocks, A) grids, before the block's pulse
    estimate: Array  # (S, A) sections: x. Only what `held` names is valid.
    held: Array  # (S,) NOTHING, ANY, or the one codeword whose x is not zero
    rests_to: Array  # (S,) the τ down to which the seat needs no visit
    rests_at: Array  # (S,) the gain that was assumed at its last visit
    # Of the block in hand:
    due: Array  # the seats to visit
    seen: Array  # (3, A) grids: z behind its pulse, and behind the pulse's derivatives
    noise: Array  # (A,) τ behind the pulse
    change: Array  # A grids: what it takes out of z
    signal: Array  # one on its way to or from a grid
    # Of the device in hand:
    section: Array  # A sections
    means: Array  # (A,) μ of its gain's prior
    spreads: Array  # (A,) v
    scores: Array  # (unit,) the denoiser's
    factors: Array  # (1 + A, unit) likewise


def allocate(tables: RadioTables, frames: int, antennas: int, seats: int) -> RadioWorkspace:
    """Return the workspaces of frames that are live at once. A signal starts at REACH."""
    signal, grid, section = 2 * tables.plane + REACH, len(tables.times), 2 * tables.unit
    return RadioWorkspace(
        received=aligned_rows(frames, antennas, signal),
        residual=aligned_rows(frames, antennas, signal),
        rebuilt=aligned_rows(frames, antennas, signal),
        variance=np.ones((frames, antennas)),
        onsager=aligned_rows(frames, 0, antennas, grid),
        estimate=aligned_rows(frames, seats, antennas, section),
        held=np.full((frames, seats), NOTHING),
        rests_to=np.zeros((frames, seats)),
        rests_at=np.zeros((frames, seats)),
        due=np.zeros((frames, seats), np.int64),
        seen=aligned_rows(frames, 3, antennas, grid),
        noise=np.ones((frames, antennas)),
        change=aligned_rows(frames, antennas, grid),
        signal=aligned_rows(frames, signal),
        section=aligned_rows(frames, antennas, section),
        means=np.zeros((frames, antennas)),
        spreads=np.zeros((frames, antennas)),
        scores=aligned_rows(frames, tables.unit),
        factors=aligned_rows(frames, 1 + antennas, tables.unit),
    )


def with_blocks(work: RadioWorkspace, blocks: int) -> RadioWorkspace:
    """Return the workspaces with room for this many blocks' Onsager terms."""
    frames, room, *rest = work.onsager.shape
    if blocks <= room:
        return work
    return work._replace(onsager=aligned_rows(frames, 2 * blocks, *rest))


def set_signals(tables: RadioTables, samples: Array, signals: Array) -> None:
    """Set signals to complex samples, (..., n)."""
    signals[..., REACH : REACH + tables.chips] = samples.real
    signals[..., REACH + tables.plane : REACH + tables.plane + tables.chips] = samples.imag

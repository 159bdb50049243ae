"""The tables and the scratch memory of the kernels, allocated once.

A *section* is one device's codewords, as a plane of real parts and one of imaginary parts. A
*signal* is n samples in time order, likewise in planes, with zeros around each so that filters
need no edge cases. Its chips run through the Walsh columns in *rows*. The last, shuffled ones
are its *tail*, which is copied behind the planes in column order so that no device gathers.
"""

from typing import NamedTuple

import numpy as np

from gmac_core.codebook.tables import STRIP
from gmac_core.codebook.walsh import WalshCodebook, norm
from gmac_core.decoder.radio.pulses import REACH
from gmac_core.kernels.processor import aligned_rows, aligned_zeros, narrowed
from gmac_core.kernels.simd import LANES
from gmac_core.network.frames import chip_times
from gmac_core.network.model import Network
from gmac_core.units import Array

# Columns that are folded at once. One vector would wait for its own sums, and four would not
# leave AVX2 enough registers.
RUN = 2 * LANES


class RadioTables(NamedTuple):
    """What all frames share."""

    chips: int  # n
    padded: int  # n, rounded up to whole strips
    plane: int  # floats from a signal's real part to its imaginary part
    tail: int  # where a signal's tail starts
    codewords: int  # B
    unit: int  # floats in one plane of a section or a tail: B, or RUN if that is more
    ordered: int  # the chips in rows
    swaps: Array  # (ordered,) 1 where a chip has its neighbour's column, else 0
    slots: Array  # (n − ordered,) where each other chip goes in the tail
    scramblers: Array  # (D·2·ordered,) the rows, in planes of 16-bit numbers
    tail_scramblers: Array  # (D, n − ordered) complex64
    weights: Array  # (D,) one over the scrambler's norm
    real: Array  # (unit,) 1 for a codeword, 0 for a lane that only widens the section
    time: Array  # (n,) 2π times each chip's time, in frames
    # Of each seat, from `tune`:
    devices: Array  # (S,)
    tails: Array  # S sections: the device's scrambler times its carrier, over the tail
    carriers: Array  # (S·2·RUN,) its carrier over the first run, times its weight
    turns: Array  # (S, 2) complex64, what its carrier turns by in a run, and in a row


class RadioWorkspace(NamedTuple):
    """The state of a frame, and scratch memory. `allocate` adds a first axis of frames."""

    received: Array  # signal: y
    residual: Array  # signal: z
    variance: Array  # (1,) τ
    onsager: Array  # a signal for each block, before its pulse
    estimate: Array  # S sections: x
    live: Array  # (S,) whether x is not zero
    seen: Array  # three signals: z behind the block's pulse, and behind its derivatives
    change: Array  # signal: what the block takes out of z, before its pulse
    section: Array  # the section in hand
    scratch: Array  # (2·unit,) the denoiser's


def lay_out(network: Network, seats: int) -> RadioTables:
    """Build the tables of a radio network.

    The codebook's column mask only changes a codeword's sign, which the unknown phase absorbs.
    """
    codebook = WalshCodebook(network)
    devices, chips, codewords = network.devices, codebook.geometry.chips, 1 << network.bits
    padded, unit = -(-chips // STRIP) * STRIP, max(codewords, RUN)
    ordered = chips // unit * unit
    scramblers = aligned_zeros(devices * 2 * ordered, narrowed(np.zeros(0)).dtype)
    tails, weights = np.empty((devices, chips - ordered), np.complex64), np.empty(devices)
    for device, planes in enumerate(scramblers.reshape(devices, 2, ordered)):
        values = codebook.scrambler(device).reshape(chips, 2)
        planes[:] = narrowed(values[:ordered].T)
        tails[device], weights[device] = values[ordered:] @ [1, 1j], 1 / norm(values)
    slots = np.arange(chips - ordered) // codewords * codewords + codebook.columns[ordered:]
    return RadioTables(
        chips=chips,
        padded=padded,
        plane=padded + REACH,
        tail=2 * padded + 3 * REACH,
        codewords=codewords,
        unit=unit,
        ordered=ordered,
        swaps=((codebook.columns[:ordered] ^ np.arange(ordered)) & 1).astype(np.float32),
        slots=slots.astype(np.int32),
        scramblers=scramblers,
        tail_scramblers=tails,
        weights=weights,
        real=(np.arange(unit) < codewords).astype(np.float32),
        time=2 * np.pi * chip_times(chips),
        devices=np.zeros(seats, np.int64),
        tails=aligned_rows(seats, 2 * unit if len(slots) else 0),
        carriers=aligned_zeros(seats * 2 * RUN),
        turns=np.zeros((seats, 2), np.complex64),
    )


def allocate(tables: RadioTables, frames: int, seats: int) -> RadioWorkspace:
    """Return the workspaces of frames that are live at once. A signal starts at REACH."""
    section = 2 * tables.unit
    signal = tables.tail + section
    return RadioWorkspace(
        received=aligned_rows(frames, signal),
        residual=aligned_rows(frames, signal),
        variance=np.ones((frames, 1)),
        onsager=aligned_rows(frames, 0, tables.tail),
        estimate=aligned_rows(frames, seats, section),
        live=np.zeros((frames, seats), np.bool_),
        seen=aligned_rows(frames, 3, signal),
        change=aligned_rows(frames, signal),
        section=aligned_rows(frames, section),
        scratch=aligned_rows(frames, section),
    )


def with_blocks(work: RadioWorkspace, blocks: int) -> RadioWorkspace:
    """Return the workspaces with room for this many blocks' Onsager terms."""
    frames, room, signal = work.onsager.shape
    if blocks <= room:
        return work
    return work._replace(onsager=aligned_rows(frames, 2 * blocks, signal))

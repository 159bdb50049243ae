"""The tables and the scratch memory of the kernels, allocated once.

A *signal* is n complex samples in time order: a plane of real parts and one of imaginary parts,
with zeros around each so that filters need no edge cases. A *section* is one device's codewords,
likewise in two planes, widened to a whole vector if they are fewer.
"""

from typing import NamedTuple

import numpy as np

from gmac_core.codebook.tables import STRIP
from gmac_core.codebook.walsh import WalshCodebook, norm
from gmac_core.decoder.radio.pulses import REACH
from gmac_core.impairments.chips import frame_time
from gmac_core.kernels.simd import LANES, aligned_zeros, narrowed
from gmac_core.network.model import Network
from gmac_core.units import Array

# Chips that are turned at once. Each step of the carrier waits for the last, so one vector is
# too few, and four would not leave AVX2 enough registers.
RUN = 2 * LANES


class Tables(NamedTuple):
    """What the kernels only read."""

    chips: int  # n
    padded: int  # n, rounded up to whole strips
    plane: int  # floats from a signal's real part to its imaginary part
    codewords: int  # B
    unit: int  # floats in one plane of a section
    ordered: int  # the first chips, whose Walsh column is t mod unit
    columns: Array  # (n,) the Walsh column of each chip
    scramblers: Array  # (D·2·padded,) 16 bits each, in planes
    weights: Array  # (D,) one over the scrambler's norm
    real: Array  # (LANES,) 1 for a codeword, 0 for a lane that only widens the section
    time: Array  # (padded,) 2π times each chip's time, in frames


class Workspace(NamedTuple):
    """The state of one frame, and scratch memory."""

    residual: Array  # signal: z
    seen: Array  # three signals: z behind the block's pulse, and behind its derivatives
    change: Array  # signal: what the block takes out of z, before its pulse
    chips: Array  # signal: one device's chips, without scrambler and carrier
    estimate: Array  # D sections: x
    section: Array  # the section in hand
    scratch: Array  # (2·unit,) the denoiser's
    carriers: Array  # (D·2·RUN,) each device's carrier over the first run, times its weight
    turns: Array  # (D,) complex64, what a carrier turns by in one run


def lay_out(network: Network) -> Tables:
    """Build the tables of a radio network.

    The codebook's column mask only changes a codeword's sign, which the unknown phase absorbs.
    """
    codebook = WalshCodebook(network)
    chips, codewords = codebook.geometry.chips, 1 << network.bits
    padded, unit = -(-chips // STRIP) * STRIP, max(codewords, LANES)
    scramblers = aligned_zeros(network.devices * 2 * padded, narrowed(np.zeros(0)).dtype)
    weights = np.empty(network.devices)
    for device, planes in enumerate(scramblers.reshape(-1, 2, padded)):
        values = codebook.scrambler(device)
        planes[:, :chips], weights[device] = narrowed(values).reshape(chips, 2).T, 1 / norm(values)
    return Tables(
        chips=chips,
        padded=padded,
        plane=padded + REACH,
        codewords=codewords,
        unit=unit,
        ordered=chips // unit * unit,
        columns=codebook.columns.astype(np.uint32),
        scramblers=scramblers,
        weights=weights,
        real=(np.arange(LANES) < codewords).astype(np.float32),
        time=np.pad(2 * np.pi * frame_time(chips), (0, padded - chips)).astype(np.float32),
    )


def signal_size(tables: Tables) -> int:
    """Return the floats in a signal. Its first sample is at REACH."""
    return 2 * tables.plane + REACH


def allocate(tables: Tables) -> Workspace:
    """Return a new workspace."""
    devices, signal, section = len(tables.weights), signal_size(tables), 2 * tables.unit
    return Workspace(
        residual=aligned_zeros(signal),
        seen=aligned_zeros(3 * signal).reshape(3, signal),
        change=aligned_zeros(signal),
        chips=aligned_zeros(signal),
        estimate=aligned_zeros(devices * section).reshape(devices, section),
        section=aligned_zeros(section),
        scratch=aligned_zeros(section),
        carriers=aligned_zeros(devices * 2 * RUN),
        turns=np.zeros(devices, np.complex64),
    )

"""From what is tracked to the paths of one attempt: blocks of devices that share a filter."""

import numpy as np

from gmac_core import units
from gmac_core.decoder.radio import pulses
from gmac_core.decoder.radio.model import AssumedPaths
from gmac_core.decoder.radio.tracker import Tracks
from gmac_core.units import Array

# No block holds more than one in this many devices.
_LEAST_BLOCKS = 12


def paths_of(tracks: Tracks, targets: Array) -> AssumedPaths:
    """Return the paths of devices with these target amplitudes, strongest first."""
    bank, index = pulses.pulses_of(tracks.shape_index), pulses.delay_index(tracks.delay.mean)
    # Tiers are coarse, as each one needs its own filter for each delay.
    tiers = np.rint(units.to_db(targets**2) / 3) + np.trunc(tracks.level.mean / 6) * 2
    order, edges = blocks_by((index - tiers * len(pulses.DELAYS)).astype(np.int16))
    return AssumedPaths(
        devices=np.arange(len(order)),
        order=order,
        edges=edges,
        taps=bank.taps[index[order[edges[:-1]]]],
        frequency=pulses.rounded_frequency(tracks.frequency.mean),
        levels=targets * np.sqrt(bank.energy[index] * units.from_db(tracks.level.mean)),
    )


def blocks_by(keys: Array, least: int = _LEAST_BLOCKS) -> tuple[Array, Array]:
    """Return an order and its edges, for about `least` or more blocks that each have one key."""
    order = np.argsort(keys, kind="stable")
    keys = keys[order]
    rank = np.arange(len(keys)) - np.searchsorted(keys, keys)
    starts = np.flatnonzero(rank % -(-len(keys) // least) == 0)
    return order, np.append(starts, len(keys))

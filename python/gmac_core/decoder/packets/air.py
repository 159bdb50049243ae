"""What the slot's loop asks of a channel, and the coherent channel's answer."""

from typing import NamedTuple, Protocol

import numpy as np

from gmac_core.decoder.coherent.algorithms import ALGORITHMS, DEFAULT_ALGORITHM
from gmac_core.decoder.coherent.reference import CoherentSweeper
from gmac_core.decoder.coherent.tuned.sweeper import TunedCoherentSweeper
from gmac_core.decoder.soft import Soft
from gmac_core.decoder.threads import Threads
from gmac_core.network.model import Network, amplitudes
from gmac_core.units import Array


class Visits(NamedTuple):
    """What a sweep of N frames on A antennas found. The last three are of the d seats visited."""

    residual: Array  # (N, A) τ²
    doubt: Array  # (N, A) the part of it that undecided symbols explain
    noise: Array  # (N, A) the part that no device explains
    gain: Array  # (d, A) a device's rms amplitude over its level, if it sends
    precision: Array  # (d, A) of that estimate
    spread: Array  # (d,) v/μ², by which that amplitude varies from frame to frame


class Seating(NamedTuple):
    """The devices that a search has seated."""

    seats: Array
    snrs: Array  # a first estimate for each: its energy over τ², summed over the antennas
    is_full: bool  # whether a second search of the same residual would find no more


class SlotAir(Protocol):
    """A slot's frames on one kind of channel, and the S seats that hold its possible senders.

    Attributes:
        devices: (S,) the device in each seat, or `EMPTY`.
        levels: (S,) the amplitude that each should have at a gain of 1.
    """

    devices: Array
    levels: Array

    def start(self, frames: Array, slot: int) -> None:
        """Begin the slot with this number, float32 (N, A, M), with empty seats."""

    def sweep(self, soft: Soft, spread: float) -> Visits:
        """Visit the seats that are due. Their gains vary by `spread` of their square."""

    def refine(self) -> Array:
        """Improve the paths. Return the seats that have moved, and so need another visit."""

    def search(self, silent: Array, snr: float, activity: float) -> Seating:
        """Seat devices that may be sending, with this SNR and chance. `silent` ones may leave."""

    def paths(self, seats: Array) -> tuple[Array, Array] | None:
        """Return the delays and frequencies of decoded seats, on a channel that has any."""


class CoherentAir:
    """The `SlotAir` of a coherent channel. Devices share transforms, so each keeps a seat."""

    def __init__(self, network: Network, engine: str, threads: Threads) -> None:
        self.devices, self.levels = np.arange(network.devices), amplitudes(network)
        self._uses = network.channel_uses
        self._sweeper = (
            TunedCoherentSweeper(network, network.packet_frames, threads)
            if engine == "tuned"
            else CoherentSweeper(network, ALGORITHMS[DEFAULT_ALGORITHM], "serial")
        )

    def start(self, frames: Array, slot: int) -> None:
        self._sweeper.start(frames[:, 0])
        self._unseated = self.devices

    def sweep(self, soft: Soft, spread: float) -> Visits:
        residual, sums = self._sweeper.sweep_soft(soft)
        doubt = sums[..., -1].sum(axis=1, dtype=float) / self._uses
        correlation, precision, *_ = sums[:, soft.due[0]].sum(axis=0, dtype=float).T
        gain = correlation / (precision + 1e-30)
        columns = residual, doubt, residual - doubt, gain, precision
        return Visits._make([*(column[:, None] for column in columns), 0 * gain])

    def refine(self) -> Array:
        return self.devices[:0]

    def search(self, silent: Array, snr: float, activity: float) -> Seating:
        seats, self._unseated = self._unseated, self.devices[:0]
        return Seating(seats, snr * np.minimum(self.levels[seats], 1) ** 2, True)

    def paths(self, seats: Array) -> None:
        return None

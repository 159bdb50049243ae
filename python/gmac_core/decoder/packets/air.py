"""What the slot's loop asks of a channel, and the coherent channel's answer."""

from typing import NamedTuple, Protocol

import numpy as np

from gmac_core.decoder.coherent.algorithms import ALGORITHMS, DEFAULT_ALGORITHM
from gmac_core.decoder.coherent.reference import CoherentSweeper
from gmac_core.decoder.coherent.tuned.sweeper import TunedCoherentSweeper
from gmac_core.decoder.rules import GainPrior
from gmac_core.decoder.soft import Soft
from gmac_core.decoder.threads import Threads
from gmac_core.network.model import Network, amplitudes
from gmac_core.units import Array


class Visits(NamedTuple):
    """What a sweep of a slot's N frames found. The last three are for the seats that were due."""

    residual: Array  # (N,) τ²
    doubt: Array  # (N,) the part of it that undecided symbols explain
    noise: Array  # (N,) the part that no device explains
    gain: Array  # a device's amplitude over its level, if it sends
    precision: Array  # of that estimate
    energy: Array  # the mean square of that amplitude, which may vary from frame to frame


class Review(NamedTuple):
    """What a review of the seats changed."""

    seated: Array  # the seats that have a new device
    gains: Array  # a first estimate for each of them
    moved: Array  # the seats whose paths are now other than at their last visit
    is_full: bool  # whether it took nothing for known


class SlotAir(Protocol):
    """A slot's frames on one kind of channel, and the S seats that hold its possible senders.

    Attributes:
        devices: (S,) the device in each seat, or `EMPTY`.
        levels: (S,) the amplitude that each should have at a gain of 1.
        dimensions: The real dimensions in a sample, whose mean square is τ².
    """

    devices: Array
    levels: Array
    dimensions: int

    def start(self, frames: Array) -> None:
        """Begin a slot, float32 (N, M), with empty seats."""

    def sweep(self, soft: Soft, spread: float) -> Visits:
        """Visit the seats that are due. Their gains vary by `spread` of their square."""

    def review(self, silent: Array, prior: GainPrior, faintest: float, is_last: bool) -> Review:
        """Improve the paths, and seat devices that may be sending. `silent` seats may be freed.

        New devices are sought at the prior's gain, or at the amplitude `faintest` if that is
        less. A review that may be the last takes nothing for known.
        """

    def paths(self, seats: Array) -> tuple[Array, Array] | None:
        """Return the delays and frequencies of decoded seats, on a channel that has any."""


class CoherentAir:
    """The `SlotAir` of a coherent channel. Devices share transforms, so each keeps a seat."""

    dimensions = 1

    def __init__(self, network: Network, engine: str, threads: Threads) -> None:
        self.devices, self.levels = np.arange(network.devices), amplitudes(network)
        self._uses = network.channel_uses
        self._sweeper = (
            TunedCoherentSweeper(network, network.packet_frames, threads)
            if engine == "tuned"
            else CoherentSweeper(network, ALGORITHMS[DEFAULT_ALGORITHM], "serial")
        )

    def start(self, frames: Array) -> None:
        self._sweeper.start(frames)
        self._unseated = self.devices

    def sweep(self, soft: Soft, spread: float) -> Visits:
        residual, sums = self._sweeper.sweep_soft(soft)
        doubt = sums[..., -1].sum(axis=1, dtype=float) / self._uses
        correlation, precision, *_ = sums[:, soft.due[0]].sum(axis=0, dtype=float).T
        gain = correlation / (precision + 1e-30)
        return Visits(residual, doubt, residual - doubt, gain, precision, gain**2)

    def review(self, silent: Array, prior: GainPrior, faintest: float, is_last: bool) -> Review:
        seated, self._unseated = self._unseated, self.devices[:0]
        gains = np.minimum(prior.gain, faintest / self.levels[seated])
        return Review(seated, gains, self._unseated, True)

    def paths(self, seats: Array) -> None:
        return None

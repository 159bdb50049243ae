"""A slot on a radio channel: who may be sending, and with what delay and frequency."""

import math

import numpy as np

from gmac_core import units
from gmac_core.decoder.packets.air import Seating, Sought, Visits
from gmac_core.decoder.packets.search import DELAY_RANGE, SenderSearch, taps_at
from gmac_core.decoder.radio import pulses
from gmac_core.decoder.radio.model import EMPTY, AssumedPaths, Sweeper
from gmac_core.decoder.radio.reference import ReferenceSweeper
from gmac_core.decoder.radio.schedule import blocks_by
from gmac_core.decoder.radio.tracker import FREQUENCY_SLOPE
from gmac_core.decoder.radio.tuned.sweeper import TunedSweeper
from gmac_core.decoder.rules import GainPrior
from gmac_core.decoder.soft import Soft
from gmac_core.decoder.threads import Threads
from gmac_core.network.model import Network, amplitudes, complex_samples
from gmac_core.units import Array

# A block holds about this share of a frame's chips in devices. Each costs two filters a sweep.
_BLOCK_SHARE = 1 / 64
# Paths are changed once their errors leave this share of one device, or of the residual.
_OWN_MISMATCH, _TOTAL_MISMATCH = 0.03, 0.01
# What is known of a step before it is measured, as an inverse variance in chips or cycles.
_STEP_PRECISION = 25.0


def seats_of(network: Network) -> int:
    """Return the most senders that a slot is searched for. It takes many antennas to carry more."""
    return min(network.devices, max(complex_samples(network) // 2, 16))


class RadioAir:
    """The `SlotAir` of a radio channel. A silent device costs a screen, and takes no seat."""

    def __init__(
        self, network: Network, engine: str, threads: Threads, max_delay: float, delays: Array
    ) -> None:
        seats, self._chips = seats_of(network), complex_samples(network)
        self._sweeper: Sweeper = (
            TunedSweeper(network, threads) if engine == "tuned" else ReferenceSweeper(network)
        )
        self._targets = amplitudes(network)
        self._search = SenderSearch(self._sweeper, max_delay, delays)
        self.devices, self.levels = np.full(seats, EMPTY), np.ones(seats)
        # Each seat's frequency and delay: as measured, and as the sweeps assume them.
        self._measured, self._assumed = np.zeros((2, 2, seats))
        self._visited = np.zeros(seats, np.bool_)  # since it was last measured

    def start(self, frames: Array, slot: int) -> None:
        self.devices[:], self._visited[:] = EMPTY, False
        self._sweeper.start(units.as_complex(frames), self._arranged())
        self._search.start(slot)

    def sweep(self, soft: Soft, spread: float) -> Visits:
        prior = GainPrior(1 / math.sqrt(1 + spread), spread / (1 + spread), 0.5)
        residual = self._sweeper.sweep(prior, np.ones(soft.gain.shape[-1]), soft)
        sums, due = self._sweeper.found.sums, soft.due[0]
        self._visited |= due
        unexplained = sums[:, self.devices != EMPTY, :, 3:].sum(axis=1) / self._chips
        doubt, variance = np.moveaxis(unexplained, -1, 0)
        # A jammed frame counts for little, and none for much more than most.
        weights, levels = (
            1 / np.maximum(residual, np.median(residual, axis=0)),
            self.levels[due, None],
        )
        correlation, excess, sending = np.einsum("ndak,na->kda", sums[:, due, :, :3], weights**2)
        steady, energy = correlation / (sending + 1e-30), np.maximum(excess / (sending + 1e-30), 0)
        ratio = np.square(energy).sum(axis=1) / ((energy * steady**2).sum(axis=1) + 1e-30)
        precision = sending * levels**2 * weights.sum(axis=0) / np.square(weights).sum(axis=0)
        gain = np.sqrt(energy) / levels
        return Visits(residual, doubt, residual - variance, gain, precision, ratio - 1)

    def refine(self) -> Array:
        moved = self._measure()
        self._move(moved)
        return moved

    def search(self, silent: Array, sought: Sought) -> Seating:
        self.devices[silent], self._visited[silent] = EMPTY, False
        free = np.flatnonzero(self.devices == EMPTY)
        found = self._search.find(self.devices[self.devices != EMPTY], sought)
        seats = free[: len(found.devices)]
        self.devices[seats] = found.devices[: len(seats)]
        self._measured[0, seats], self._measured[1, seats] = 0.0, found.delays[: len(seats)]
        self._move(np.append(seats, np.flatnonzero(silent)))
        return Seating(seats, found.snrs[: len(seats)], found.is_full, found.odds[len(seats) :])

    def probe(self, soft: Soft) -> Array:
        return self._search.probe()

    def paths(self, seats: Array) -> tuple[Array, Array]:
        self._measure()
        frequency, delay = self._measured[:, seats]
        return delay, frequency

    def _move(self, seats: Array) -> None:
        if len(seats):
            self._assumed[:, seats] = _rounded(self._measured[:, seats])
            self._sweeper.move(self._arranged())

    def _arranged(self) -> AssumedPaths:
        seats = np.flatnonzero(self.devices != EMPTY)
        frequency, delay = self._assumed
        taps, energy = taps_at(delay[seats])
        self.levels[seats] = self._targets[self.devices[seats]] * np.sqrt(energy)
        blocks = math.ceil(len(seats) / (_BLOCK_SHARE * self._chips))
        order, edges = blocks_by(delay[seats], blocks) if blocks else (seats, np.zeros(1, np.intp))
        taps = taps[order[edges[:-1]]]
        return AssumedPaths(self.devices.copy(), seats[order], edges, taps, frequency, self.levels)

    def _measure(self) -> Array:
        """Take a Gauss–Newton step over the whole slot. Return the seats that are worth moving."""
        seats = np.flatnonzero(self._visited)
        if not len(seats):
            return seats
        self._sweeper.measure(self._visited)
        self._visited[:] = False
        found, assumed = self._sweeper.found, self._assumed[:, seats]
        precision = 2 / found.noise[:, seats]
        snr = (found.energy[:, seats] * precision).sum(axis=0)
        gradient = (found.gradient[:, :2, seats] * precision[:, None]).sum(axis=0)
        bank = pulses.pulses_of(pulses.NOMINAL_SHAPE)
        delay_slope = bank.slopes[0, pulses.delay_index(assumed[1] - np.rint(assumed[1]))]
        slopes = np.array([np.full(len(seats), FREQUENCY_SLOPE), delay_slope])
        # The step measures the tangent of the angle between two waveforms.
        tangent = gradient * np.sqrt(slopes) / (snr * slopes + _STEP_PRECISION)
        measured = assumed + np.arctan(tangent) / np.sqrt(slopes)
        measured[0] = measured[0].clip(-pulses.MAX_FREQUENCY, pulses.MAX_FREQUENCY)
        measured[1] = measured[1].clip(*DELAY_RANGE)
        self._measured[:, seats] = measured

        mismatch = (slopes * (_rounded(measured) - assumed) ** 2).sum(axis=0)
        left = mismatch @ snr / (2 * self._sweeper.variance.size * self._chips)
        return seats[(mismatch > _OWN_MISMATCH) | (left > _TOTAL_MISMATCH) & (mismatch > 0)]


def _rounded(paths: Array) -> Array:
    return np.array([pulses.rounded_frequency(paths[0]), pulses.rounded_delay(paths[1])])

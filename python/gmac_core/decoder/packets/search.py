"""`SenderSearch`: which of a radio network's devices stand out of a slot's residual, and when."""

import math
from typing import NamedTuple

import numpy as np

from gmac_core.decoder.packets.air import FAINT_SNR, Sought
from gmac_core.decoder.radio import pulses
from gmac_core.decoder.radio.antennas import antenna_weights
from gmac_core.decoder.radio.model import Sweeper
from gmac_core.decoder.radio.screening import Screen, screen_terms, spread_out
from gmac_core.decoder.soft import unjammed
from gmac_core.units import Array

EARLIEST_DELAY = -0.5  # chips
# A later pulse would lose its tail, since whole chips of delay shift the filters' taps.
MAX_DELAY = 10.0
# A delay that is measured may lie a little outside those that can be searched.
DELAY_RANGE = (EARLIEST_DELAY - 0.5, MAX_DELAY + 0.5)

# Chips between trial delays. Midway between two, a device loses 0.9 dB.
_STEP = 0.5
# The log-odds of sending at which a device is worth a seat.
_WORTH_A_SEAT = -2.0
# A full search spends this many screens on known devices at other delays, in case they have moved.
# Where that does not cover them all it takes some by chance, but never under the least share.
_SPARE_SCREENS, _LEAST_SHARE = 16_384, 1 / 8
_PROBES = 4096


class Candidates(NamedTuple):
    """Devices that may be sending, likeliest first."""

    devices: Array
    delays: Array
    snrs: Array  # a first estimate of each one's energy over τ, summed over the antennas
    odds: Array  # the log-odds that each one sends
    is_full: bool  # whether a second search would find no more


def taps_at(delays: Array) -> tuple[Array, Array]:
    """Return the pulse and its derivative (n, 2, taps), and the energy that samples keep (n,)."""
    bank, whole = pulses.pulses_of(pulses.NOMINAL_SHAPE), np.rint(delays).astype(np.intp)
    index, width = pulses.delay_index(delays - whole), bank.taps.shape[-1]
    places = np.arange(width) - whole[:, None, None]
    taps = np.take_along_axis(bank.taps[index, :2], places % width, axis=-1)
    return taps * ((places >= 0) & (places < width)), bank.energy[index]


class SenderSearch:
    """Screens devices in a sweeper's residual. `delays` (D,) are the known ones, and else NaN."""

    def __init__(self, sweeper: Sweeper, max_delay: float, delays: Array) -> None:
        self._sweeper, self._delays = sweeper, delays
        self._grid = np.arange(DELAY_RANGE[0], DELAY_RANGE[1] + _STEP / 2, _STEP)
        self._trials = np.arange(1, int(self._nearest(np.array(max_delay))) + 1)
        self._pulses = np.ascontiguousarray(taps_at(self._grid)[0][:, 0])

    def start(self, slot: int) -> None:
        """Choose the known devices that a full search of this slot seeks at all delays."""
        self._is_unknown, self._is_first = np.isnan(self._delays), True
        screens = np.count_nonzero(~self._is_unknown) * len(self._trials)
        share = max(_SPARE_SCREENS / (screens + 1), _LEAST_SHARE)
        self._is_doubted = np.random.default_rng(slot).random(len(self._delays)) < share

    def find(self, seated: Array, sought: Sought) -> Candidates:
        """Return the other devices that stand out, likeliest first.

        A slot's first search looks for known devices only at their delays. Later ones are full.
        """
        is_full, self._is_first = not self._is_first or self._is_unknown.all(), False
        others = np.delete(np.arange(len(self._delays)), seated)
        is_free = (self._is_unknown | self._is_doubted & is_full)[others]
        free, known = others[is_free], others[~self._is_unknown[others]]
        own = self._nearest(self._delays[known])
        # A device that is sought at all delays needs its own only where that is none of them.
        needed = ~np.isin(known, free) | ~np.isin(own, self._trials)
        devices = np.concatenate([np.tile(free, len(self._trials)), known[needed]])
        trials = np.concatenate([np.repeat(self._trials, len(free)), own[needed]])
        order = np.argsort(trials.astype(np.int8), kind="stable")
        devices, trials = devices[order], trials[order]

        snr, weights, activity = sought.snr, antenna_weights(sought.shares), sought.activity
        ratio, count, peak = self._screen(devices, trials, snr, weights)

        odds = ratio + math.log(activity / (1 - activity))
        passed = np.flatnonzero(odds > _WORTH_A_SEAT)
        ranked = passed[np.argsort(-ratio[passed] / count[passed], kind="stable")]
        best = ranked[np.sort(np.unique(devices[ranked], return_index=True)[1])]
        found, delays = devices[best], self._grid[trials[best]]
        delays = np.where(abs(self._delays[found] - delays) < _STEP, self._delays[found], delays)
        # Noise lifts a faint device's peaks, and matters little to a strong one's.
        snrs = np.maximum(peak[best] - 2 * weights.sum() - 1, snr / 2)
        return Candidates(found, delays, snrs, odds[best], bool(is_full))

    def probe(self) -> Array:
        """Return the log-likelihood ratios of the first devices at all delays, as faint senders."""
        count = min(len(self._delays), _PROBES // len(self._trials))
        devices, trials = np.tile(np.arange(count), len(self._trials)), self._trials.repeat(count)
        return self._screen(devices, trials, FAINT_SNR, np.ones(self._sweeper.variance.shape[1]))[0]

    def _screen(self, devices: Array, trials: Array, snr: float, weights: Array) -> Array:
        frames = spread_out(np.flatnonzero(unjammed(self._sweeper.variance)))
        terms = screen_terms(round(snr, 1), round(weights.sum(), 2))
        return self._sweeper.screen(Screen(devices, trials, self._pulses, frames, weights, *terms))

    def _nearest(self, delays: Array) -> Array:
        return np.rint((delays - self._grid[0]) / _STEP).astype(np.int64)

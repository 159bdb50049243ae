"""`SenderSearch`: which of a radio network's devices stand out of a slot's residual, and when."""

import math

import numpy as np

from gmac_core.decoder.radio import pulses
from gmac_core.decoder.radio.model import Sweeper
from gmac_core.decoder.rules import GainPrior
from gmac_core.units import Array

EARLIEST_DELAY = -0.5  # chips
# A later pulse would lose its tail, since whole chips of delay shift the filters' taps.
MAX_DELAY = 10.0

# In chips. Midway between two trial delays a device loses 0.9 dB, and beside a known one 0.2 dB.
_TRIAL_STEP, _KNOWN_STEP = 0.5, 0.25
# A screen assumes gains that vary by this share of their square, to be fair to devices that fade.
_SCREEN_SPREAD = 0.2
# The log-odds of sending at which a device is worth a seat.
_WORTH_A_SEAT = -2.0


def taps_at(delays: Array) -> tuple[Array, Array]:
    """Return the pulse and its derivative (n, 2, taps), and the energy that samples keep (n,)."""
    bank, whole = pulses.pulses_of(pulses.NOMINAL_SHAPE), np.rint(delays).astype(np.intp)
    index, width = pulses.delay_index(delays - whole), bank.taps.shape[-1]
    places = np.arange(width) - whole[:, None, None]
    taps = np.take_along_axis(bank.taps[index, :2], places % width, axis=-1)
    return taps * ((places >= 0) & (places < width)), bank.energy[index]


class SenderSearch:
    """Screens devices in a sweeper's residual. `delays` (D,) are the known ones, and else NaN."""

    def __init__(self, sweeper: Sweeper, targets: Array, max_delay: float, delays: Array) -> None:
        self._sweeper, self._targets, self._delays = sweeper, targets, delays
        count = max(math.ceil((max_delay - EARLIEST_DELAY) / _TRIAL_STEP), 1)
        edges = np.linspace(EARLIEST_DELAY, max_delay, count + 1)
        self._trials = pulses.rounded((edges[:-1] + edges[1:]) / 2)

    @property
    def knows_none(self) -> bool:
        """Whether every search is one of all delays."""
        return bool(np.isnan(self._delays).all())

    def find(
        self, seated: Array, prior: GainPrior, faintest: float, everywhere: bool
    ) -> tuple[Array, Array, Array]:
        """Return other devices that may be sending, likeliest first, with their delays and gains.

        Unless it is to look `everywhere`, a device with a known delay is sought only there.
        """
        sought = np.delete(np.arange(len(self._targets)), seated)
        is_known = np.isfinite(self._delays[sought]) & (not everywhere)
        known, unknown = sought[is_known], sought[~is_known]
        near = np.rint(self._delays[known] / _KNOWN_STEP) * _KNOWN_STEP
        trials = [(delay, known[near == delay]) for delay in np.unique(near)]
        trials += [(delay, unknown) for delay in self._trials if len(unknown)]

        rate, delays, power = np.full((3, len(self._targets)), -np.inf)
        levels = np.minimum(prior.gain * self._targets, faintest)
        screen = GainPrior(math.sqrt(1 - _SCREEN_SPREAD), _SCREEN_SPREAD, prior.activity)
        least = _WORTH_A_SEAT - math.log(prior.activity / (1 - prior.activity))
        all_taps, _ = taps_at(np.array([delay for delay, _ in trials]))
        for (delay, devices), taps in zip(trials, all_taps, strict=True):
            ratio, frames, peak = self._sweeper.screen(devices, taps[0], levels[devices], screen)
            better = (ratio > least) & (ratio / frames > rate[devices])
            chosen = devices[better]
            rate[chosen], delays[chosen], power[chosen] = (
                (ratio / frames)[better],
                delay,
                peak[better],
            )

        found = np.argsort(-rate, kind="stable")[: np.isfinite(rate).sum()]
        remembered = self._delays[found]
        delays = np.where(abs(remembered - delays[found]) <= _KNOWN_STEP, remembered, delays[found])
        # Noise lifts a faint device's peaks, and matters little to a strong one's.
        amplitude = np.sqrt(np.maximum(power[found] - faintest**2 / 2, levels[found] ** 2))
        return found, delays, amplitude / self._targets[found]

"""`Waveforms`: each seat's scrambler times its carrier, so that a visit needs only one product."""

import numpy as np

from gmac_core.decoder.radio import pulses
from gmac_core.decoder.radio.model import EMPTY, AssumedPaths
from gmac_core.decoder.radio.tuned.spreading import load_run, store_run, times
from gmac_core.decoder.radio.tuned.tables import RUN, RadioTables, short_rows
from gmac_core.kernels.jit import kernel
from gmac_core.kernels.processor import aligned_rows
from gmac_core.units import Array

_HIGHEST = pulses.MAX_FREQUENCY * pulses.STEPS_PER_CYCLE


class Waveforms:
    """Keeps the product for as long as a seat keeps its device and its rounded frequency.

    Attributes:
        grids: (S,) grids of 16-bit numbers.
    """

    def __init__(self, tables: RadioTables, seats: int) -> None:
        self._tables, self.grids = tables, short_rows(seats, len(tables.times))
        self._devices, self._steps = np.full((2, seats), EMPTY)
        # A carrier is worked out, and takes memory, only when it is first needed.
        self._carriers = aligned_rows(2 * _HIGHEST + 1, len(tables.times))
        self._is_ready = np.zeros(len(self._carriers), np.bool_)

    def tune(self, paths: AssumedPaths) -> None:
        """Bring the seats that are in use up to date."""
        steps = np.rint(paths.frequency * pulses.STEPS_PER_CYCLE).astype(np.int64) + _HIGHEST
        changed = (paths.devices != self._devices) | (steps != self._steps)
        seats = np.flatnonzero(changed & (paths.devices != EMPTY))
        self._devices[seats], self._steps[seats] = paths.devices[seats], steps[seats]
        for step in set(steps[seats[~self._is_ready[steps[seats]]]].tolist()):
            angles = self._tables.times.reshape(-1, 2, RUN)[:, 0] * (step - _HIGHEST)
            angles /= pulses.STEPS_PER_CYCLE
            self._carriers[step] = np.stack([np.cos(angles), np.sin(angles)], axis=1).ravel()
            self._is_ready[step] = True
        _tune(
            self._tables.scramblers, self._carriers, seats, self._devices, self._steps, self.grids
        )


@kernel
def _tune(
    scramblers: Array, carriers: Array, seats: Array, devices: Array, steps: Array, grids: Array
) -> None:
    for seat in seats:
        scrambler, carrier = scramblers[devices[seat]], carriers[steps[seat]]
        for at in range(0, len(carrier), 2 * RUN):
            store_run(grids[seat], at, times(load_run(scrambler, at), load_run(carrier, at)))

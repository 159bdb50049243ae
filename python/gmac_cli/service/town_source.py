"""The block that plays a simulated town's messages at a set speed."""

import math
import mmap
import time

import numpy as np
from gnuradio import gr
from gnuradio.gmac._guard import Buffers, Guarded

from gmac_core.air.period import frame_interval
from gmac_core.simulation.town import Town

_NAP = 0.05  # seconds, at most, so that the scheduler can stop the block
_CATCH_UP = 2.0  # seconds of lateness that are made up for


class TownSource(Guarded, gr.sync_block):
    """Gives one vector of messages a frame, at `speed` times real time, or as the stream allows."""

    def __init__(self, town: Town, speed: float) -> None:
        item = np.dtype((np.int32, (town.network.devices,)))
        gr.sync_block.__init__(self, "gmac_town", None, [item])
        # A buffer is a whole number of pages, and GNU Radio warns if it has to round far up.
        self.set_min_output_buffer(0, mmap.PAGESIZE // math.gcd(item.itemsize, mmap.PAGESIZE))
        self._town, self._step = town, frame_interval(town.network) / speed
        self.frames = 0

    def start(self) -> bool:
        self._due = time.monotonic()
        return True

    def work(self, input_items: Buffers, output_items: Buffers) -> int:
        messages = output_items[0].reshape(-1, self._town.network.devices)
        count = len(messages)
        if self._step:
            if self._due > time.monotonic() - self._step:
                time.sleep(_NAP)
            now = time.monotonic()
            self._due = max(self._due, now - _CATCH_UP)
            count = min(count, math.floor((now - self._due) / self._step) + 1)
            self._due += count * self._step
        self._town.fill(messages[:count])
        self.frames += count
        return count

"""Noticing a radio that has gone away or fallen silent. GNU Radio's radio blocks only log that."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from gnuradio import gr
from gnuradio.gmac._guard import Buffers, Guarded

from gmac_core.errors import GmacError
from gmac_core.units import Array


class Watchdog:
    """Fails once `count` has stood still for `timeout` seconds. `trouble` says what that means.

    The warnings of `blocks` are off while it stands still. A radio that has gone fails each call
    at once, and gr-soapy would log thousands of them a second.
    """

    def __init__(
        self,
        count: Callable[[], int],
        timeout: float = math.inf,
        trouble: str = "",
        blocks: Sequence[Any] = (),
    ) -> None:
        self._levels = [(block, block.log_level()) for block in blocks]
        self._count, self._timeout, self._trouble = count, timeout, trouble
        self._last, self._still = 0, 0.0

    @property
    def has_moved(self) -> bool:
        """Whether the count has been seen to rise."""
        return self._last > 0

    def check(self, seconds: float) -> None:
        """Look again, after a wait of `seconds`.

        The clock is not read, so that a host which was suspended does not blame its radio.
        """
        last, self._last = self._last, self._count()
        is_still = self._last == last
        if is_still != (self._still > 0):
            for block, level in self._levels:
                block.set_log_level("error" if is_still else level)
        self._still = self._still + seconds if is_still else 0.0
        if self._still > self._timeout:
            raise GmacError(
                f"the radio has {self._trouble} for {self._timeout:g} s; "
                "check its cable and its power"
            )


class SampleWatch(Guarded, gr.sync_block):
    """Counts a radio's samples, and fails when no channel has had even noise for `timeout` s."""

    def __init__(self, channels: int, sample_rate: float, timeout: float) -> None:
        gr.sync_block.__init__(self, "gmac_sample_watch", [np.complex64] * channels, None)
        self.samples, self._blank = 0, 0
        self._rate, self._timeout = sample_rate, timeout

    def work(self, input_items: Buffers, output_items: Buffers) -> int:
        count = len(input_items[0])
        self.samples += count
        is_alive = any(map(_varies, input_items))
        self._blank = 0 if is_alive else self._blank + count
        if self._blank > self._timeout * self._rate:
            raise GmacError(
                f"the radio has given only zeros, or one other value, for {self._timeout:g} s; "
                "raise rx_gain, or check rx_antenna and the radio's power"
            )
        return count


def _varies(samples: Array) -> bool:
    # NaN is not greater than anything, so it counts as blank.
    return bool(samples.real.max() > samples.real.min())

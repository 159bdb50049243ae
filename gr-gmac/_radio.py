"""What the blocks at a radio's rate share: its time tags coming in, and bursts going out."""

from collections import deque
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import numpy as np
import pmt

from gmac_core.errors import InputError
from gmac_core.units import Array

from ._pdu import RATE_TAG, TIME_TAG, time_from_pmt, time_to_pmt, to_pmt

LENGTH_TAG = "packet_len"
# A crystal's error is far smaller, and a rate that the hardware rounded is usually far larger.
_RATE_TOLERANCE = 1e-6

Tags = list[tuple[int, str, Any]]  # offset, key, value


def timed_runs(
    block: Any, samples: Array, sample_rate: float
) -> Iterator[tuple[Array, Fraction | None]]:
    """Split the first input at its `rx_time` tags. Yield each run, and its time if it has one."""
    start, time = 0, None
    for tag in sorted(block.get_tags_in_window(0, 0, len(samples)), key=lambda tag: tag.offset):
        if pmt.eq(tag.key, RATE_TAG):
            _check_rate(block, tag.value, sample_rate)
        elif pmt.eq(tag.key, TIME_TAG):
            try:
                seconds, fraction = time_from_pmt(tag.value)
            except InputError as error:
                block.warn("ignored an rx_time tag: %s", error)
                continue
            offset = tag.offset - block.nitems_read(0)
            if offset > start:
                yield samples[start:offset], time
            start, time = offset, seconds + Fraction(fraction)
    yield samples[start:], time


def time_tag(time: Fraction) -> Any:
    """Return a time as the value of an `rx_time` or `tx_time` tag."""
    seconds, fraction = divmod(max(time, Fraction(0)), 1)
    return time_to_pmt(seconds, float(fraction))


def burst_tags(length: int, time: Fraction) -> Tags:
    """Return a timed burst's tags.

    A UHD sink reads the length tag if it was given that name, and otherwise `tx_sob` and `tx_eob`.
    """
    first = {"tx_sob": True, "tx_time": time_tag(time), LENGTH_TAG: length}
    return [*((0, key, value) for key, value in first.items()), (length - 1, "tx_eob", True)]


class OutputQueue:
    """Tagged samples that wait for room in a block's output, so any length fits any buffer."""

    def __init__(self) -> None:
        self._pieces: deque[tuple[Array, Tags]] = deque()

    def __bool__(self) -> bool:
        return bool(self._pieces)

    def add(self, samples: Array, tags: Tags | None = None) -> None:
        """Queue samples, with tags at offsets from their first."""
        if len(samples):
            self._pieces.append((np.asarray(samples), tags or []))

    def drain(self, block: Any, output: Array) -> int:
        """Move what fits to the block's first output, and return how much that was."""
        done = 0
        while self._pieces and done < len(output):
            samples, tags = self._pieces.popleft()
            count = min(len(samples), len(output) - done)
            output[done : done + count] = samples[:count]
            for offset, key, value in tags:
                if offset < count:
                    position = block.nitems_written(0) + done + offset
                    block.add_item_tag(0, position, pmt.intern(key), to_pmt(value))
            if count < len(samples):
                later = [(at - count, key, value) for at, key, value in tags if at >= count]
                self._pieces.appendleft((samples[count:], later))
            done += count
        return done


def _check_rate(block: Any, value: Any, sample_rate: float) -> None:
    if pmt.is_real(value) and abs(pmt.to_double(value) / sample_rate - 1) > _RATE_TOLERANCE:
        template = "the radio runs at %.3f samples a second, but sample_rate = %.3f; use its rate"
        block.warn(template, pmt.to_double(value), sample_rate)

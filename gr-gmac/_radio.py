"""What the blocks at a radio's rate share: tagged samples and timed bursts going out."""

from collections import deque
from fractions import Fraction
from typing import Any

import numpy as np
import pmt

from gmac_core.units import Array, split_time

from ._pdu import time_to_pmt, to_pmt

LENGTH_TAG = "packet_len"

Tags = list[tuple[int, str, Any]]  # offset, key, value


def time_tag(time: Fraction) -> Any:
    """Return a time as the value of an `rx_time` or `tx_time` tag."""
    return time_to_pmt(*split_time(max(time, Fraction(0))))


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

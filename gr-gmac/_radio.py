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
        """Queue samples, (n,) or (outputs, n), with tags at offsets from their first."""
        if np.size(samples):
            self._pieces.append((np.atleast_2d(samples), tags or []))

    def drain(self, block: Any, *outputs: Array) -> int:
        """Move what fits to the block's first outputs, and return how much that was."""
        done, room = 0, min(map(len, outputs))
        while self._pieces and done < room:
            samples, tags = self._pieces.popleft()
            count = min(samples.shape[1], room - done)
            for port, output in enumerate(outputs):
                output[done : done + count] = samples[port, :count]
                for offset, key, value in tags:
                    if offset < count:
                        position = block.nitems_written(port) + done + offset
                        block.add_item_tag(port, position, pmt.intern(key), to_pmt(value))
            if count < samples.shape[1]:
                later = [(at - count, key, value) for at, key, value in tags if at >= count]
                self._pieces.appendleft((samples[:, count:], later))
            done += count
        return done

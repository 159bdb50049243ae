"""Bursts of shaped chips, and the unbroken stream that holds them."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from gmac_core.radio.resampling import PulseFilter, carrier
from gmac_core.units import Array

# Zeros that push a burst's end through a radio's interpolation filters, in samples.
PADDING = 64


class Burst(NamedTuple):
    """Samples that belong at a position in a transmit stream."""

    position: int
    samples: Array


def shape_burst(
    pulse: PulseFilter, chips: Array, first: float, step: float, frequency: float = 0.0
) -> Burst:
    """Return chips that peak at `first + k·step`, on a carrier of `frequency` cycles a sample.

    The burst starts on a whole sample; the rest of `first` is in its shape.
    """
    position = math.floor(first) - pulse.reach
    count = math.ceil(len(chips) * step) + 2 * pulse.reach + PADDING
    samples = pulse.shape(chips, first - position, step, count)
    return Burst(position, samples * carrier(frequency, 0, count) if frequency else samples)


class Timeline:
    """Lays bursts out in one stream, with zeros between them.

    Attributes:
        position: That of the next sample to be read.
    """

    def __init__(self) -> None:
        self.position = 0
        self._bursts: deque[Burst] = deque()

    def add(self, burst: Burst) -> None:
        """Add a burst. Any part of it that has been read past is lost."""
        self._bursts.append(burst)

    def read(self, count: int) -> Array:
        """Return the next samples."""
        start, end = self.position, self.position + count
        stream = np.zeros(count, np.complex64)
        for position, samples in self._bursts:
            low, high = max(position, start), min(position + len(samples), end)
            if low < high:
                stream[low - start : high - start] += samples[low - position : high - position]
        self._bursts = deque(b for b in self._bursts if b.position + len(b.samples) > end)
        self.position = end
        return stream

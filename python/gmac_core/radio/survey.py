"""`find_carrier`: where in a capture's whole band the network's beacon lies.

One beacon search covers only ±0.3 of the chip rate, and is too slow to run on every channel in
every period. But a beacon that can be read raises the power in its channel. So a spectrogram
says where and when to search: in channels that have just grown, and now and then in all that
stand out from the quietest.
"""

import math
from collections import deque
from collections.abc import Iterable, Iterator

import numpy as np

from gmac_core.air.beacon import Beacon
from gmac_core.air.period import GUARD, SHORTEST_BEACON, PeriodLayout, samples_per_chip
from gmac_core.network.model import Network
from gmac_core.radio.detection import search
from gmac_core.radio.resampling import PulseFilter
from gmac_core.radio.sample_buffer import SampleBuffer
from gmac_core.units import Array

CHANNEL_SPACING = 0.5  # in chip rates, so that neighbouring searches overlap

# The power ratio that calls for a search. Noise varies by 6% over a beacon's length, and a beacon
# 3 dB under the noise, about the weakest that can be read, adds 50%.
_GROWTH = 1.25
_TRIES = 3  # beacon intervals in which a channel is searched after it has grown
_MOST_GROWN = 3  # channels that are searched at a time, since a strong burst raises them all
_AFRESH_EVERY = 128  # beacon intervals, in case a steady signal's first beacons were spoilt


def find_carrier(network: Network, sample_rate: float, blocks: Iterable[Array]) -> float | None:
    """Return the carrier, in Hz, of the first beacon in blocks of samples, or None."""
    step, layout = samples_per_chip(network, sample_rate), PeriodLayout.of(network)
    beacon, pulse = Beacon(network), PulseFilter(step)
    count = math.ceil(step / CHANNEL_SPACING)
    centres = np.fft.fftfreq(count, 1.0)
    overlap = math.ceil((layout.beacon + 2 * GUARD) * step)
    tries, afresh = _TRIES * network.beacon_interval, _AFRESH_EVERY * network.beacon_interval
    before: deque[Array] = deque(maxlen=tries)
    for index, samples in enumerate(_stretches(blocks, math.ceil(layout.period * step), overlap)):
        powers = _channel_powers(samples, step, count)
        if index % afresh == 0:
            before.append(np.full(count, powers.min()))
        growth = powers / (np.min(list(before), axis=0) + np.finfo(np.float32).tiny)
        grown = np.argsort(-growth)[: np.count_nonzero(growth > _GROWTH)]
        if index % afresh >= tries:
            grown = grown[:_MOST_GROWN]
        before.append(powers)
        buffer = SampleBuffer(sample_rate, pulse)
        buffer.append(samples)
        window = layout.beacon * step / 2, len(samples) - layout.beacon * step / 2
        # The channel that was tuned comes first, and then the loudest.
        for channel in sorted(grown, key=lambda channel: (channel != 0, -powers[channel])):
            if found := search(buffer, beacon, *window, centres[channel], wide=True):
                return math.remainder(found.match.frequency, 1) * sample_rate
    return None


def _stretches(blocks: Iterable[Array], length: int, overlap: int) -> Iterator[Array]:
    """Yield the samples `length` at a time, each with the `overlap` that follow."""
    rest = np.zeros(0, np.complex64)
    for block in blocks:
        rest = np.concatenate([rest, block])
        while len(rest) >= length + overlap:
            yield rest[: length + overlap]
            rest = rest[length:]
    if len(rest) > overlap:
        yield rest


def _channel_powers(samples: Array, step: float, count: int) -> Array:
    """Return each channel's highest power over a beacon's length, in the order of `fftfreq`."""
    # A segment lasts about a quarter of a beacon, and has a whole number of bins for each channel.
    width = round(SHORTEST_BEACON / 4 * CHANNEL_SPACING)
    size = count * width
    finite = np.nan_to_num(samples[: len(samples) // size * size], posinf=0.0, neginf=0.0)
    segments = finite.astype(np.complex128).reshape(-1, size)
    bins = np.abs(np.fft.fft(segments - segments.mean(axis=1, keepdims=True))) ** 2
    above = bins.reshape(len(segments), count, width).sum(axis=2)
    totals = np.cumsum(above + np.roll(above, 1, axis=1), axis=0)
    run = min(4, len(totals))
    return np.vstack([totals[run - 1], totals[run:] - totals[:-run]]).max(axis=0)

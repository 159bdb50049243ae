"""`Trial`: whether a short stretch of samples decodes, beyond what noise would give."""

import math
from collections.abc import Iterator

import numpy as np

from gmac_core.air.period import PeriodLayout, samples_per_chip
from gmac_core.decoder.api import Decoder
from gmac_core.decoder.coherent.verdict import AMPLE_EVIDENCE
from gmac_core.errors import InputError
from gmac_core.network.frames import SILENT, frame_length
from gmac_core.network.model import Network
from gmac_core.radio.frontend import FrontEnd
from gmac_core.units import Array

# A message of this confidence is sure, and at most this share of false alarms is.
SURE = 0.999
SURE_FALSE_ALARMS = 0.01
# Noise passes one trial with a chance under e^-16, so a search of thousands finds nothing in it.
EVIDENCE = 16.0
FRAMES = 8


def sure_by_chance(network: Network) -> float:
    """Return about how many sure messages a frame of noise gives."""
    if network.activity == "sporadic":
        return network.devices * network.false_alarm * SURE_FALSE_ALARMS
    return max(network.false_alarm**network.devices, math.exp(-AMPLE_EVIDENCE))


class Trial:
    """Tries samples against one network."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self._decoder = Decoder(network)
        self._chance = sure_by_chance(network)

    def hears(self, samples: Array) -> int:
        """Count the sure messages in frames from the first sample on, or further on if louder.

        Like each count here, it is 0 unless it is far more than noise would give.
        """
        length = frame_length(self.network, np.iscomplexobj(samples))
        starts = {0, _loudest(samples, length, FRAMES)}
        return max(self._count(_frames(samples[start:], length, FRAMES)) for start in starts)

    def noise(self, samples: Array) -> float:
        """Return the noise that decoding leaves in the loudest frames, summed over them."""
        length = frame_length(self.network, np.iscomplexobj(samples))
        frames = _frames(samples[_loudest(samples, length, FRAMES) :], length, FRAMES)
        self._decoder.reset()
        return float(np.nansum(self._decoder.decode(frames).noise))

    def offsets(self, samples: Array) -> Iterator[tuple[int, int]]:
        """Yield each sample at which a frame could start, and the sure messages from there."""
        length = frame_length(self.network, np.iscomplexobj(samples))
        # Where one message is proof enough, a second frame only insures against a failed one.
        count = 2 if -math.log(self._chance) > EVIDENCE else FRAMES
        base = _loudest(samples, length, count + 1)
        for offset in range(length):
            yield offset, self._count(_frames(samples[base + offset :], length, count))

    def behind_beacon(self, samples: Array, rate: float) -> tuple[int, int]:
        """Count the beacons that are found at this rate, and the sure messages behind them."""
        try:
            period = math.ceil(
                PeriodLayout.of(self.network).period * samples_per_chip(self.network, rate)
            )
        except InputError:
            return 0, 0
        stretch = samples[_loudest(samples, period, FRAMES) :][: FRAMES * period]
        frames = FrontEnd(self.network, rate).feed(stretch)
        return len(frames), self._count(np.array([frame.chips for frame in frames]))

    def _count(self, frames: Array) -> int:
        if not len(frames):
            return 0
        self._decoder.reset()
        result = self._decoder.decode(frames)
        sure = (result.confidence > SURE) & (result.messages != SILENT)
        count, expected = int(sure[result.ok].sum()), self._chance * len(frames)
        if count <= expected:
            return 0
        # Chernoff's bound on a Poisson count.
        return count if count * math.log(count / expected) - count + expected > EVIDENCE else 0


def _frames(samples: Array, length: int, most: int) -> Array:
    count = min(most, len(samples) // length)
    return samples[: count * length].reshape(count, length)


def _loudest(samples: Array, length: int, count: int) -> int:
    """Return the multiple of `length` at which the loudest run of `count` such lengths starts."""
    with np.errstate(over="ignore", invalid="ignore"):
        levels = np.abs(_frames(samples, length, len(samples))).mean(axis=1, dtype=np.float64)
    if len(levels) <= count:
        return 0
    runs = np.convolve(np.where(np.isfinite(levels), levels, 0), np.ones(count), "valid")
    return int(runs.argmax()) * length

"""`Trial`: whether a short stretch of samples decodes, beyond what noise would give."""

import math
from collections.abc import Iterator

import numpy as np

from gmac_core.air.period import PeriodLayout, samples_per_chip
from gmac_core.decoder.api import Decoder
from gmac_core.errors import InputError
from gmac_core.network.frames import frame_length
from gmac_core.network.model import Network
from gmac_core.radio.detection import MAX_OFFSET
from gmac_core.radio.frontend import FrontEnd
from gmac_core.recordings.diagnosis.symptoms import mean_frequency
from gmac_core.recordings.formats.recording import Recording
from gmac_core.station.search import TRIAL_FRAMES, FramingSearch, Hypothesis, whole_frames
from gmac_core.units import Array

# Searches and diagnoses look at this many samples, or at more if frames are very long.
OPENING_SAMPLES = 1 << 20


def opening(network: Network, recording: Recording) -> Array:
    """Return the samples that searches and diagnoses look at."""
    return recording.read(max(OPENING_SAMPLES, TRIAL_FRAMES * network.channel_uses))


class Trial:
    """Tries samples against one network."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self._decoder = Decoder(network)
        self._search = FramingSearch(self._decoder)

    def hears(self, samples: Array) -> int:
        """Count the sure messages in frames from the first sample on, or further on if louder.

        Like each count here, it is 0 unless it is far more than noise would give.
        """
        length = frame_length(self.network, np.iscomplexobj(samples))
        starts = {0, _loudest(samples, length, TRIAL_FRAMES)}
        return max(
            self._search.count(whole_frames(samples[start:], length, TRIAL_FRAMES))
            for start in starts
        )

    def noise(self, samples: Array) -> float:
        """Return the noise that decoding leaves in the loudest frames, summed over them."""
        length = frame_length(self.network, np.iscomplexobj(samples))
        frames = whole_frames(
            samples[_loudest(samples, length, TRIAL_FRAMES) :], length, TRIAL_FRAMES
        )
        self._decoder.reset()
        return float(np.nansum(self._decoder.decode(frames).noise))

    def offsets(self, samples: Array) -> Iterator[tuple[int, int]]:
        """Yield each sample at which a frame could start, and the sure messages from there."""
        length = frame_length(self.network, np.iscomplexobj(samples))
        stretch = samples[_loudest(samples, length, TRIAL_FRAMES + 1) :]
        for offset in range(length):
            yield offset, self._search.hears(stretch, Hypothesis(offset))

    def behind_beacon(self, samples: Array, rate: float) -> tuple[int, int]:
        """Count the beacons that are found at this rate, and the sure messages behind them."""
        try:
            period = math.ceil(
                PeriodLayout.of(self.network).period * samples_per_chip(self.network, rate)
            )
        except InputError:
            return 0, 0
        stretch = samples[_loudest(samples, period, TRIAL_FRAMES) :][: TRIAL_FRAMES * period]
        # A survey of the band at every rate would be slow. The signal is most often the loudest.
        middle = mean_frequency(stretch) * rate
        frames = FrontEnd(self.network, rate).feed(stretch)
        if not frames and abs(middle) > MAX_OFFSET / 2 * self.network.chip_rate:
            frames = FrontEnd(self.network, rate, frequency_offset=middle).feed(stretch)
        return len(frames), self._search.count(np.array([frame.chips for frame in frames]))


def _loudest(samples: Array, length: int, count: int) -> int:
    """Return the multiple of `length` at which the loudest run of `count` such lengths starts."""
    with np.errstate(over="ignore", invalid="ignore"):
        levels = np.abs(whole_frames(samples, length, len(samples))).mean(axis=1, dtype=np.float64)
    if len(levels) <= count:
        return 0
    runs = np.convolve(np.where(np.isfinite(levels), levels, 0), np.ones(count), "valid")
    return int(runs.argmax()) * length

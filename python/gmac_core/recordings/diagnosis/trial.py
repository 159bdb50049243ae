"""`Trial`: whether a short stretch of samples decodes, beyond what noise would give."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from gmac_core.air.period import MAX_PERIOD_SAMPLES, PeriodLayout, frame_interval, samples_per_chip
from gmac_core.decoder.api import Decoder
from gmac_core.errors import InputError
from gmac_core.network.frames import frame_length, frames_together
from gmac_core.network.model import Network
from gmac_core.radio.detection import MAX_OFFSET
from gmac_core.radio.frontend import FrontEnd
from gmac_core.recordings.diagnosis.symptoms import mean_frequency
from gmac_core.recordings.formats.recording import Recording
from gmac_core.station.framing.evidence import EVIDENCE
from gmac_core.station.framing.presence import PresenceTest
from gmac_core.station.framing.search import (
    TRIAL_FRAMES,
    FramingSearch,
    Hypothesis,
    SignalSearch,
    loudest_run,
    stretch_frames,
    whole_frames,
)
from gmac_core.units import Array

# Searches and diagnoses look at this many samples, or at more if frames are very long.
OPENING_SAMPLES = 1 << 20


def opening(network: Network, recording: Recording) -> Array:
    """Return the samples that searches and diagnoses look at."""
    count = max(OPENING_SAMPLES, stretch_frames(network) * network.channel_uses)
    if network.beacon_interval > 1:
        beacons = _periods(network) * frame_interval(network) * (recording.sample_rate or 0)
        count = max(count, math.ceil(min(beacons, MAX_PERIOD_SAMPLES)))
    return recording.read(count)


def _periods(network: Network) -> int:
    """Return the periods that hold a trial's frames behind a beacon, wherever they start."""
    return TRIAL_FRAMES + network.beacon_interval - 1


class Trial:
    """Tries samples against one network."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self._search: SignalSearch
        if network.packet_bytes:
            from gmac_core.station.framing.slot_search import SlotSearch

            self._search = SlotSearch(network)
        else:
            self._search = FramingSearch(self._decoder)

    @cached_property
    def _decoder(self) -> Decoder:
        return Decoder(self.network)

    def hears(self, samples: Array) -> int:
        """Return how well frames are heard from the first sample on, or further on if louder.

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
        self._decoder.reset()
        return float(np.nansum(self._decoder.decode(self._loudest_frames(samples)).noise))

    def has_codewords(self, samples: Array) -> bool:
        """Tell whether the loudest frames hold the network's codewords, decodable or not."""
        frames, any_phase = self._loudest_frames(samples), self.network.channel == "radio"
        return PresenceTest(self.network).evidence(frames, any_phase) > EVIDENCE

    def offsets(self, samples: Array) -> Iterator[tuple[int, int]]:
        """Yield each sample at which a frame could start, and how well it is heard from there.

        On a coded network one that is heard is given as the sample at which a slot starts.
        """
        length = frame_length(self.network, np.iscomplexobj(samples))
        slot = frames_together(self.network)
        stretch = samples[_loudest(samples, slot * length, stretch_frames(self.network) // slot) :]
        for offset in range(length):
            heard = self._search.hears(stretch, Hypothesis(offset))
            proofs = self._search.proofs(stretch, Hypothesis(offset)) if heard else []
            for proof in proofs:
                yield proof.offset % (slot * length), self._search.hears(stretch, proof)
            if not proofs:
                yield offset, heard

    def behind_beacon(self, samples: Array, rate: float) -> tuple[int, int]:
        """Count the frames that a beacon times at this rate, and tell how well they are heard."""
        try:
            period = math.ceil(
                PeriodLayout.of(self.network).period * samples_per_chip(self.network, rate)
            )
        except InputError:
            return 0, 0
        count = _periods(self.network)
        stretch = samples[_loudest(samples, period, count) :][: count * period]
        # A survey of the band at every rate would be slow. The signal is most often the loudest.
        middle = mean_frequency(stretch) * rate
        frames = self._cut(stretch, rate, 0.0)
        if not frames and abs(middle) > MAX_OFFSET / 2 * self.network.chip_rate:
            frames = self._cut(stretch, rate, middle)
        return len(frames), self._search.count(np.array(frames[:TRIAL_FRAMES]))

    def _cut(self, samples: Array, rate: float, offset: float) -> list[Array]:
        # A live search is quick, but tries only the first period widely, which may be a gap.
        front_end = FrontEnd(
            self.network,
            rate,
            frequency_offset=offset,
            max_carrier_offset=0,
            live=self.network.beacon_interval == 1,
        )
        return [frame.chips for frame in front_end.feed(samples) + front_end.finish()]

    def _loudest_frames(self, samples: Array) -> Array:
        length = frame_length(self.network, np.iscomplexobj(samples))
        start = _loudest(samples, length, TRIAL_FRAMES)
        return whole_frames(samples[start:], length, TRIAL_FRAMES)


def _loudest(samples: Array, length: int, count: int) -> int:
    """Return the multiple of `length` at which the loudest run of `count` such lengths starts."""
    return loudest_run(whole_frames(samples, length, len(samples)), count) * length

"""`Playback`: a recording through a base station."""

from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from gmac_core.air.period import DEFAULT_RANGE
from gmac_core.network.frames import frame_length
from gmac_core.network.model import Network
from gmac_core.radio.frontend import FrontEnd
from gmac_core.recordings.diagnosis.preparation import at_chip_rate
from gmac_core.recordings.formats.recording import Block, Recording
from gmac_core.station.evidence import SURE, sure_by_chance
from gmac_core.station.framer import Framer, Mark, Warn
from gmac_core.station.station import Station
from gmac_core.units import Array
from gmac_core.wire.report import PacketReport, Report


class Step(NamedTuple):
    """What some more samples gave. `starts` has the number of each report's first sample."""

    reports: list[Report]
    starts: list[int]
    packets: list[PacketReport]


class _Cut(NamedTuple):
    numbers: list[int]
    frames: Array
    starts: list[int]


class Playback:
    """Cuts a recording into frames, by counting or by its beacon, and feeds a station.

    Attributes:
        done: The samples that have been read.
        frame_samples: The recording's samples in one frame.
        messages: Those that were reported.
        packets: Likewise.
        last_ok: The number of the last frame that decoded.
        failed_since: The frames that have failed since.
    """

    def __init__(
        self, station: Station, recording: Recording, warn: Warn, max_range: float = DEFAULT_RANGE
    ) -> None:
        self.station, self.recording = station, recording
        self.done = self.messages = self.packets = self._sure = 0
        self.last_ok, self.failed_since = -1, 0
        network = station.network
        self._cutter: _ByCounting | _ByBeacon
        if at_chip_rate(network, recording):
            self._cutter = _ByCounting(frame_length(network, recording.is_complex), warn)
        else:
            self._cutter = _ByBeacon(network, recording.sample_rate or 0, max_range)
        self.frame_samples = self._cutter.length

    def __iter__(self) -> Iterator[Step]:
        for block in self.recording.blocks():
            self.done += len(block.samples)
            yield from self._decode(self._cutter.feed(block))
        self._cutter.finish()
        self.station.finish()
        yield self._step([], [])

    @property
    def is_heard(self) -> bool:
        """Whether the frames so far held more than noise would seem to."""
        return self._sure > 2 * sure_by_chance(self.station.network) * self.station.frames

    def _decode(self, cut: _Cut) -> Iterator[Step]:
        if not cut.numbers:
            yield self._step([], [])
        done = 0
        while done < len(cut.numbers):
            part = slice(done, done := done + self.station.batch)
            reports = self.station.feed_frames(cut.numbers[part], cut.frames[part])
            yield self._step(reports, cut.starts[part])

    def _step(self, reports: list[Report], starts: list[int]) -> Step:
        for report in reports:
            self.messages += len(report.messages)
            self._sure += np.count_nonzero(np.greater(report.confidence, SURE))
            self.failed_since = 0 if report.ok else self.failed_since + 1
            self.last_ok = report.frame if report.ok else self.last_ok
        packets = self.station.take_packets()
        self.packets += len(packets)
        return Step(reports, starts, packets)


class _ByCounting:
    def __init__(self, length: int, warn: Warn) -> None:
        self.length, self._warn = length, warn
        # At a rate of 1, a sample's number serves as its time.
        self._framer = Framer(length, 1.0, warn)
        self._framer.feed(np.zeros(0), [Mark(0, time=Fraction(0))])

    def feed(self, block: Block) -> _Cut:
        mark = Mark(0, time=Fraction(block.start))
        numbers, frames, _ = self._framer.feed(block.samples, [mark])
        return _Cut(numbers, frames, [number * self.length for number in numbers])

    def finish(self) -> None:
        if left := self._framer.finish():
            self._warn("it ends with a partial frame of %d samples, which is not decoded", left)


class _ByBeacon:
    def __init__(self, network: Network, rate: float, max_range: float) -> None:
        self._front, self._rate = FrontEnd(network, rate, max_range=max_range), Fraction(rate)
        self.length = round(frame_length(network, True) * rate / network.chip_rate)

    def feed(self, block: Block) -> _Cut:
        frames = self._front.feed(block.samples, block.start / self._rate)
        return _Cut(
            [frame.number for frame in frames],
            np.array([frame.chips for frame in frames]),
            [round(frame.time * self._rate) for frame in frames],
        )

    def finish(self) -> None:
        """A capture ends anywhere in a period, so a partial frame is no news."""

"""What `gmac monitor` knows: totals, and each device's recent activity and level."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from gmac_core.units import Array
from gmac_core.wire.events import End, Event, Gap, Malformed, Restart
from gmac_core.wire.report import Report

RECENT = 5.0  # seconds


@dataclass
class _Slice:
    """The frames between two refreshes of the screen."""

    heard: Array  # (D,) in how many frames
    level: Array  # (D,) summed over those
    start: float
    end: float = 0.0
    frames: int = 0
    failed: int = 0


class Tally:
    """Takes a subscriber's events. Its memory does not grow with their number.

    Recent figures cover the last `RECENT` seconds in which frames came, so they outlast a pause.
    """

    def __init__(self) -> None:
        self.frames = self.failed = self.gaps = self.missed = self.restarts = self.malformed = 0
        self.latest: Report | None = None
        self.ebn0_db: float | None = None
        self.devices = 0
        self.has_power = False  # levels are powers in dB on a radio channel, else confidences
        self.end: End | None = None  # of the latest run, once it is over
        self.now = 0.0
        self._slices: deque[_Slice] = deque()
        self._open: _Slice | None = None

    def add(self, event: Event) -> None:
        """Count an event."""
        match event:
            case Report():
                self.end = None
                self._add_frame(event)
            case Gap(missed=missed):
                self.gaps += 1
                self.missed += missed
            case Restart():
                self.restarts += 1
                self.end = None
                self._forget(0)
            case End():
                self.end = event
            case Malformed():
                self.malformed += 1

    def advance(self, now: float) -> None:
        """Take the events so far into the recent figures. `now` is in seconds."""
        self.now = now
        if self._open is not None:
            self._open.end = now
            self._slices.append(self._open)
            self._open = None
            while self._slices[0].end <= now - RECENT:
                self._slices.popleft()

    @property
    def silence(self) -> float:
        """The seconds since a frame came."""
        return self.now - self._slices[-1].end if self._slices else 0.0

    @property
    def frame_rate(self) -> float:
        """Frames a second, lately. It falls while none come."""
        span = self.now - self._slices[0].start if self._slices else 0.0
        return sum(part.frames for part in self._slices) / span if span else 0.0

    @property
    def failure_rate(self) -> float:
        """The share of recent frames that failed."""
        frames = sum(part.frames for part in self._slices)
        return sum(part.failed for part in self._slices) / max(frames, 1)

    def recent(self) -> tuple[Array, Array]:
        """Return each device's share of the recent frames, and its mean level or NaN."""
        heard = sum((part.heard for part in self._slices), np.zeros(self.devices))
        level = sum((part.level for part in self._slices), np.zeros(self.devices))
        with np.errstate(invalid="ignore"):
            return heard / max(sum(part.frames for part in self._slices), 1), level / heard

    def _add_frame(self, report: Report) -> None:
        # Another program's reports need not state the network's size.
        size = max(report.device_count, max(report.devices, default=-1) + 1, self.devices)
        if size != self.devices:
            self._forget(size)
        if self._open is None:
            self._open = _Slice(np.zeros(size), np.zeros(size), self.now)
        self.latest = report
        self.frames += 1
        self.failed += not report.ok
        self._open.frames += 1
        self._open.failed += not report.ok
        if report.ok and report.ebn0_db is not None:
            self.ebn0_db = report.ebn0_db
        if report.devices:
            self.has_power = report.power_db is not None
            devices = np.array(report.devices)
            self._open.heard[devices] += 1
            self._open.level[devices] += report.power_db if self.has_power else report.confidence

    def _forget(self, devices: int) -> None:
        self.devices, self.ebn0_db, self._open = devices, None, None
        self._slices.clear()

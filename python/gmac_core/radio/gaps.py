"""`GapFrames`: frames without a beacon of their own, held until the next one vouches for them.

A radio may lose samples and not tell. The frames that follow are then cut in the wrong place or
get the wrong numbers, and only the next beacon shows it.
"""

import math
from collections import deque
from collections.abc import Callable
from typing import Generic, TypeVar

from gmac_core.air.period import PeriodLayout, has_beacon
from gmac_core.network.model import Network
from gmac_core.radio.lock import Period

Frame = TypeVar("Frame")


class GapFrames(Generic[Frame]):
    """Takes every period of a lock, and gives the frames of its gaps.

    Args:
        cut: Returns a period's frame in a list, which is empty if its samples were lost, or None
            if they are still to come.

    Attributes:
        uncut: The periods whose samples are still needed.
    """

    def __init__(self, network: Network, cut: Callable[[Period], list[Frame] | None]) -> None:
        self._network, self._cut = network, cut
        self._period = PeriodLayout.of(network).period
        self.uncut: deque[Period] = deque()
        self._held: deque[tuple[int, Frame]] = deque()
        self._first_miss, self._is_displaced = math.inf, False

    def add(self, period: Period) -> list[Frame]:
        """Return the frames that this period shows to be in place."""
        self._is_displaced = period.is_displaced
        if period.heard:
            self.uncut = deque(self._retimed(gap, period) for gap in self.uncut)
            frames = self._release(period.frame) if period.beacons > 1 else []
            self.clear()
            return frames
        if not has_beacon(self._network, period.frame):
            self.uncut.append(period)
        elif self._first_miss < period.frame:
            # Lost samples would have shown the beacon elsewhere by now, so the station is gone.
            return self.finish()
        else:
            self._first_miss = period.frame
        return []

    def cut_ready(self) -> None:
        """Cut the frames that are complete, so that their samples can go."""
        while self.uncut and self.uncut[0].beacons > 1 and self._cut_next():
            pass

    def finish(self) -> list[Frame]:
        """Return the frames behind the last beacon, unless one was since heard out of place."""
        return [] if self._is_displaced else self._release(self._first_miss)

    def clear(self) -> None:
        """Drop all frames."""
        self.uncut.clear()
        self._held.clear()
        self._first_miss = math.inf

    def _retimed(self, gap: Period, heard: Period) -> Period:
        """Give a gap the next beacon's clock and carrier, if one beacon was all that it had."""
        if gap.beacons > 1:
            return gap
        start = heard.start - (heard.frame - gap.frame) * self._period * heard.step
        return heard._replace(frame=gap.frame, start=start, heard=None)

    def _release(self, before: float) -> list[Frame]:
        while self.uncut and self.uncut[0].frame < before and self._cut_next():
            pass
        frames = [frame for number, frame in self._held if number < before]
        self._held = deque(held for held in self._held if held[0] >= before)
        return frames

    def _cut_next(self) -> bool:
        frames = self._cut(self.uncut[0])
        if frames is not None:
            number = self.uncut.popleft().frame
            self._held.extend((number, frame) for frame in frames)
        return frames is not None

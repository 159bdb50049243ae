"""`Steadiness`: whether a device can tell when a period will start as far ahead as it plans."""

import math
from collections import deque

from gmac_core.radio.lock import Period

_REMEMBERED = 16  # beacons
# The rms errors, in chips, over which a device falls silent, and under which it sends again.
_UNSTEADY, _STEADY = 0.25, 0.15


class Steadiness:
    """Holds each forecast of a period's start against the beacon that then comes."""

    def __init__(self) -> None:
        self.is_steady = True
        self._forecasts: deque[tuple[int, float]] = deque()
        self._errors = deque([0.0] * _REMEMBERED, maxlen=_REMEMBERED)

    def update(self, period: Period, frame: int, start: float) -> None:
        """Take the period that has just begun, and its forecast for a later frame."""
        while self._forecasts and self._forecasts[0][0] <= period.frame:
            due, expected = self._forecasts.popleft()
            if due == period.frame and period.heard:
                self._errors.append((period.start - expected) / period.step)
        self._forecasts.append((frame, start))
        error = math.hypot(*self._errors) / math.sqrt(_REMEMBERED)
        self.is_steady = error < (_UNSTEADY if self.is_steady else _STEADY)

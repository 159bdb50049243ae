"""`DutyBudget`: the air time that a device may still spend."""

import math

from gmac_core import checks
from gmac_core.errors import InputError

WINDOW = 3600.0  # seconds

_SAVED = 0.1  # the share of a window's air time that can be saved up
# Bursts are counted when they are planned, on a crystal's clock, and go out up to seconds later.
_MARGIN = 1.01


class DutyBudget:
    """A token bucket that keeps the air time in every `WINDOW` within `duty_cycle` of it.

    No window holds more than a full bucket and what flows in meanwhile. The bucket starts empty,
    so that also holds across restarts.

    Args:
        longest: The seconds of air time that the longest packet takes.

    Attributes:
        seconds: The air time that may be spent now. Infinite with a `duty_cycle` of 1.
    """

    def __init__(self, duty_cycle: float, longest: float) -> None:
        allowed = checks.number("duty_cycle", duty_cycle, 0, 1) * WINDOW
        if duty_cycle < 1 and allowed < 2 * longest:
            raise InputError(
                f"duty_cycle = {duty_cycle} allows {allowed:.3g} s an hour, and a packet takes up "
                f"to {longest:.3g} s; use at least {2.01 * longest / WINDOW:.3g}"
            )
        self._most = max(_SAVED * allowed, longest)
        self._income = (allowed - self._most) / (_MARGIN * WINDOW)
        self.seconds = 0.0
        if duty_cycle == 1:
            self.seconds = self._most = math.inf

    def earn(self, elapsed: float) -> None:
        """Let so many seconds pass."""
        self.seconds = min(self.seconds + self._income * elapsed, self._most)

    def spend(self, seconds: float) -> None:
        """Take air time that the budget holds."""
        self.seconds -= seconds

"""`Cursor`: how far a numbered series of packets has got on its way to a broker."""

from collections import deque

# A link that never lasts for the margin would carry the same packets for ever.
MAX_REWINDS = 5

_GRAIN = 0.1  # seconds of acknowledgements that share one entry of the history


class Cursor:
    """Packets are sent, then acknowledged, and then safe. Each mark is the number of the last.

    A broker that crashes forgets what it acknowledged since it last saved. So a packet is safe
    only once the broker has been seen alive, on the same connection, `margin` seconds later.

    Attributes:
        furthest: The last that was ever acknowledged, or counted as lost.
    """

    def __init__(self, margin: float, safe: int = 0, furthest: int = 0) -> None:
        self.safe = self.acknowledged = self.sent = safe
        self.furthest = max(safe, furthest)
        self._margin, self._rewinds = margin, 0
        self._history: deque[tuple[float, int]] = deque()  # by this time, up to this number
        self._early: set[int] = set()

    def acknowledge(self, number: int, now: float) -> int:
        """Note an acknowledgement. Return how many packets it brings through for the first time."""
        self._early.add(number)
        while self.acknowledged + 1 in self._early:
            self.acknowledged += 1
            self._early.remove(self.acknowledged)
        if not self._margin:
            self.safe = self.acknowledged
        elif self._history and now <= self._history[-1][0]:
            self._history[-1] = self._history[-1][0], self.acknowledged
        else:
            self._history.append((now + _GRAIN, self.acknowledged))
        return self._reach(self.acknowledged)

    def confirm(self, alive: float) -> None:
        """Note that the broker was still running at this time."""
        while self._history and self._history[0][0] + self._margin <= alive:
            self.safe, self._rewinds = self._history.popleft()[1], 0

    def rewind(self) -> int:
        """Go back, since the connection has ended. Return how many unsafe packets are given up."""
        self._rewinds += self.acknowledged > self.safe
        given_up = self.acknowledged - self.safe if self._rewinds > MAX_REWINDS else 0
        self._restart(self.safe + given_up)
        return given_up

    def skip(self, last: int) -> int:
        """Pass packets that no longer exist. Return how many of them were never acknowledged."""
        self._restart(last)
        return self._reach(last)

    def _restart(self, safe: int) -> None:
        if safe > self.safe:
            self._rewinds = 0
        self.safe = self.acknowledged = self.sent = safe
        self._history.clear()
        self._early.clear()

    def _reach(self, number: int) -> int:
        new = max(number - self.furthest, 0)
        self.furthest += new
        return new

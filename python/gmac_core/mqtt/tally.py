"""`DeliveryTally`: what the bridge has carried and lost, and telling the user so."""

import time
from collections import Counter
from collections.abc import Callable

INTERVAL = 10.0  # seconds between lines on one subject

_LOSSES = {
    "gap": "the station published them, and they did not arrive",
    "malformed": "they could not be read",
    "overflow": "the queue was full; raise --queue, or use --log",
    "pruned": "the log had deleted them; raise its limits",
    "stopped": "they were waiting in memory when the bridge stopped",
}
_REMARKS = {
    "unlogged": "Carrying {} that the log lacks; check that the station writes this log",
    "holes": "The log lacks {}; they were carried only if the bridge was running at the time",
}


class DeliveryTally:
    """Counts packets. It tells of trouble at once, and then in sums every `INTERVAL`.

    Attributes:
        carried: The packets that the broker has acknowledged, not counting repeats.
    """

    def __init__(self, tell: Callable[[str], None]) -> None:
        self.carried, self._tell = 0, tell
        self._counts: Counter[str] = Counter()
        self._untold: Counter[str] = Counter()
        self._due: dict[str, float] = {}

    @property
    def lost(self) -> int:
        """The packets that were lost, by any cause."""
        return sum(self._counts[cause] for cause in _LOSSES)

    def add(self, subject: str, count: int) -> None:
        """Count packets that were lost by one cause, or that call for a remark."""
        if count:
            self._counts[subject] += count
            self._untold[subject] += count

    def report(self, *, last: bool = False) -> None:
        """Tell what is due, or at the `last` all that is left."""
        now = time.monotonic()
        for subject in [s for s in self._untold if last or now >= self._due.get(s, now)]:
            self._due[subject] = now + INTERVAL
            line = _REMARKS.get(subject) or f"Lost {{}}: {_LOSSES[subject]}"
            self._tell(line.format(packets(self._untold.pop(subject))))


def packets(count: int) -> str:
    """Return a number of packets in words."""
    return f"{count:,} packet{'s' * (count != 1)}"

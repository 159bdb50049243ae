"""What a subscriber makes of its messages: reports, and the gaps and restarts between them."""

from collections.abc import Sequence
from dataclasses import dataclass

from gmac_core.errors import InputError
from gmac_core.wire.codec import decode
from gmac_core.wire.report import PacketReport, Report


@dataclass(frozen=True)
class Gap:
    """`missed` messages on `topic` were published and did not arrive."""

    topic: str
    missed: int


@dataclass(frozen=True)
class Restart:
    """The receiver has begun a new run, whose frames are numbered afresh."""

    run: str


@dataclass(frozen=True)
class Malformed:
    """A message was skipped, and why."""

    reason: str


Event = Report | PacketReport | Gap | Restart | Malformed


class Follower:
    """Follows runs and sequence numbers. What came before a topic's first message is no gap."""

    def __init__(self) -> None:
        self.missed = self.restarts = self.malformed = 0
        self._run: str | None = None
        self._expected: dict[bytes, int] = {}

    def events(self, parts: Sequence[bytes]) -> list[Event]:
        """Return the events for one ZeroMQ message, its own report last."""
        try:
            report = decode(parts)
        except InputError as error:
            self.malformed += 1
            return [Malformed(str(error))]
        events: list[Event] = []
        if self._run not in (None, report.run):
            self.restarts += 1
            self._expected.clear()
            events.append(Restart(report.run))
        # A subscriber that saw the run before this one should have seen all of this one.
        first = 0 if self.restarts else report.sequence
        missed = report.sequence - self._expected.get(parts[0], first)
        if missed > 0:
            self.missed += missed
            events.append(Gap(parts[0].decode(), missed))
        self._run, self._expected[parts[0]] = report.run, report.sequence + 1
        return [*events, report]

"""`Intake`: what a station publishes, sorted into what must wait in memory and what is lost."""

import time
from collections.abc import Callable

from gmac_core.mqtt.backlog import Backlog
from gmac_core.mqtt.log_source import LogSource
from gmac_core.mqtt.tally import DeliveryTally
from gmac_core.mqtt.topics import Topics
from gmac_core.wire.events import LOST, End, Event, Gap, Malformed, Restart
from gmac_core.wire.report import PacketReport
from gmac_core.wire.subscriber import Subscriber

PATIENCE = 30.0  # seconds before the first packet, after which the likely causes are named

_BURST = 1000  # events at a time, so that the broker gets its turn


class Intake:
    """Puts live packets into the backlog, except those that will be read from the log."""

    def __init__(
        self,
        subscriber: Subscriber,
        log: LogSource | None,
        backlog: Backlog,
        topics: Topics,
        tally: DeliveryTally,
        tell: Callable[[str], None],
    ) -> None:
        self._subscriber, self._log, self._backlog = subscriber, log, backlog
        self._topics, self._tally, self._tell = topics, tally, tell
        self._is_logging = log is not None  # as far as the latest packet shows
        self._hint_due: float | None = time.monotonic() + PATIENCE

    def take(self, timeout: float) -> None:
        """Wait up to `timeout` seconds for the station, and take what has come."""
        for count in range(_BURST):
            if (event := self._subscriber.receive(0 if count else timeout)) is None:
                break
            self._hint_due = None
            self._note(event)
        if self._hint_due is not None and time.monotonic() >= self._hint_due:
            self._hint_due = None
            self._tell(
                f"No packet has come from {self._subscriber.endpoint} yet; check that the station "
                "runs there with packets switched on, and that both ends have matching keys or none"
            )

    def _note(self, event: Event) -> None:
        match event:
            case PacketReport():
                self._is_logging = self._log is not None and self._log.holds(event)
                if not self._is_logging:
                    self._backlog.add(self._topics.message(event))
                    self._tally.add("unlogged", self._log is not None)
            case Gap(missed=missed) if not self._is_logging:
                self._tally.add("gap", missed)
            case Malformed() if not self._is_logging:
                self._tally.add("malformed", 1)
            case Restart():
                self._tell("The station restarted.")
            case End(cause=cause) if cause == LOST:
                doubt = ", and its last packets may be missing" * (not self._is_logging)
                self._tell(f"The connection to the station was lost{doubt}.")
            case End(cause=cause):
                self._tell(f"The station has {cause}.")

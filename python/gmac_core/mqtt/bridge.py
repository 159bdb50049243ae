"""`Bridge`: carries a station's packets to an MQTT broker."""

import os
import socket
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress

from gmac_core import checks
from gmac_core.errors import GmacError, InputError
from gmac_core.files import PathLike
from gmac_core.mqtt.backlog import DEFAULT_MEGABYTES, Backlog
from gmac_core.mqtt.broker import Broker, checked_text
from gmac_core.mqtt.carrier import MessageSource, MqttCarrier
from gmac_core.mqtt.intake import Intake
from gmac_core.mqtt.link import BrokerLink
from gmac_core.mqtt.log_source import LogSource
from gmac_core.mqtt.position import PositionFile, default_path, digest
from gmac_core.mqtt.tally import DeliveryTally, packets
from gmac_core.mqtt.topics import DEFAULT_PREFIX, Topics
from gmac_core.wire.endpoint import DEFAULT_ENDPOINT
from gmac_core.wire.subscriber import Subscriber

DEFAULT_RESEND = 30.0  # seconds, with a log
MAX_RESEND = 3600.0
STOP_LINGER = 3.0  # seconds for what waits in memory, and again for the last status

# Seconds to wait at a time: for the broker while its answer is due, and else for the station.
_BROKER_WAIT, _STATION_WAIT = 0.02, 0.2


class Bridge:
    """Publishes each packet at least once, or counts it as lost. One thread may use it.

    Args:
        broker: Where to publish.
        endpoint: The station's.
        keys: As for `Subscriber`.
        prefix: The first levels of each topic.
        client_id: By default one that stands for this host, `endpoint` and `prefix`.
        log: The station's packet log. Only what it lacks is then taken from `endpoint`.
        position: The file that keeps the place in the log. By default it lies beside the log.
        resend: The seconds for which a broker may forget what it has acknowledged. By default
            `DEFAULT_RESEND` with a log, and 0 without.
        queue: The megabytes of packets that may wait in memory.
        tell: Gets a line for each event that an operator should know of.
    """

    def __init__(
        self,
        broker: Broker,
        endpoint: str = DEFAULT_ENDPOINT,
        *,
        keys: PathLike | None = None,
        prefix: str = DEFAULT_PREFIX,
        client_id: str | None = None,
        log: PathLike | None = None,
        position: PathLike | None = None,
        resend: float | None = None,
        queue: float = DEFAULT_MEGABYTES,
        tell: Callable[[str], None] = lambda line: None,
    ) -> None:
        topics, self._tell, self.tally = Topics(prefix), tell, DeliveryTally(tell)
        if client_id is None:
            # With the same name as its dead predecessor, a bridge has that will published first.
            client_id = "gmac" + digest(socket.gethostname(), endpoint, prefix)
        checked_text("client_id", client_id)
        usual = 0.0 if log is None else DEFAULT_RESEND
        margin = usual if resend is None else checks.number("resend", resend, 0, MAX_RESEND)
        self._backlog = Backlog(margin, checks.number("queue", queue, 0.01, 10_000))
        if position is not None and log is None:
            raise InputError(f"position = {os.fspath(position)!r} needs a log; give --log")
        sources: list[MessageSource] = [self._backlog]
        self._save: Callable[[bool], None] = lambda at_once: None
        with ExitStack() as stack:
            subscriber = Subscriber(endpoint, frames=False, packets=True, keys=keys, ends=True)
            stack.enter_context(subscriber)
            logged = None
            if log is not None:
                path = position or default_path(log, broker.host, broker.port, prefix)
                file = PositionFile(path, tell)
                logged = source = LogSource(log, file.stored, margin, topics, self.tally, tell)
                stack.callback(source.close)
                self._save = lambda at_once: file.keep(source.position, at_once)
                sources.insert(0, source)
            self._intake = Intake(subscriber, logged, self._backlog, topics, self.tally, tell)
            self._link = BrokerLink(broker, client_id, topics.status("offline", cause="lost"), tell)
            self._carrier = MqttCarrier(self._link, sources, margin, topics, self.tally, tell)
            self._resources = stack.pop_all()

    def run(self, should_stop: Callable[[], object]) -> None:
        """Carry packets until `should_stop` returns something true, and then close."""
        with self._resources:
            try:
                while not should_stop():
                    self._carrier.send()
                    self._intake.take(0 if self._link.connection.is_busy else _STATION_WAIT)
                    self._carrier.serve(_BROKER_WAIT if self._link.connection.is_busy else 0)
                    self._save(False)
                    self.tally.report()
                with suppress(GmacError):
                    self._flush()
            finally:
                self._close()
        tally, waiting = self.tally, self._carrier.waiting
        summary = f"Stopped: carried {packets(tally.carried)}, lost {tally.lost:,}"
        self._tell(summary + f", left {waiting:,} in the log" * bool(waiting))

    def _flush(self) -> None:
        """Give the broker what would otherwise end with this process."""
        connection, deadline = self._link.connection, time.monotonic() + STOP_LINGER
        while connection.is_up and time.monotonic() < deadline:
            self._intake.take(0)
            self._carrier.send([self._backlog])
            if not connection.is_busy and self._backlog.cursor.sent == self._backlog.last:
                return
            self._carrier.serve(_BROKER_WAIT)

    def _close(self) -> None:
        self._intake.take(0)
        self.tally.add("stopped", self._backlog.cursor.skip(self._backlog.last))
        self._carrier.sign_off(STOP_LINGER)
        self._save(True)
        self.tally.report(last=True)

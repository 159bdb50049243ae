"""`MqttCarrier`: sends what waits to a broker, and goes back when a connection ends."""

import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Protocol

from gmac_core.mqtt.cursor import Cursor
from gmac_core.mqtt.link import BrokerLink
from gmac_core.mqtt.tally import DeliveryTally, packets
from gmac_core.mqtt.topics import MqttMessage, Topics

STATUS_INTERVAL = 10.0  # seconds between statuses, while there is news


class MessageSource(Protocol):
    """A numbered series of messages, of which the oldest may vanish by the cause `loss`."""

    cursor: Cursor
    last: int
    loss: str

    def read(self, limit: int) -> tuple[int, list[MqttMessage]]:
        """Return the number of the oldest message that is unsent, and messages from there on."""


class MqttCarrier:
    """Publishes each source in order, and the bridge's status. An earlier source goes first."""

    def __init__(
        self,
        link: BrokerLink,
        sources: Sequence[MessageSource],
        margin: float,
        topics: Topics,
        tally: DeliveryTally,
        tell: Callable[[str], None],
    ) -> None:
        self._link, self._sources, self._topics = link, sources, topics
        self._tally, self._tell = tally, tell
        self._interval = min(STATUS_INTERVAL, margin or STATUS_INTERVAL)
        self._status: MqttMessage | None = None
        self._status_due = 0.0
        # What follows a refused packet would be delivered anew at each attempt, so it waits.
        self._is_refused = False

    @property
    def waiting(self) -> int:
        """The packets that the broker has never acknowledged."""
        return sum(source.last - source.cursor.furthest for source in self._sources)

    def serve(self, timeout: float) -> None:
        """Act on the broker's answers, for which it waits up to `timeout` seconds."""
        if not self._link.serve(timeout):
            return
        self._status, self._status_due = None, 0.0
        if (failure := self._link.connection.failure) and failure.kind == "access":
            self._is_refused = True
        if given_up := sum(source.cursor.rewind() for source in self._sources):
            self._tell(
                f"Not sending {packets(given_up)} yet again, since connections keep ending "
                "within --resend; they are lost if the broker has crashed"
            )

    def send(self, sources: Sequence[MessageSource] = ()) -> None:
        """Publish as much as the broker has room for, from all sources or from these."""
        self._send_status()
        connection = self._link.connection
        for source in sources or self._sources:
            room = connection.room
            if self._is_refused:
                room = 0 if connection.is_busy else min(room, 1)
            first, messages = source.read(room)
            cursor = source.cursor
            if first == cursor.sent + 1:
                for message in messages:
                    cursor.sent += 1
                    then = partial(self._on_acknowledged, cursor, cursor.sent)
                    connection.publish(message, then)
            # Whether a packet in flight is lost is not known until the broker has answered.
            elif cursor.acknowledged == cursor.sent:
                self._tally.add(source.loss, cursor.skip(first - 1))

    def sign_off(self, timeout: float) -> None:
        """Leave the last status and disconnect. If that fails, the will takes its place."""
        connection, deadline = self._link.connection, time.monotonic() + timeout
        if connection.room:
            status = self._topics.status("offline", cause="stopped", **self._counts())
            connection.publish(status, retain=True)
            while connection.is_busy and (left := deadline - time.monotonic()) > 0:
                connection.serve(left)
        connection.close(orderly=connection.is_up and not connection.is_busy)

    def _counts(self) -> dict[str, int]:
        return {"carried": self._tally.carried, "waiting": self.waiting, "lost": self._tally.lost}

    def _send_status(self) -> None:
        if time.monotonic() < self._status_due or not self._link.connection.room:
            return
        repeats = sum(s.cursor.furthest - s.cursor.sent for s in self._sources)
        if repeats and self._status is None:
            self._tell(f"Sending {packets(repeats)} again, in case the broker has forgotten them")
        status = self._topics.status("online", **self._counts())
        # On a quiet network, only its acknowledgement shows that the broker outlived the margin.
        is_unsafe = any(s.cursor.acknowledged > s.cursor.safe for s in self._sources)
        if is_unsafe or status != self._status:
            self._link.connection.publish(status, self._on_alive, retain=True)
            self._status, self._status_due = status, time.monotonic() + self._interval

    def _on_acknowledged(self, cursor: Cursor, number: int, sent: float) -> None:
        self._link.has_carried = True
        if new := cursor.acknowledge(number, time.monotonic()):
            self._tally.carried += new
            self._is_refused = False
        self._on_alive(sent)

    def _on_alive(self, when: float) -> None:
        for source in self._sources:
            source.cursor.confirm(when)

"""`Backlog`: packets that wait for the broker in memory."""

from gmac_core.mqtt.cursor import Cursor
from gmac_core.mqtt.topics import MqttMessage

DEFAULT_MEGABYTES = 32.0

_OVERHEAD = 300  # bytes that Python needs for an entry, besides its text


class Backlog:
    """Numbers messages, and keeps them until they are safe. When it is full, the oldest go.

    Attributes:
        last: The number of the newest.
    """

    loss = "overflow"

    def __init__(self, margin: float, megabytes: float) -> None:
        self.cursor, self.last = Cursor(margin), 0
        self._messages: dict[int, MqttMessage] = {}
        self._free = round(megabytes * 1e6)

    def add(self, message: MqttMessage) -> None:
        """Keep a message."""
        while self._messages and (self._free < _size(message) or self._first <= self.cursor.safe):
            self._free += _size(self._messages.pop(self._first))
        self.last += 1
        self._messages[self.last] = message
        self._free -= _size(message)

    def read(self, limit: int) -> tuple[int, list[MqttMessage]]:
        """Return the number of the oldest message that is unsent, and messages from there on."""
        first = max(self.cursor.sent + 1, self._first)
        return first, [self._messages[n] for n in range(first, min(first + limit, self.last + 1))]

    @property
    def _first(self) -> int:
        return self.last + 1 - len(self._messages)


def _size(message: MqttMessage) -> int:
    return len(message.topic) + len(message.body) + _OVERHEAD

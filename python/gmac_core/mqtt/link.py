"""`BrokerLink`: a connection to a broker that is opened again whenever it ends."""

import random
import time
from collections.abc import Callable

from gmac_core.errors import GmacError
from gmac_core.mqtt.broker import Broker
from gmac_core.mqtt.connection import Connection
from gmac_core.mqtt.failures import Failure
from gmac_core.mqtt.topics import MqttMessage

# Seconds between attempts. The pause doubles until a connection has lasted the longest.
FIRST_PAUSE, LONGEST_PAUSE = 0.25, 15.0


class BrokerLink:
    """Reconnects with back-off, and tells of each change once.

    A refusal is an error until the settings have worked once. After that it is retried like any
    other failure, since ending would lose what waits in memory.

    Attributes:
        connection: The present one, which may be opening or have failed.
        has_carried: Set by the owner once the broker has taken a packet.
    """

    def __init__(
        self, broker: Broker, client_id: str, will: MqttMessage, tell: Callable[[str], None]
    ) -> None:
        self._url, self._tell = broker.url, tell
        self._open = lambda legacy: Connection(broker, client_id, will, legacy)
        self.connection = self._open(False)
        self.has_carried = self._has_connected = False
        self._pause, self._told = FIRST_PAUSE, ""
        self._up_since: float | None = None
        self._retry_at: float | None = None

    def serve(self, timeout: float) -> bool:
        """Serve the connection, or open the next when that is due. Return True if it just ended."""
        if self._retry_at is not None:
            if time.monotonic() >= self._retry_at:
                self.connection, self._retry_at = self._open(False), None
            return False
        connection = self.connection
        connection.serve(timeout)
        if connection.was_accepted and self._up_since is None:
            self._up_since, self._has_connected, self._told = time.monotonic(), True, ""
            self._tell(f"Connected to {self._url}" + " with MQTT 3.1.1" * connection.legacy)
        if connection.failure is None:
            return False
        connection.close()
        if connection.failure.kind == "protocol" and not connection.legacy:
            self.connection = self._open(True)
        else:
            self._back_off(connection.failure)
        return connection.was_accepted

    def _back_off(self, failure: Failure) -> None:
        has_worked = {"login": self._has_connected, "access": self.has_carried}
        if not has_worked.get(failure.kind, True):
            raise GmacError(f"broker {self._url}: {failure.reason}")
        if failure.reason != self._told:
            self._told = failure.reason
            self._tell(f"Broker {self._url}: {failure.reason}. Trying again.")
        now = time.monotonic()
        if self._up_since is not None and now - self._up_since >= LONGEST_PAUSE:
            self._pause = FIRST_PAUSE
        # Bridges that lost one broker together should not all return together.
        self._retry_at, self._up_since = now + self._pause * random.uniform(0.5, 1), None
        self._pause = min(2 * self._pause, LONGEST_PAUSE)

"""`Connection`: one connection to a broker, from its opening to its end."""

import socket
import ssl
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion

from gmac_core.mqtt.broker import Broker
from gmac_core.mqtt.failures import Failure, closed_early, refused_connection, refused_message
from gmac_core.mqtt.topics import MqttMessage

KEEPALIVE = 20  # seconds
ACKNOWLEDGE_TIME = 2 * KEEPALIVE  # seconds, after which a silent broker counts as lost
# Seconds to be let in. At KEEPALIVE paho hangs up, which looks like a broker without MQTT 5.
ACCEPT_TIME = 15
WINDOW = 20  # messages that may await their acknowledgement

Acknowledged = Callable[[float], None]


class Connection:
    """Publishes with QoS 1. No call waits for longer than it is told to.

    paho's own reconnection is not used: it would hold, and resend, messages that the caller
    must account for. MQTT 5 comes first, since an older broker acknowledges even what it refuses.

    Args:
        broker: Where to connect.
        client_id: The client's name there.
        will: What the broker publishes and retains if the connection breaks.
        legacy: Speak MQTT 3.1.1.

    Attributes:
        was_accepted: The broker let the client in.
        failure: Why the connection is of no more use, or None.
    """

    def __init__(self, broker: Broker, client_id: str, will: MqttMessage, legacy: bool) -> None:
        self._broker, self.legacy = broker, legacy
        self.was_accepted = False
        self.failure: Failure | None = None
        self._window, self._complaint, self._opened = 0, "", 0.0
        self._in_flight: dict[int, tuple[str, float, Acknowledged | None]] = {}
        self._client = client = paho.Client(
            CallbackAPIVersion.VERSION2,
            client_id,
            protocol=paho.MQTTv311 if legacy else paho.MQTTv5,
            reconnect_on_failure=False,
        )
        client.max_inflight_messages_set(0)
        client.will_set(*will, qos=1, retain=True)
        client.username_pw_set(broker.user, broker.password)
        if broker.tls:
            client.tls_set_context(broker.tls)
        client.on_connect, client.on_publish = self._on_connect, self._on_publish
        client.on_log = self._on_log
        # Looking up a host and shaking hands can take many seconds, while packets keep coming.
        self._opener = threading.Thread(target=self._open, name="gmac-mqtt", daemon=True)
        self._opener.start()

    @property
    def is_up(self) -> bool:
        """Whether messages can be published."""
        return self.was_accepted and self.failure is None

    @property
    def is_busy(self) -> bool:
        """Whether an answer of the broker is due."""
        return self.failure is None and (bool(self._in_flight) or not self.was_accepted)

    @property
    def room(self) -> int:
        """The messages that may be published now."""
        return self._window - len(self._in_flight) if self.is_up else 0

    def publish(
        self, message: MqttMessage, then: Acknowledged | None = None, retain: bool = False
    ) -> None:
        """Send a message. Once it is acknowledged, `then` gets the time when it was sent."""
        sent = time.monotonic()
        self._in_flight[self._client.publish(*message, 1, retain).mid] = message.topic, sent, then

    def serve(self, timeout: float) -> None:
        """Wait for the broker for at most `timeout` seconds, and act on what it says."""
        self._opener.join(timeout)
        if self._opener.is_alive() or self.failure:
            return
        try:
            is_closed = bool(self._client.loop(timeout))
        except Exception:  # paho raises all kinds for an answer that is not MQTT
            is_closed, self._complaint = True, "its answer is not understood"
        oldest = next((sent for _, sent, _ in self._in_flight.values()), time.monotonic())
        if is_closed and not self.was_accepted:
            self._fail(closed_early(self._broker, self._complaint))
        elif is_closed:
            self._fail(Failure("the connection was lost"))
        elif not self.was_accepted and time.monotonic() - self._opened > ACCEPT_TIME:
            self._fail(Failure(f"it did not answer for {ACCEPT_TIME} s"))
        elif time.monotonic() - oldest > ACKNOWLEDGE_TIME:
            self._fail(Failure(f"it acknowledged nothing for {ACKNOWLEDGE_TIME} s"))

    def close(self, *, orderly: bool = False) -> None:
        """End the connection. Unless that is `orderly`, the broker publishes the will."""
        client = self._client
        if self._opener.is_alive():
            return
        if orderly:
            client.disconnect()
        if opened := client.socket():
            with suppress(OSError):
                opened.close()
        client.on_connect = client.on_publish = client.on_log = None  # frees its other sockets

    def _open(self) -> None:
        try:
            self._client.connect(self._broker.host, self._broker.port, KEEPALIVE)
            self._opened = time.monotonic()
            if isinstance(opened := self._client.socket(), socket.socket):
                opened.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        except ssl.SSLCertVerificationError as error:
            advice = "check the host name, and give its issuer's certificate with --ca"
            reason = error.verify_message.rstrip(".")
            self._fail(Failure(f"its certificate is not trusted ({reason}); {advice}", "login"))
        except (ssl.SSLError, ConnectionResetError) as error:
            self._fail(closed_early(self._broker, str(error)))
        except OSError as error:
            self._fail(Failure(f"it cannot be reached ({error.strerror or error})"))

    def _fail(self, failure: Failure) -> None:
        self.failure = self.failure or failure

    def _on_connect(self, client: Any, _: Any, flags: Any, reason: Any, properties: Any) -> None:
        if reason.is_failure:
            self._fail(refused_connection(self._broker, str(reason)))
            return
        self.was_accepted, client.on_log = True, None
        self._window = min(WINDOW, getattr(properties, "ReceiveMaximum", WINDOW))

    def _on_publish(self, client: Any, _: Any, number: int, reason: Any, properties: Any) -> None:
        topic, sent, then = self._in_flight.pop(number)
        if reason.is_failure:
            self._fail(refused_message(topic, str(reason)))
        elif then and self.failure is None:
            then(sent)

    def _on_log(self, client: Any, _: Any, level: int, text: str) -> None:
        """Keep paho's word on a failed read, which is the only trace of a TLS alert."""
        if level == paho.MQTT_LOG_ERR:
            self._complaint = text

"""`Publisher`: reports to ZeroMQ subscribers, without ever blocking for long."""

import time
from collections import deque
from collections.abc import Iterable

from gmac_core.errors import InputError
from gmac_core.files import PathLike
from gmac_core.network.model import Network
from gmac_core.wire.endpoint import DEFAULT_ENDPOINT, checked_endpoint, is_local
from gmac_core.wire.keys import StationKeys
from gmac_core.wire.packer import Packer
from gmac_core.wire.publisher_socket import PublisherSocket
from gmac_core.wire.report import PacketReport, Report
from gmac_core.wire.subscriptions import SubscriptionTable

# Seconds after opening for which reports are kept back. A subscriber that was started first
# retries at most 0.2 s apart, so it misses nothing.
JOIN_TIME = 0.25
# On a busy machine it may be late. While nobody has come, a short queue is kept this long.
LATE_JOIN_TIME = 1.0
# Seconds that slow subscribers get for their queues, once a stream has ended or was stopped.
END_LINGER, STOP_LINGER = 3.0, 0.2

# A subscriber's queue holds this much of frames. The minimum is for bursts of packets.
QUEUE_BYTES, MIN_QUEUE = 32 << 20, 1000


class Publisher:
    """Publishes reports. One thread at a time may use it.

    No call waits for a subscriber. By default a subscriber that is `QUEUE_BYTES` behind loses
    messages. With `lossless` they stay here instead, and the caller should wait while `is_full`.

    Args:
        network: Sizes the queues.
        endpoint: Where to bind. After `open` this attribute has the real port.
        lossless: Keep reports until there is a subscriber, and until all have room.
        keys: A folder from `create_keys`. Only its clients are served, and encrypted.
        allow_remote: Permit an endpoint that other machines can reach, even without keys.
    """

    def __init__(
        self,
        network: Network,
        endpoint: str = DEFAULT_ENDPOINT,
        *,
        lossless: bool = False,
        keys: PathLike | None = None,
        allow_remote: bool = False,
    ) -> None:
        self.endpoint = checked_endpoint(endpoint)
        if not (is_local(self.endpoint) or keys or allow_remote):
            raise InputError(
                f"endpoint {endpoint} is open to other machines; give keys (see gmac keys), "
                f"set allow_remote, or use {DEFAULT_ENDPOINT}"
            )
        self._keys = StationKeys(keys) if keys else None
        self._lossless = lossless
        self._queue = max(0 if lossless else QUEUE_BYTES // _frame_bytes(network), MIN_QUEUE)
        self._pack = Packer().pack
        self._socket: PublisherSocket | None = None
        self._subscriptions = SubscriptionTable()
        self._reports: deque[Report | PacketReport] = deque()
        self._packed: deque[tuple[bytes, bytes]] = deque()
        self._opened = 0.0

    def open(self) -> str:
        """Bind, unless that is done, and start `JOIN_TIME`. Return the real endpoint."""
        if self._socket is None:
            self._socket = PublisherSocket(self.endpoint, self._queue, self._lossless, self._keys)
            self.endpoint = self._socket.endpoint
        self._opened = time.monotonic()
        return self.endpoint

    def publish(self, reports: Iterable[Report | PacketReport] = ()) -> bool:
        """Take more reports and send what can go now. Return True if nothing is left here."""
        self._reports.extend(reports)
        if self._socket is not None:
            self._listen(self._socket)
            if not self._is_joining():
                self._send(self._socket)
        return not (self._reports or self._packed)

    @property
    def is_full(self) -> bool:
        """Whether the stream must be held back, which happens only in lossless mode."""
        waiting = bool(self._reports or self._packed)
        return self._lossless and waiting and self._age() >= JOIN_TIME

    @property
    def lacks_subscriber(self) -> bool:
        """Whether the stream is held back for a subscriber that should have come by now."""
        return self.is_full and not self._subscriptions and self._age() >= LATE_JOIN_TIME

    def close(self, *, ended: bool = False) -> None:
        """Free the endpoint. `ended` gives subscribers the time to read a whole stream.

        Reports that still cannot be sent are given up.
        """
        socket, self._socket = self._socket, None
        if socket is not None:
            self._listen(socket)
            self._send(socket)
            self._subscriptions.leave()
            self._reports.clear()
            self._packed.clear()
            socket.close(STOP_LINGER if not ended else None if self._lossless else END_LINGER)

    def _age(self) -> float:
        return time.monotonic() - self._opened

    def _is_joining(self) -> bool:
        is_patient = not self._subscriptions and len(self._reports) <= MIN_QUEUE
        return self._age() < (LATE_JOIN_TIME if is_patient else JOIN_TIME)

    def _listen(self, socket: PublisherSocket) -> None:
        for notice in socket.notices():
            self._subscriptions.update(notice)

    def _send(self, socket: PublisherSocket) -> None:
        if self._lossless and not self._subscriptions:
            return
        while self._packed or self._reports:
            if not self._packed:
                messages = self._subscriptions.messages(self._reports.popleft())
                self._packed.extend([(topic, self._pack(values)) for topic, values in messages])
            elif socket.send(*self._packed[0]):
                self._packed.popleft()
            else:
                return


def _frame_bytes(network: Network) -> int:
    """Return the most memory that one queued frame takes."""
    return 512 + network.devices * (42 if network.channel == "radio" else 15)

"""`Subscriber` and `AsyncSubscriber`: a receiver's reports, in another thread or process."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterable
from typing import Any, TypeVar

import zmq

from gmac_core import checks
from gmac_core.errors import GmacError, InputError
from gmac_core.files import PathLike
from gmac_core.network.limits import MAX_DEVICES
from gmac_core.wire import topics
from gmac_core.wire.endpoint import DEFAULT_ENDPOINT, checked_endpoint, connect
from gmac_core.wire.events import Event, Follower
from gmac_core.wire.keys import client_keys

_RECONNECT_MS = 20
# A receiver that loses power closes nothing. Probes find that out, so that reconnecting begins.
_KEEPALIVE_SECONDS = 5
_MAX_TIMEOUT = 1e6

Self = TypeVar("Self", bound="_Subscription")


class _Subscription:
    """What the plain and the asyncio subscriber share."""

    def __init__(
        self,
        endpoint: str = DEFAULT_ENDPOINT,
        *,
        devices: Iterable[int] | None = None,
        frames: bool = True,
        packets: bool = False,
        keys: PathLike | None = None,
    ) -> None:
        self._follower = Follower()
        self.endpoint = checked_endpoint(endpoint)
        prefixes = _prefixes(devices, frames, packets)
        self._pending: deque[Event] = deque()
        self._socket = self._context().socket(zmq.SUB)
        self._socket.linger = 0
        self._socket.sndhwm = 0  # subscriptions count as sent messages, and none may be dropped
        self._socket.reconnect_ivl = _RECONNECT_MS
        self._socket.tcp_keepalive = 1
        self._socket.tcp_keepalive_idle = self._socket.tcp_keepalive_intvl = _KEEPALIVE_SECONDS
        try:
            if keys:
                public, secret, station = client_keys(keys)
                self._socket.curve_publickey, self._socket.curve_secretkey = public, secret
                self._socket.curve_serverkey = station
            for prefix in prefixes:
                self._socket.subscribe(prefix)
            connect(self._socket, self.endpoint)
        except GmacError:
            self.close()
            raise

    @property
    def missed(self) -> int:
        """The messages in all gaps so far."""
        return self._follower.missed

    @property
    def restarts(self) -> int:
        """The restarts so far."""
        return self._follower.restarts

    @property
    def malformed(self) -> int:
        """The messages that were skipped so far."""
        return self._follower.malformed

    def close(self) -> None:
        """Disconnect."""
        self._socket.close()
        self._socket.context.term()

    def __enter__(self: Self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def _context(self) -> Any:
        return zmq.Context()

    def _milliseconds(self, timeout: float | None) -> int | None:
        if self._socket.closed:
            raise GmacError(f"the subscriber to {self.endpoint} is closed")
        if timeout is None:
            return None
        return math.ceil(1000 * min(max(checks.number("timeout", timeout), 0), _MAX_TIMEOUT))


class Subscriber(_Subscription):
    """Receives a receiver's reports. It connects, and reconnects, whenever the receiver is up.

    Iterating gives `Report`, `PacketReport`, `Gap`, `Restart` and `Malformed` events for ever.
    One thread at a time may use it.

    Args:
        endpoint: The receiver's.
        devices: Only these. Each then has a report of its own, for the frames that it is in.
        frames: Receive frames' reports.
        packets: Receive packets.
        keys: A client's .key_secret file, or the folder that holds client.key_secret.
            The receiver's station.key lies beside it.
    """

    def receive(self, timeout: float | None = None) -> Event | None:
        """Return the next event, or None after `timeout` seconds without one."""
        if not self._pending:
            wait = self._milliseconds(timeout)
            self._socket.set(zmq.RCVTIMEO, -1 if wait is None else wait)
            try:
                self._pending.extend(self._follower.events(self._socket.recv_multipart()))
            except zmq.Again:
                return None
        return self._pending.popleft()

    def __iter__(self) -> Subscriber:
        return self

    def __next__(self) -> Event:
        event = self.receive()
        assert event is not None
        return event


class AsyncSubscriber(_Subscription):
    """`Subscriber` for asyncio, with the same arguments. A cancelled wait loses nothing."""

    async def receive(self, timeout: float | None = None) -> Event | None:
        """Return the next event, or None after `timeout` seconds without one."""
        import asyncio

        # Other tasks get their turn even while messages never stop coming.
        await asyncio.sleep(0)
        if not self._pending:
            if not await self._socket.poll(self._milliseconds(timeout)):
                return None
            parts = await self._socket.recv_multipart(zmq.DONTWAIT)
            self._pending.extend(self._follower.events(parts))
        return self._pending.popleft()

    async def __aenter__(self) -> AsyncSubscriber:
        return self

    async def __aexit__(self, *error: object) -> None:
        self.close()

    def __aiter__(self) -> AsyncSubscriber:
        return self

    async def __anext__(self) -> Event:
        event = await self.receive()
        assert event is not None
        return event

    def _context(self) -> Any:
        import zmq.asyncio

        return zmq.asyncio.Context()


def _prefixes(devices: Iterable[int] | None, frames: bool, packets: bool) -> list[bytes]:
    if devices is None:
        prefixes = [topics.FRAME] * bool(frames) + [topics.PACKET] * bool(packets)
    elif not isinstance(devices, Iterable):
        raise InputError(f"devices = {devices!r} is not a list; write [{devices!r}]")
    else:
        chosen = {checks.integer("device", device, 0, MAX_DEVICES - 1) for device in devices}
        families = [topics.DEVICE] * bool(frames) + [topics.PACKET] * bool(packets)
        prefixes = [topics.topic_of(family, device) for family in families for device in chosen]
    if not prefixes:
        raise InputError("there is nothing to receive; ask for frames or packets, of some device")
    return prefixes

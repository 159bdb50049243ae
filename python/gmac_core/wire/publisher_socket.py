"""The publishing socket, from binding to its last queued message."""

import atexit
import sys
import threading
import time
from contextlib import suppress
from typing import Any

import zmq

from gmac_core.errors import GmacError
from gmac_core.wire.endpoint import bind
from gmac_core.wire.ipc import IPC, hold_open, see_off
from gmac_core.wire.keys import StationKeys

# Seconds for which closing may hold up its caller.
CLOSE_WAIT = 0.25
_MAX_SUBSCRIPTION_BYTES = 1024
_DRAIN = "gmac-drain"
# Plain numbers, since combining pyzmq's enumerations takes longer than sending.
_LAST, _MORE = int(zmq.DONTWAIT), int(zmq.DONTWAIT | zmq.SNDMORE)
_READABLE = int(zmq.POLLIN)


class PublisherSocket:
    """A bound XPUB socket with a context of its own. One thread at a time may use it.

    Each subscriber has a queue of `queue` messages. When one is full, a message is dropped for
    that subscriber, or with `lossless` refused.
    """

    def __init__(self, endpoint: str, queue: int, lossless: bool, keys: StationKeys | None) -> None:
        self._socket: Any = zmq.Context().socket(zmq.XPUB)
        self._socket.linger = 0
        self._socket.sndhwm = queue
        self._socket.maxmsgsize = _MAX_SUBSCRIPTION_BYTES
        self._socket.tcp_keepalive = 1
        self._socket.setsockopt(zmq.XPUB_NODROP, lossless)
        self._socket.setsockopt(zmq.XPUB_VERBOSE, True)  # so that each connection is seen
        self._descriptors: set[int] = set()
        self.endpoint = endpoint
        self._authenticator: Any = keys and keys.protect(self._socket)
        try:
            self.endpoint = bind(self._socket, endpoint)
        except GmacError:
            self.close(0)
            raise

    def send(self, topic: bytes, body: bytes) -> bool:
        """Queue a message without waiting. Return False if it was refused."""
        try:
            self._socket.send(topic, _MORE)
        except zmq.Again:
            return False
        self._socket.send(body, _LAST)
        return True

    def notices(self) -> list[bytes]:
        """Return the subscriptions and cancellations that have come since the last call."""
        notices = []
        while self._socket.events & _READABLE:
            notice = self._socket.recv(copy=False)
            notices.append(notice.bytes)
            if self.endpoint.startswith(IPC) and notice.bytes[:1] == b"\1":
                with suppress(zmq.ZMQError):
                    self._descriptors.add(notice.get(zmq.SRCFD))
        return notices

    def close(self, linger: float | None) -> None:
        """Free the endpoint, and give queued messages `linger` seconds, or None for ever.

        What is still queued after `CLOSE_WAIT` drains in the background, and delays only the
        exit of the process.
        """
        context = self._socket.context
        connections = hold_open(self._descriptors, self.endpoint)
        deadline = None if linger is None else time.monotonic() + linger
        self._socket.close(-1 if linger is None else round(1000 * linger))
        if self._authenticator:
            self._authenticator.stop()

        def finish() -> None:
            context.term()
            see_off(connections, deadline)

        drain = threading.Thread(target=finish, name=_DRAIN, daemon=True)
        drain.start()
        drain.join(CLOSE_WAIT)


@atexit.register
def _finish_draining() -> None:
    # Ctrl-C gives up, whether it arrives as itself or as a signal handler's exit.
    with suppress(KeyboardInterrupt, SystemExit):
        for drain in [thread for thread in threading.enumerate() if thread.name == _DRAIN]:
            drain.join(CLOSE_WAIT)
            if drain.is_alive():
                print("waiting for a subscriber to read the rest; Ctrl-C gives up", file=sys.stderr)
                drain.join()

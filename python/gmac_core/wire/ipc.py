"""Closing IPC connections as gently as TCP does.

When ZeroMQ closes a Unix socket, the other end sees a hang-up. A subscriber whose queue is full
then discards what the kernel still holds for it. So a copy of each connection outlives ZeroMQ's,
and only announces the end of the data.
"""

import os
import socket
import stat
import time
from collections.abc import Iterable
from contextlib import suppress

IPC = "ipc://"

# The usual buffer cannot hold the last status of the largest network for a suspended subscriber.
_LAST_STATUS_BYTES = 1 << 20


def hold_open(descriptors: Iterable[int], endpoint: str) -> list[socket.socket]:
    """Return copies of those descriptors that are still connections to an IPC endpoint."""
    held = []
    for descriptor in descriptors:
        with suppress(OSError):
            if stat.S_ISSOCK(os.fstat(descriptor).st_mode):
                copy = socket.fromfd(descriptor, socket.AF_UNIX, socket.SOCK_STREAM)
                if _is_bound_to(copy, endpoint):
                    held.append(copy)
                    copy.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _LAST_STATUS_BYTES)
                else:
                    copy.close()
    return held


def see_off(connections: list[socket.socket], deadline: float | None) -> None:
    """End the data, and wait until each subscriber has read it and left, or until `deadline`."""
    for connection in connections:
        with suppress(OSError):
            connection.shutdown(socket.SHUT_WR)
    for connection in connections:
        with connection, suppress(OSError):
            connection.settimeout(None if deadline is None else max(deadline - time.monotonic(), 0))
            while connection.recv(4096):
                pass


def _is_bound_to(connection: socket.socket, endpoint: str) -> bool:
    name = connection.getsockname()
    if isinstance(name, bytes):  # an abstract name, which ZeroMQ writes with an @
        name = "@" + os.fsdecode(name[1:])
    return bool(name == endpoint.removeprefix(IPC))

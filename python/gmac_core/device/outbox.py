"""`Outbox`: what one device has yet to send."""

import threading
from collections import deque

import numpy as np
from numpy.typing import ArrayLike

from gmac_core import checks
from gmac_core.errors import GmacError, InputError
from gmac_core.network.frames import SILENT, checked_messages
from gmac_core.network.model import Network
from gmac_core.units import Array

CAPACITY = 65_536  # frames


class OutboxFullError(GmacError):
    """Messages come faster than frames go."""


class Outbox:
    """A bounded queue that gives one message for each frame. Any thread may use it.

    With `packets`, `put` takes a packet's payload and queues the messages that carry it.
    """

    def __init__(
        self, network: Network, device: int, *, packets: bool = False, capacity: int = CAPACITY
    ) -> None:
        self._network = network
        self._device = checks.integer("device", device, 0, network.devices - 1)
        self._packets = packets
        self._capacity = capacity
        # Each message, and whether it continues a packet.
        self._queue: deque[tuple[int, bool]] = deque()
        self._lock = threading.Lock()

    def __len__(self) -> int:
        """Return the frames that it takes to send what is waiting."""
        return len(self._queue)

    def put(self, data: ArrayLike | bytes) -> None:
        """Queue all of `data`, messages or one payload, or raise and queue none of it."""
        messages = self._messages(data).tolist()
        with self._lock:
            if len(self._queue) + len(messages) > self._capacity:
                raise OutboxFullError(
                    f"device {self._device} has {len(self._queue):,} frames waiting, and "
                    f"{len(messages):,} more pass the limit of {self._capacity:,}; send more slowly"
                )
            self._queue.extend((m, self._packets and i > 0) for i, m in enumerate(messages))

    def take(self, frames: int, ready: ArrayLike = True) -> Array:
        """Return the messages of the next frames, int32 (frames,), with -1 once none is left.

        Where `ready` is False the device cannot send, and messages wait. Only a packet that is
        under way goes on and loses that frame, because its frames must stay consecutive.
        """
        messages = np.full(frames, SILENT, np.int32)
        with self._lock:
            for frame, is_ready in enumerate(np.broadcast_to(ready, frames)):
                if not self._queue:
                    break
                if is_ready:
                    messages[frame] = self._queue.popleft()[0]
                elif self._queue[0][1]:
                    self._queue.popleft()
        return messages

    def _messages(self, data: ArrayLike | bytes) -> Array:
        values = np.frombuffer(data, np.uint8) if isinstance(data, bytes) else np.ravel(data)
        if not self._packets:
            return checked_messages(self._network, values, "n")
        from gmac_core.packets.sender import segment

        return np.asarray(segment(self._network, self._device, _payload(values)))


def _payload(values: Array) -> bytes:
    if values.size and values.dtype.kind not in "iu":
        raise InputError(f"data of type {values.dtype} cannot be sent; expected integers")
    for value in (values.min(), values.max()) if values.size else ():
        checks.integer("payload byte", value, 0, 255)
    return values.astype(np.uint8).tobytes()

"""`Outbox`: what one device has yet to send, and the choice of its queue."""

import threading
from collections import deque

import numpy as np
from numpy.typing import ArrayLike

from gmac_core import checks
from gmac_core.device.queueing import CAPACITY, SendQueue, check_room, payload_of, values_of
from gmac_core.errors import InputError
from gmac_core.network.frames import SILENT, checked_messages
from gmac_core.network.model import Network
from gmac_core.units import Array


class Outbox:
    """The `SendQueue` of a network without slots, in which anything may start in any frame.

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
        self._next = 0
        self._lock = threading.Lock()

    def __len__(self) -> int:
        return len(self._queue)

    def put(self, data: ArrayLike | bytes) -> None:
        messages = self._messages(data).tolist()
        with self._lock:
            check_room(self._device, len(self), len(messages), self._capacity)
            self._queue.extend((m, self._packets and i > 0) for i, m in enumerate(messages))

    def take(self, frames: int, ready: ArrayLike = True, first: int | None = None) -> Array:
        messages = np.full(frames, SILENT, np.int32)
        with self._lock:
            first = self._next if first is None else first
            skipped, self._next = first - self._next, first + frames
            while skipped and self._queue and self._queue[0][1]:
                self._queue.popleft()
                skipped -= 1
            for frame, is_ready in enumerate(np.broadcast_to(ready, frames)):
                if not self._queue:
                    break
                if is_ready:
                    messages[frame] = self._queue.popleft()[0]
                elif self._queue[0][1]:
                    self._queue.popleft()
        return messages

    def _messages(self, data: ArrayLike | bytes) -> Array:
        if not self._packets:
            return checked_messages(self._network, values_of(data), "n")
        from gmac_core.packets.sender import segment

        return np.asarray(segment(self._network, self._device, payload_of(data)))


def outbox_for(
    network: Network, device: int, *, packets: bool, spread_slots: int = 1, copies: int = 1
) -> SendQueue:
    """Return the queue that a device of this network needs. See `SlotOutbox` for the arguments."""
    for name, value in ("spread_slots", spread_slots), ("copies", copies):
        if value != 1 and not (network.packet_bytes and packets):
            cure = "set source = 'pdu'" if network.packet_bytes else "set packet_bytes"
            raise InputError(f"{name} = {value!r} is for the payloads of coded packets; {cure}")
    if not network.packet_bytes:
        return Outbox(network, device, packets=packets)
    # Only a coded network pays for loading its packets' code.
    from gmac_core.device.slot_outbox import SlotOutbox

    return SlotOutbox(network, device, packets=packets, spread_slots=spread_slots, copies=copies)

"""`SlotOutbox`: what one device of a coded network has yet to send, and in which slots."""

import secrets
import threading
from collections import deque
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gmac_core import checks
from gmac_core.device.queueing import CAPACITY, check_room, payload_of, values_of
from gmac_core.errors import InputError
from gmac_core.network.frames import SILENT, checked_messages
from gmac_core.network.model import Network
from gmac_core.network.slots import place_in_slot
from gmac_core.packets.coded.format import CodedFormat
from gmac_core.packets.coded.repeats import REPEAT_WINDOW
from gmac_core.packets.sender import segment
from gmac_core.units import Array

MAX_COPIES = 16
# A later copy picks among at least this many slots, so that it meets other neighbours.
COPY_SPREAD = 4


@dataclass
class _Waiting:
    messages: Array  # (N,)
    copies: int  # that are still to be sent
    delay: int  # the slots that the next one lets pass
    first: int | None = None  # the frame at which the first copy started


class SlotOutbox:
    """The `SendQueue` of a network with `packet_bytes`. All that it sends starts with a slot.

    Args:
        packets: Whether `put` takes one payload. If not it takes messages, of which each N in a
            row go out together in one slot.
        spread_slots: A packet starts in one of the next so many slots, chosen at random.
        copies: How often each packet is sent. The base station delivers it once.
    """

    def __init__(
        self,
        network: Network,
        device: int,
        *,
        packets: bool = True,
        spread_slots: int = 1,
        copies: int = 1,
        capacity: int = CAPACITY,
    ) -> None:
        self._network, self._packets, self._capacity = network, packets, capacity
        self._device = checks.integer("device", device, 0, network.devices - 1)
        self._spread = checks.integer("spread_slots", spread_slots, 1, REPEAT_WINDOW)
        self._copies = checks.integer("copies", copies, 1, MAX_COPIES)
        if (self._copies - 1) * self._spread > REPEAT_WINDOW:
            raise InputError(
                f"copies = {copies} with spread_slots = {spread_slots} may lie over "
                f"{REPEAT_WINDOW:,} slots apart, and would be delivered again; lower one of them"
            )
        self._size, self._code = network.packet_frames, CodedFormat(network)
        self._random = np.random.default_rng([network.seed, self._device])
        # Not from the seed, or a restarted device would begin with the same id each time.
        self._repeat_id = secrets.randbelow(self._code.repeat_ids)
        self._queue: deque[_Waiting] = deque()
        self._loose = np.zeros(0, np.int32)  # messages that do not fill a slot yet
        self._start: int | None = None  # of the slot in which the queue's head is being sent
        self._sent = np.zeros(self._size, np.bool_)  # the frames of it that went out
        self._next = 0
        self._lock = threading.Lock()

    def __len__(self) -> int:
        return len(self._queue) * self._size + len(self._loose)

    def put(self, data: ArrayLike | bytes) -> None:
        with self._lock:
            if self._packets:
                self._put_packet(payload_of(data))
            else:
                self._put_messages(checked_messages(self._network, values_of(data), "n"))

    def take(self, frames: int, ready: ArrayLike = True, first: int | None = None) -> Array:
        messages = np.full(frames, SILENT, np.int32)
        with self._lock:
            first = self._next if first is None else first
            if first < self._next:
                self._end_slot()
            self._next = first + frames
            for row, is_ready in enumerate(np.broadcast_to(ready, frames)):
                if not self._queue:
                    break
                messages[row] = self._message(first + row, is_ready)
        return messages

    def _put_packet(self, payload: bytes) -> None:
        repeat_id = self._repeat_id % self._code.repeat_ids + 1
        marked = repeat_id if self._copies > 1 else 0
        messages = segment(self._network, self._device, payload, repeat_id=marked)
        check_room(self._device, len(self), self._size, self._capacity)
        self._repeat_id = repeat_id
        delay = int(self._random.integers(self._spread))
        self._queue.append(_Waiting(messages, self._copies, delay))

    def _put_messages(self, messages: Array) -> None:
        check_room(self._device, len(self), len(messages), self._capacity)
        joined = np.concatenate([self._loose, messages])
        whole, self._loose = np.split(joined, [len(joined) - len(joined) % self._size])
        self._queue.extend(_Waiting(slot, 1, 0) for slot in whole.reshape(-1, self._size))

    def _message(self, frame: int, is_ready: bool) -> int:
        place = place_in_slot(frame, self._size)
        if place is None or frame - place != self._start:
            self._end_slot()
        if place == 0 and is_ready:
            self._begin_slot(frame)
        if place is None or self._start is None or not is_ready:
            return SILENT
        message, self._sent[place] = int(self._queue[0].messages[place]), True
        if place == self._size - 1:
            self._end_slot()
        return message

    def _begin_slot(self, frame: int) -> None:
        first = self._queue[0].first if self._queue else None
        if first is not None and abs(frame - first) > REPEAT_WINDOW * self._size:
            self._queue.popleft()  # so late a copy would be delivered as a new packet
        if self._queue and self._queue[0].delay:
            self._queue[0].delay -= 1
        elif self._queue:
            self._start, self._sent[:] = frame, False

    def _end_slot(self) -> None:
        start, self._start = self._start, None
        # A packet that has lost too much to be decoded is sent again.
        if start is None or (self._packets and not self._code.is_decodable(self._sent)):
            return
        head = self._queue[0]
        head.copies, head.first = head.copies - 1, start if head.first is None else head.first
        if head.copies:
            head.delay = int(self._random.integers(max(self._spread, COPY_SPREAD)))
        else:
            self._queue.popleft()

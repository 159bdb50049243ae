"""What a device's queues share: their interface, their limit, and the reading of data."""

from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from gmac_core import checks
from gmac_core.errors import GmacError, InputError
from gmac_core.units import Array

CAPACITY = 65_536  # frames


class OutboxFullError(GmacError):
    """Messages come faster than frames go."""


class SendQueue(Protocol):
    """A bounded queue that gives one message for each frame. Any thread may use it."""

    @property
    def longest(self) -> int:
        """The frames of the longest packet, or 1 for single messages."""

    @property
    def waiting(self) -> int:
        """The packets, or else messages, that are queued or not yet confirmed."""

    def __len__(self) -> int:
        """Return the frames that it takes to send what is waiting once."""

    def put(self, data: ArrayLike | bytes) -> None:
        """Queue all of `data`, messages or one payload, or raise and queue none of it."""

    def take(self, frames: int, ready: ArrayLike = True, first: int | None = None) -> Array:
        """Return the messages, int32 (frames,), from frame `first` on, with -1 for silence.

        By default the frames follow those of the last call. Where `ready` is False, and in
        frames that are skipped, the device cannot send, and messages wait. Only a packet that is
        under way goes on and loses those frames, because the others must keep their places.
        """

    def is_under_way(self, frame: int) -> bool:
        """Tell whether a packet that has begun would go on in this frame."""

    def frames_to_start(self, frame: int) -> int:
        """Return the length of the next packet or message; 0 if none waits or one is under way."""

    def confirm(self, but: int) -> None:
        """Take the messages that were given as sent, but for so many of the last."""

    def take_back(self, count: int) -> None:
        """Learn that the last messages, not yet confirmed, may have been lost.

        A coded packet that cannot do without them is sent again. Nothing else is.
        """


def check_room(device: int, waiting: int, more: int, capacity: int) -> None:
    """Refuse frames that would take a device's queue past its capacity."""
    if waiting + more > capacity:
        raise OutboxFullError(
            f"device {device} has {waiting:,} frames waiting, and "
            f"{more:,} more pass the limit of {capacity:,}; send more slowly"
        )


def values_of(data: ArrayLike | bytes) -> Array:
    """Return data as a flat array."""
    return np.frombuffer(data, np.uint8) if isinstance(data, bytes) else np.ravel(data)


def payload_of(data: ArrayLike | bytes) -> bytes:
    """Return data whose values are all bytes."""
    values = values_of(data)
    if values.size and values.dtype.kind not in "iu":
        raise InputError(f"data of type {values.dtype} cannot be sent; expected integers")
    for value in (values.min(), values.max()) if values.size else ():
        checks.integer("payload byte", value, 0, 255)
    return values.astype(np.uint8).tobytes()

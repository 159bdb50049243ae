"""Who wants what: subscriptions, and the messages that they call for."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

from gmac_core.wire import topics
from gmac_core.wire.report import PER_DEVICE, PacketReport, Report

Message = tuple[bytes, dict[str, Any]]


class SubscriptionTable:
    """Turns reports into the (topic, map) pairs that someone has subscribed to.

    A device's topic is served only when it is asked for by name, or all are by `gmac.device.`.
    A wider prefix would otherwise bring D more messages with every frame.
    """

    def __init__(self) -> None:
        self.leave()
        self._start_run("")

    def __bool__(self) -> bool:
        """Tell whether anyone has subscribed to anything that could be sent."""
        return bool(self._prefixes)

    def leave(self) -> None:
        """Forget all subscriptions."""
        self._prefixes: set[bytes] = set()
        self._devices: set[int] = set()
        self._frames = False

    def update(self, notice: bytes) -> None:
        """Follow an XPUB socket's notice: 1 and a prefix for a new user, 0 when its last leaves."""
        kind, prefix = notice[:1], notice[1:]
        if kind not in (b"\0", b"\1") or not _is_served(prefix):
            return
        change = set.add if kind == b"\1" else set.discard
        change(self._prefixes, prefix)
        if (device := topics.device_of(topics.DEVICE, prefix)) is not None:
            change(self._devices, device)
        self._frames = self._wants(topics.FRAME)

    def messages(self, report: Report | PacketReport) -> Iterator[Message]:
        """Yield a report's messages. Every report must pass here once, to be counted."""
        if isinstance(report, PacketReport):
            topic = topics.topic_of(topics.PACKET, report.device)
            if self._wants(topic):
                yield topic, report.to_map()
            return
        self._count(report)
        if self._frames:
            yield topics.FRAME, report.to_map()
        for index in self._wanted_entries(report.devices):
            device, values = report.devices[index], report.to_map()
            values.update({key: [values[key][index]] for key in PER_DEVICE if key in values})
            values["sequence"] = self._full_frames + self._other_frames[device] - 1
            yield topics.topic_of(topics.DEVICE, device), values

    def _wants(self, topic: bytes) -> bool:
        return any(topic[:end] in self._prefixes for end in range(len(topic) + 1))

    def _wanted_entries(self, heard: list[int]) -> Sequence[int]:
        if topics.DEVICE in self._prefixes:
            return range(len(heard))
        if not self._devices:
            return ()
        places = ((bisect_left(heard, device), device) for device in self._devices)
        return sorted(index for index, device in places if heard[index : index + 1] == [device])

    def _count(self, report: Report) -> None:
        """Number all devices' messages, wanted or not, so that a return shows what was missed."""
        if report.run != self._run:
            self._start_run(report.run)
        if len(report.devices) == report.device_count:
            self._full_frames += 1
        else:
            self._other_frames.update(report.devices)

    def _start_run(self, run: str) -> None:
        self._run = run
        self._full_frames = 0  # in which every device was heard
        self._other_frames: Counter[int] = Counter()


def _is_served(prefix: bytes) -> bool:
    if topics.FRAME.startswith(prefix) or topics.PACKET.startswith(prefix):
        return True
    devices = (topics.device_of(family, prefix) for family in (topics.DEVICE, topics.PACKET))
    return prefix == topics.DEVICE or any(device is not None for device in devices)

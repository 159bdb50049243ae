"""`TopicCounts`: the messages of one run on each topic."""

from collections import Counter

from gmac_core.wire.report import PacketReport, Report


class TopicCounts:
    """Counts every message, wanted or not, so that a subscriber's return shows what it missed.

    Attributes:
        frames: The messages on the frame topic.
        packets: Those on each sender's packet topic.
        device_count: D, as the latest frame gave it.
    """

    def __init__(self, run: str) -> None:
        self.run = run
        self.frames = self.device_count = 0
        self.packets: dict[int, int] = {}
        self._full_frames = 0  # in which every device was heard
        self._other_frames: Counter[int] = Counter()

    def add(self, report: Report | PacketReport) -> None:
        """Count the messages that a report stands for."""
        if isinstance(report, PacketReport):
            self.packets[report.device] = report.sequence + 1
            return
        self.frames, self.device_count = report.sequence + 1, report.device_count
        if len(report.devices) == report.device_count:
            self._full_frames += 1
        else:
            self._other_frames.update(report.devices)

    def reports(self, device: int) -> int:
        """Return the messages on the topic of one of the network's devices."""
        return self._full_frames + self._other_frames[device]

"""`RepeatFilter`: a packet that is sent several times is delivered once."""

from gmac_core.network.limits import FRAME_NUMBERS
from gmac_core.packets.coded.format import PacketContent

# A packet's copies lie within this many slots of each other. Part of the air interface.
REPEAT_WINDOW = 4096


class RepeatFilter:
    """Remembers each device's last packet that had a repeat id."""

    def __init__(self, slot_frames: int) -> None:
        self._window = REPEAT_WINDOW * slot_frames
        self._last: dict[int, tuple[int, PacketContent]] = {}

    def is_repeat(self, device: int, frame: int, content: PacketContent) -> bool:
        """Note a packet, and tell whether it is a copy of the device's last."""
        if not content.repeat_id:
            return False
        then, last = self._last.get(device, (frame, None))
        self._last[device] = frame, content
        return content == last and (frame - then) % FRAME_NUMBERS <= self._window

"""`Packer`: wire maps to msgpack."""

from typing import Any

import msgpack


class Packer:
    """Packs maps. The list of devices seldom changes, so its bytes are kept for the next map."""

    def __init__(self) -> None:
        self._packer = msgpack.Packer()
        self._devices: list[int] = []
        self._entry = b""

    def pack(self, values: dict[str, Any]) -> bytes:
        """Return a map's bytes."""
        pack, header = self._packer.pack, self._packer.pack_map_header
        if len(values.get("devices", ())) <= 1:
            return pack(values)
        rest = values.copy()
        devices = rest.pop("devices")
        if devices != self._devices:
            self._devices, self._entry = devices.copy(), pack("devices") + pack(devices)
        entries = memoryview(pack(rest))[len(header(len(rest))) :]
        return b"".join((header(len(values)), self._entry, entries))

"""What a base station tells its subscribers. Each field is a key of the wire map."""

from dataclasses import dataclass
from typing import Any

VERSION = 1

PER_DEVICE = ("devices", "messages", "confidence", "power_db", "delay", "frequency")
# These are left out of a map when they are None. Other unknown values are nil.
_OPTIONAL: tuple[str, ...] = ("rx_time", "power_db", "delay", "frequency")
_OPTIONAL += ("packet_bytes", "antenna_ebn0_db", "rejected")
# What is measured of a coded packet. These too are left out when they are None.
MEASURED = ("ebn0_db", "power_db", "delay", "frequency")


@dataclass
class Report:
    """One frame. The lists have an entry for each device heard, and are empty unless `ok`.

    Attributes:
        frame: The frame's number. It jumps where samples were lost.
        ok: False for a frame that could not be decoded.
        devices: The devices that were heard, in rising order.
        messages: What each sent.
        confidence: The posterior probability of each message.
        run: Names one run of one receiver.
        sequence: Counts the messages of this run and topic, from 0.
        time: When the frame was decoded, in seconds since 1970.
        network: The network's fingerprint.
        device_count: D, the devices in the network.
        ebn0_db: The estimate from `gain` and `noise`. It is per payload bit on a coded network.
        noise: The noise variance for each real channel use, in the samples' units.
        gain: The amplitude of a unit-energy codeword, in the samples' units.
        iterations: The decoder's sweeps over the devices.
        load: Recent decoding time over air time. Past 1 the receiver is falling behind.
        rx_time: The radio's time of the frame's first sample: whole seconds and a fraction.
        power_db: Each device's power against its target. Radio channel only.
        delay: Each device's delay in chips. Radio channel only.
        frequency: Each device's offset in cycles a frame. Radio channel only.
        packet_bytes: The network's, if it has coded packets. Messages are then their symbols.
        antenna_ebn0_db: That of each antenna, if there are several, with None where it is not
            known. `ebn0_db`, `noise` and `gain` are then those of the best.
        rejected: On a slot's last frame, the devices whose packets were rejected in it, by cause.
    """

    frame: int
    ok: bool
    devices: list[int]
    messages: list[int]
    confidence: list[float]
    run: str = ""
    sequence: int = 0
    time: float = 0.0
    network: str = ""
    device_count: int = 0
    ebn0_db: float | None = None
    noise: float | None = None
    gain: float | None = None
    iterations: int = 0
    load: float = 0.0
    rx_time: tuple[int, float] | None = None
    power_db: list[float] | None = None
    delay: list[float] | None = None
    frequency: list[float] | None = None
    packet_bytes: int | None = None
    antenna_ebn0_db: list[float | None] | None = None
    rejected: dict[str, list[int]] | None = None

    def to_map(self) -> dict[str, Any]:
        """Return the wire map. It is valid JSON too."""
        values = {"v": VERSION, **vars(self)}
        for key in _OPTIONAL:
            if values[key] is None:
                del values[key]
        return values


@dataclass
class PacketReport:
    """A device's packet, whose check held. `frame` is the last frame that carried it.

    `sequence` counts that device's packets. A coded packet has its own `ebn0_db`, per payload bit,
    and on a radio channel its `power_db`, `delay` and `frequency`. `name` is the device's in the
    station's register, and `counter` that of a secure packet. Other fields are as in `Report`.
    """

    device: int
    frame: int
    payload: bytes
    run: str = ""
    sequence: int = 0
    time: float = 0.0
    network: str = ""
    ebn0_db: float | None = None
    power_db: float | None = None
    delay: float | None = None
    frequency: float | None = None
    name: str | None = None
    counter: int | None = None

    @property
    def id(self) -> str:
        """Names this packet and no other, from whichever run, log or bridge it comes."""
        return f"{self.run}-{self.device}-{self.sequence}"

    def to_map(self) -> dict[str, Any]:
        """Return the wire map."""
        known = {key: value for key, value in vars(self).items() if value is not None}
        return {"v": VERSION, **known}

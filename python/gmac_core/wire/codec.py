"""The strict reader of wire messages: a report with the documented types, or `InputError`."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import msgpack

from gmac_core.errors import InputError
from gmac_core.network.limits import MAX_BITS, MAX_DEVICES
from gmac_core.wire import topics
from gmac_core.wire.report import MEASURED, PER_DEVICE, VERSION, PacketReport, Report
from gmac_core.wire.status import STATES, Status

MAX_MESSAGE_BYTES = 1 << 23  # twice a frame with every list of the largest network
MAX_NAME = 64  # characters in the name of a device, a run or a network

Check = Callable[[Any], bool]


def decode(parts: Sequence[bytes]) -> Report | PacketReport:
    """Return what the parts of one ZeroMQ message say. Unknown keys are ignored."""
    topic, body = _topic_and_body(parts)
    if (device := topics.device_of(topics.PACKET, topic)) is not None:
        packet = PacketReport(**_fields(body, _PACKET, ("device", "frame", "payload")))
        _check_device(topic, [packet.device], device)
        return packet
    device = topics.device_of(topics.DEVICE, topic)
    if device is None and topic != topics.FRAME:
        raise InputError(f"topic {topic[:40]!r} is not known")
    report = _report(_fields(body, _REPORT, ("frame", "ok", "devices", "messages", "confidence")))
    if device is not None:
        _check_device(topic, report.devices, device)
    return report


def decode_status(parts: Sequence[bytes]) -> Status:
    """Return what a message on a status topic says."""
    status = Status(**_fields(_topic_and_body(parts)[1], _STATUS, tuple(_STATUS)))
    if (len(status.devices), len(status.senders)) != (len(status.reports), len(status.packets)):
        raise InputError("a message's lists have unequal lengths")
    return status


def _topic_and_body(parts: Sequence[bytes]) -> Sequence[bytes]:
    if len(parts) != 2:
        raise InputError(f"a message has {len(parts)} parts; expected a topic and a map")
    return parts


def _fields(body: bytes, checks: dict[str, Check], required: Sequence[str]) -> dict[str, Any]:
    values = _unpack(body)
    fields = {key: values[key] for key in checks if key in values}
    for key in required:
        if key not in fields:
            raise InputError(f"a message lacks the key {key!r}")
    for key, value in fields.items():
        if not checks[key](value):
            raise InputError(f"a message's {key!r} has the wrong type or is out of range")
    if "sequence" not in fields:
        fields["sequence"] = fields["frame"]
    return fields


def _unpack(body: bytes) -> dict[str, Any]:
    if len(body) > MAX_MESSAGE_BYTES:
        raise InputError(f"a message of {len(body):,} bytes is over {MAX_MESSAGE_BYTES:,}")
    try:
        values = msgpack.unpackb(body, max_array_len=min(MAX_DEVICES, len(body)))
    except (ValueError, OverflowError, TypeError, msgpack.UnpackException):
        raise InputError("a message is not valid msgpack") from None
    if type(values) is not dict or type(values.get("v")) is not int:
        raise InputError("a message is not a map with a version 'v'")
    if values["v"] != VERSION:
        raise InputError(f"a message has version {values['v']}; this gr-gmac reads {VERSION}")
    return values


def _report(fields: dict[str, Any]) -> Report:
    devices = fields["devices"]
    if any(len(fields[key]) != len(devices) for key in PER_DEVICE if key in fields):
        raise InputError("a message's lists have unequal lengths")
    if devices and not fields["ok"]:
        raise InputError("a message lists devices in a failed frame")
    if devices and devices[-1] >= (fields.get("device_count") or MAX_DEVICES):
        raise InputError(f"a message names device {devices[-1]}, which its network lacks")
    if "rx_time" in fields:
        fields["rx_time"] = tuple(fields["rx_time"])
    return Report(**fields)


def _check_device(topic: bytes, devices: list[int], device: int) -> None:
    if devices != [device]:
        raise InputError(f"a message on {topic.decode()} is not about that device alone")


def _count(value: Any) -> bool:
    return type(value) is int and value >= 0


def _number(value: Any) -> bool:
    return type(value) in (int, float) and math.isfinite(value)


def _estimate(value: Any) -> bool:
    return value is None or _number(value)


def _name(value: Any) -> bool:
    return type(value) is str and len(value) <= MAX_NAME and value.isprintable()


def _time(value: Any) -> bool:
    return _numbers(value) and len(value) == 2 and _count(value[0])


def _list_of(value: Any, *types: type) -> bool:
    return type(value) is list and set(map(type, value)).issubset(types)


def _numbers(value: Any) -> bool:
    return _list_of(value, int, float) and math.isfinite(sum(value))


def _within(values: list[Any], high: int) -> bool:
    return not values or (min(values) >= 0 and max(values) <= high)


def _counts(value: Any) -> bool:
    return _list_of(value, int) and min(value, default=0) >= 0


def _devices(value: Any) -> bool:
    rising = _list_of(value, int) and value == sorted(value) and len(set(value)) == len(value)
    return rising and (not value or value[0] >= 0)


def _rejections(value: Any) -> bool:
    return type(value) is dict and all(
        _name(cause) and _list_of(devices, int) and _within(devices, MAX_DEVICES - 1)
        for cause, devices in value.items()
    )


_COMMON: dict[str, Check] = {
    "frame": _count,
    "run": _name,
    "sequence": _count,
    "time": _number,
    "network": _name,
}
_STATUS: dict[str, Check] = {
    "run": _name,
    "sequence": _count,
    "state": lambda value: value in STATES,
    "complete": lambda value: type(value) is bool,
    "frames": _count,
    **dict.fromkeys(["devices", "reports", "senders", "packets"], _counts),
}
_PACKET = _COMMON | {"device": _count, "payload": lambda value: type(value) is bytes}
_PACKET |= dict.fromkeys(MEASURED, _number) | {"name": _name, "counter": _count}
_REPORT = _COMMON | {
    "ok": lambda value: type(value) is bool,
    "devices": _devices,
    "messages": lambda value: _list_of(value, int) and _within(value, (1 << MAX_BITS) - 1),
    "confidence": lambda value: _numbers(value) and _within(value, 1),
    "device_count": lambda value: _count(value) and value <= MAX_DEVICES,
    "ebn0_db": _estimate,
    "noise": _estimate,
    "gain": _estimate,
    "iterations": _count,
    "load": _number,
    "rx_time": _time,
    "power_db": _numbers,
    "delay": _numbers,
    "frequency": _numbers,
    "packet_bytes": _count,
    "antenna_ebn0_db": lambda value: type(value) is list and all(map(_estimate, value)),
    "rejected": _rejections,
}

"""The one place where Python and NumPy values become PMTs, and back."""

from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import numpy as np
import pmt

from gmac_core.errors import InputError
from gmac_core.units import Array

PDUS = pmt.intern("pdus")
PACKETS = pmt.intern("packets")
FRAME_TAG = pmt.intern("gmac_frame")
TIME_TAG = pmt.intern("rx_time")
RATE_TAG = pmt.intern("rx_rate")

_VECTORS = {
    "uint8": "u8",
    "int8": "s8",
    "uint16": "u16",
    "int16": "s16",
    "uint32": "u32",
    "int32": "s32",
    "uint64": "u64",
    "int64": "s64",
    "float32": "f32",
    "float64": "f64",
    "complex64": "c32",
    "complex128": "c64",
}
_MAKERS = {np.dtype(name): getattr(pmt, f"init_{kind}vector") for name, kind in _VECTORS.items()}


def to_pmt(value: Any) -> Any:
    """Convert as `pmt.to_pmt` does, and also NumPy scalars, bytes and integers up to 2**64."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, bool):
        return pmt.from_bool(value)
    if isinstance(value, int):
        return pmt.from_long(value) if value < 1 << 63 else pmt.from_uint64(value)
    if isinstance(value, float):
        return pmt.from_double(value)
    if isinstance(value, bytes | bytearray):
        return pmt.init_u8vector(len(value), list(value))
    if isinstance(value, np.ndarray):
        return _MAKERS[value.dtype](value.size, value.ravel().tolist())
    if isinstance(value, Mapping):
        return _dictionary(value)
    if isinstance(value, tuple):
        return pmt.make_tuple(*map(to_pmt, value))
    return value if isinstance(value, pmt.pmt_base) else pmt.to_pmt(value)


def make_pdu(metadata: Mapping[str, Any], vector: Array | bytes) -> Any:
    """Return a PDU. Metadata whose value is None is left out."""
    return pmt.cons(_dictionary(metadata), to_pmt(vector))


def read_pdu(message: Any, *keys: str) -> tuple[dict[str, Any], Array]:
    """Return a PDU's metadata and its vector. If `keys` are given, only they are converted."""
    if not (pmt.is_pair(message) and pmt.is_uniform_vector(pmt.cdr(message))):
        raise InputError("it is not a PDU, a pair of a dictionary and a uniform vector")
    metadata = pmt.car(message)
    try:
        names = keys or [str(pmt.car(item)) for item in _items(metadata)]
        values = {name: pmt.dict_ref(metadata, pmt.intern(name), pmt.PMT_NIL) for name in names}
        found = {name: _from_pmt(value) for name, value in values.items() if not pmt.is_null(value)}
    except (RuntimeError, TypeError, ValueError):
        raise InputError("its metadata is not a dictionary of plain values") from None
    return found, _from_pmt(pmt.cdr(message))


def read_data(message: Any) -> Array:
    """Return what a message gives a device to send: a PDU's vector, or an edit box's value.

    A QT GUI Message Edit Box posts text as a symbol, a number or a vector as itself, and in its
    pair mode any of them after a symbol, the key. Text becomes its UTF-8 bytes.
    """
    if pmt.is_pair(message):
        if not pmt.is_symbol(pmt.car(message)):
            return read_pdu(message, "pdu_num")[1]
        message = pmt.cdr(message)
    if pmt.is_integer(message) or pmt.is_uniform_vector(message):
        return np.ravel(_from_pmt(message))
    if not pmt.is_symbol(message):
        raise InputError("it is not a PDU, text, an integer or a vector of integers")
    try:
        return np.frombuffer(pmt.symbol_to_string(message).encode(), np.uint8)
    except UnicodeError:
        raise InputError("its text is not UTF-8; send other bytes as a PDU") from None


def read_device(message: Any) -> Any:
    """Return the `device` in the metadata of a message that `read_data` takes, or None."""
    if not pmt.is_pair(message) or pmt.is_symbol(pmt.car(message)):
        return None
    return read_pdu(message, "device")[0].get("device")


def time_to_pmt(seconds: int, fraction: float) -> Any:
    """Return a time as UHD writes it: (uint64 seconds, double fraction)."""
    return pmt.make_tuple(pmt.from_uint64(int(seconds)), pmt.from_double(float(fraction)))


def time_from_pmt(value: Any) -> Fraction:
    """Return the time in a tuple (seconds, fraction), or from the pair that some sources write."""
    try:
        if pmt.is_pair(value):
            value = pmt.make_tuple(pmt.car(value), pmt.cdr(value))
        seconds, fraction = pmt.tuple_ref(value, 0), pmt.tuple_ref(value, 1)
        time = pmt.to_uint64(seconds), pmt.to_double(fraction)
    except (RuntimeError, TypeError, ValueError, IndexError):
        time = None
    if time is None or not abs(time[1]) < 1 << 32:
        raise InputError(f"{value!s:.40} is not a time, (whole seconds, fraction)")
    return time[0] + Fraction(time[1])


def _dictionary(values: Mapping[str, Any]) -> Any:
    result = pmt.make_dict()
    for key, value in values.items():
        if value is not None:
            result = pmt.dict_add(result, pmt.intern(key), to_pmt(value))
    return result


def _items(dictionary: Any) -> list[Any]:
    items = pmt.dict_items(dictionary)
    return [pmt.nth(index, items) for index in range(pmt.length(items))]


def _from_pmt(value: Any) -> Any:
    if pmt.is_integer(value):
        return pmt.to_long(value)
    if pmt.is_uniform_vector(value):
        for name, kind in _VECTORS.items():
            if getattr(pmt, f"is_{kind}vector")(value):
                return np.array(getattr(pmt, f"{kind}vector_elements")(value), name)
    return pmt.to_python(value)

"""Stream tags that say where frames start, as the core's marks."""

from typing import Any

import pmt

from gmac_core import checks
from gmac_core.errors import InputError
from gmac_core.network.limits import CHIP_RATE_RANGE
from gmac_core.station.framer import Mark

from ._pdu import FRAME_TAG, RATE_TAG, TIME_TAG, time_from_pmt


def read_marks(block: Any, start: int, end: int) -> list[Mark]:
    """Return the marks on items `start` to `end` of a block's input, counted from `start`."""
    found: dict[int, dict[str, Any]] = {}
    for key, field, read in _READERS:
        for tag in block.get_tags_in_range(0, start, end, key):
            try:
                value = read(tag.value)
            except InputError as error:
                block.warn("ignored a %s tag: %s", key, error)
            else:
                found.setdefault(tag.offset - start, {})[field] = value
    return [Mark(offset, **found[offset]) for offset in sorted(found)]


def _frame(value: Any) -> int:
    try:
        return pmt.to_uint64(value)
    except (RuntimeError, TypeError, ValueError):
        raise InputError(f"{value!s:.40} is not a frame number") from None


def _rate(value: Any) -> float:
    known = pmt.is_real(value) or pmt.is_integer(value)
    return checks.number("rate", pmt.to_double(value) if known else str(value), *CHIP_RATE_RANGE)


_READERS = (
    (FRAME_TAG, "frame", _frame),
    (TIME_TAG, "time", time_from_pmt),
    (RATE_TAG, "rate", _rate),
)

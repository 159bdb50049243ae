"""Files of GNU Radio's File Meta Sink: segments of samples, each described by a header.

A header lies before its segment or, if detached, with all the others in NAME.hdr. It is a
serialised PMT dictionary of a fixed size, followed by one of stream tags, which is skipped.
The few PMT types in it are parsed here, so that reading needs no GNU Radio.
"""

import io
import math
import re
import struct
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import IO, Any, NamedTuple

from gmac_core.errors import InputError
from gmac_core.radio.sample_buffer import LONGEST_GAP
from gmac_core.recordings.formats.recording import Recording
from gmac_core.recordings.formats.sample_types import SampleType
from gmac_core.recordings.formats.sources import Span, Stored, first_bytes

_HEADER_BYTES = 149
_DETACHED = ".hdr"
# A dictionary's entry: a link (7 before GNU Radio 3.9, 9 since), a pair, and a symbol as its key.
_ENTRY = rb"[\x07\x09]\x07\x02\x00"
_SIGNATURE = re.compile(
    _ENTRY + rb".(strt|bytes|cplx|type|size|rx_time|rx_rate|version)", re.DOTALL
)
_TRUE, _FALSE, _TUPLE = 0x00, 0x01, 0x0C
_NUMBERS = {0x03: ">i", 0x04: ">d", 0x0B: ">Q", 0x0D: ">q"}
_TYPES = dict(enumerate(["i8", "i16", "i32", "i32", "i64", "f32", "f64"]))  # by `gr_file_types`


class _Header(NamedTuple):
    sample_type: SampleType
    rate: float
    time: Fraction  # of the segment's first sample
    header_bytes: int
    data_bytes: int  # 0 until the sink finishes the segment


def is_header(start: bytes) -> bool:
    """Tell whether a file starts with a header."""
    return bool(_SIGNATURE.match(start))


def has_detached_headers(path: Path) -> bool:
    """Tell whether the headers of a file of samples lie beside it."""
    headers = Path(f"{path}{_DETACHED}")
    return headers.is_file() and is_header(first_bytes(Stored.file(headers), _HEADER_BYTES))


def read(path: Path, given: SampleType | None) -> Recording:
    """Open a file with inline headers, or either file of a pair with detached ones."""
    if path.suffix == _DETACHED:
        path = path.with_suffix("")
    is_inline, remarks = is_header(first_bytes(Stored.file(path), _HEADER_BYTES)), list[str]()
    with open(path if is_inline else f"{path}{_DETACHED}", "rb") as file:
        segments = list(_segments(file, is_inline, path.stat().st_size, remarks))
    if not segments:
        raise InputError(f"{path}: holds no samples behind a whole File Meta Sink header")
    first = segments[0][0]
    sample_type, rate = given or first.sample_type, _true_rate(segments)
    spans = tuple(_numbered(segments, rate))
    source = Stored.file(path)
    return Recording(str(path), source, sample_type, spans, rate, path, remarks=tuple(remarks))


def _segments(
    file: IO[bytes], is_inline: bool, size: int, remarks: list[str]
) -> Iterator[tuple[_Header, Span]]:
    """Yield the segments that hold samples, in a file of `size` bytes, and remark on the rest."""
    place = offset = 0  # of the next header, and of the next samples
    header, first = _header_at(file, 0), None
    while header:
        place += header.header_bytes + is_inline * header.data_bytes
        offset += is_inline * header.header_bytes
        following = _header_at(file, place)
        count = min(header.data_bytes, size - offset)
        if not (header.data_bytes or following) and offset < size:
            remarks.append("its last header was not finished, so it is read to its end")
            count = size - offset
        if count > 0:
            first = first or header
            if header[:2] != first[:2]:
                remarks.append(f"its rate or type changes at byte {offset:,}; the rest is not read")
                return
            yield header, Span(offset, count)
        offset, header = offset + count, following
    if offset < size:
        remarks.append(f"it has no whole header for the {size - offset:,} bytes at its end")


def _true_rate(segments: list[tuple[_Header, Span]]) -> float:
    """Return the rate. Without a radio's tags, only the times heed the sink's relative rate."""
    first = segments[0][0]
    if len(segments) == 1 or first.time:
        return first.rate
    count = first.data_bytes // first.sample_type.size
    decimation = float(segments[1][0].time) * first.rate / max(count, 1)
    is_whole = 1.5 < decimation < LONGEST_GAP and abs(decimation - round(decimation)) < 1e-9
    return first.rate / round(decimation) if is_whole else first.rate


def _numbered(segments: list[tuple[_Header, Span]], rate: float) -> Iterator[Span]:
    """Yield the spans, with a gap wherever a time is later than the samples so far explain.

    An earlier time means nothing: the sink repeats the last one when another tag starts a segment.
    """
    start, origin = 0, segments[0][0].time
    for header, span in segments:
        gap = round((header.time - origin) * Fraction(rate)) - start
        if abs(gap) >= LONGEST_GAP:
            origin = header.time - start / Fraction(rate)
        elif gap > 0:
            start += gap
        yield span._replace(start=start)
        start += (span.size or 0) // header.sample_type.size


def _header_at(file: IO[bytes], place: int) -> _Header | None:
    """Return the header at a place, or None if there is no whole and sound one."""
    if place >= file.seek(0, io.SEEK_END):
        return None
    file.seek(place)
    data, fields = io.BytesIO(file.read(_HEADER_BYTES)), {}
    try:
        while re.match(_ENTRY, data.read(4)):
            key = data.read(data.read(1)[0]).decode()
            fields[key] = _value(data)
        kind = SampleType.named(_TYPES[fields["type"]])
        # Radios' integer samples reach the sink as vectors of two.
        kind = kind._replace(is_complex=bool(fields["cplx"]) or fields["size"] == 2 * kind.size)
        time = sum(map(Fraction, fields["rx_time"]), Fraction(0))
        header = _Header(
            kind, float(fields["rx_rate"]), time, int(fields["strt"]), int(fields["bytes"])
        )
    except (LookupError, OverflowError, TypeError, ValueError, struct.error):
        return None
    is_sound = header.header_bytes >= _HEADER_BYTES and header.data_bytes >= 0
    return header if is_sound and 0 < header.rate < math.inf else None


def _value(data: IO[bytes]) -> Any:
    tag = data.read(1)[0]
    if tag in (_TRUE, _FALSE):
        return tag == _TRUE
    if tag == _TUPLE:
        return [_value(data) for _ in range(int.from_bytes(data.read(4), "big"))]
    return struct.unpack(_NUMBERS[tag], data.read(struct.calcsize(_NUMBERS[tag])))[0]

"""SDRangel's .sdriq files: one header, and then I and Q as integers.

The layout is that of `FileRecord::Header` in SDRangel's sdrbase/dsp/filerecord.h.
"""

import struct
import zlib
from pathlib import Path

from gmac_core.errors import InputError
from gmac_core.recordings.formats.recording import Recording
from gmac_core.recordings.formats.sample_types import SampleType
from gmac_core.recordings.formats.sources import Span, Stored, first_bytes

# The rate, the frequency and time (skipped), the bits of a value, filler, and a CRC of all those.
_HEADER = struct.Struct("<I16xI4xI")
_TYPES = {16: "ci16", 24: "ci32"}  # 24 bits are stored in the low end of 32


def is_named(path: Path) -> bool:
    """Tell whether a file has SDRangel's extension."""
    return path.suffix.lower() == ".sdriq"


def is_header(start: bytes) -> bool:
    """Tell whether a file starts with a header whose checksum holds."""
    if len(start) < _HEADER.size:
        return False
    _, bits, checksum = _HEADER.unpack_from(start)
    return bits in _TYPES and checksum == zlib.crc32(start[: _HEADER.size - 4])


def read(path: Path, given: SampleType | None) -> Recording:
    """Open a file. With a `given` type, a damaged header is skipped."""
    source = Stored.file(path)
    start = first_bytes(source, _HEADER.size)
    spans = (Span(_HEADER.size, max(path.stat().st_size - _HEADER.size, 0)),)
    if is_header(start):
        rate, bits, _ = _HEADER.unpack(start)
        sample_type = SampleType.named(_TYPES[bits])
        return Recording(str(path), source, sample_type, spans, rate or None, path)
    if given is None:
        raise InputError(
            f"{path}: its SDRangel header is damaged; to skip it, give --rate, and --type cs16 "
            "for 16 bits or --type ci32 for 24"
        )
    recording = Recording(str(path), source, given, spans, None, path)
    return recording.remarking("its SDRangel header is damaged, and is skipped")

"""PortaPack's captures: raw samples in NAME.C16 or NAME.C8, and their rate in NAME.TXT."""

import dataclasses
import re
from pathlib import Path

from gmac_core.recordings.formats import raw
from gmac_core.recordings.formats.recording import Recording
from gmac_core.recordings.formats.sample_types import SampleType
from gmac_core.recordings.formats.sources import Stored, first_bytes

_TYPES = {".c16": "ci16", ".c8": "ci8"}
_RATE = re.compile(rb"^sample_rate=([1-9]\d{0,9})\s*$", re.MULTILINE)
_NOTES_BYTES = 4096


def is_named(path: Path) -> bool:
    """Tell whether a file has one of PortaPack's extensions."""
    return path.suffix.lower() in _TYPES


def read(path: Path, given: SampleType | None) -> Recording:
    """Open a capture. Without its text file, it is read like any raw one."""
    recording = raw.read(path, given or SampleType.named(_TYPES[path.suffix.lower()]))
    for notes in path.with_suffix(".TXT"), path.with_suffix(".txt"):
        if notes.is_file() and (
            rate := _RATE.search(first_bytes(Stored.file(notes), _NOTES_BYTES))
        ):
            return dataclasses.replace(recording, sample_rate=float(rate[1]), rate_is_named=False)
    return recording

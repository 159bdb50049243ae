"""`open_recording`: the one way in for SigMF, WAV, raw files and pipes."""

import dataclasses
import sys
from io import BufferedIOBase
from pathlib import Path
from typing import cast

from gmac_core import checks
from gmac_core.errors import InputError
from gmac_core.files import PathLike
from gmac_core.network.limits import CHIP_RATE_RANGE
from gmac_core.recordings.formats import names, sigmf, wav
from gmac_core.recordings.formats.recording import Recording
from gmac_core.recordings.formats.sample_types import SampleType
from gmac_core.recordings.formats.sources import Pipe, Source, Span, Stored, first_bytes, reading

STANDARD_STREAM = "-"

_SIGNATURES = {
    b"\x1f\x8b\x08": "is compressed with gzip; unpack it, or pipe it in through zcat",
    b"\xfd7zXZ": "is compressed with xz; unpack it, or pipe it in through xzcat",
    b"\x28\xb5\x2f\xfd": "is compressed with zstd; unpack it, or pipe it in through zstdcat",
    b"PK\3\4": "is a zip archive; unpack it",
    b"fLaC": "is a FLAC file; convert it to WAV",
    b"\x93NUMPY": "is a NumPy file; write its samples with tofile",
}


def open_recording(
    path: PathLike, *, sample_type: str | None = None, sample_rate: float | None = None
) -> Recording:
    """Open a recording, or standard input for "-". Arguments overrule what the file says."""
    given = None if sample_type is None else SampleType.named(sample_type)
    with reading(path):
        recording = _open(Path(path), given)
    if given is not None:
        recording = dataclasses.replace(recording, sample_type=given)
    if sample_rate is not None:
        rate = checks.number("rate", sample_rate, *CHIP_RATE_RANGE)
        recording = dataclasses.replace(recording, sample_rate=rate)
    if recording.spans and (recording.spans[-1].size or 0) % recording.sample_type.size:
        return recording.remarking("its last sample is cut short")
    return recording


def _open(path: Path, given: SampleType | None) -> Recording:
    if str(path) == STANDARD_STREAM:
        if sys.stdin is None or sys.stdin.isatty():
            raise InputError("standard input: nothing is piped in, as in: rtl_sdr - | gmac ...")
        stream = cast(BufferedIOBase, sys.stdin.buffer)
        return _open_raw(Path("standard input"), Pipe("standard input", stream), None, given)
    if path.is_dir():
        raise InputError(f"{path}: is a folder; name a recording in it")
    if path.name.lower().endswith(sigmf.ARCHIVES) and path.exists():
        return sigmf.open_archive(path)
    meta = sigmf.partner(path, sigmf.META)
    if path.suffix.lower() == sigmf.META or (meta.exists() and _is_of_pair(path)):
        return sigmf.open_pair(meta)
    if not path.exists() and (archive := sigmf.partner(path, sigmf.ARCHIVES[0])).exists():
        return sigmf.open_archive(archive)
    if not path.is_file():
        return _open_raw(path, Pipe(path, path.open("rb")), None, given)
    if wav.is_wav(first_bytes(Stored.file(path), 12)):
        return wav.open_wav(path)
    if sigmf.describes(meta := path.with_suffix(sigmf.META), path):
        return sigmf.open_pair(meta)
    return _open_raw(path, Stored.file(path), path.stat().st_size, given)


def _is_of_pair(path: Path) -> bool:
    return path.suffix.lower() == sigmf.DATA or not path.exists()


def _open_raw(path: Path, source: Source, size: int | None, given: SampleType | None) -> Recording:
    start = first_bytes(source, 12)
    if not start:
        raise InputError(f"{path}: is empty")
    if wav.is_wav(start):
        raise InputError(f"{path}: holds a WAV file, which cannot be piped; name the file itself")
    sample_type = given or names.type_in_name(path)
    if sample_type is None:
        raise InputError(f"{path}: {_why_unknown(path, start)}")
    rate, file = names.rate_in_name(path), None if size is None else path
    return Recording(str(path), source, sample_type, (Span(0, size),), rate, file)


def _why_unknown(path: Path, start: bytes) -> str:
    for signature, reason in _SIGNATURES.items():
        if start.startswith(signature):
            return reason
    lack = {
        sigmf.DATA: f"its metadata {sigmf.partner(path, sigmf.META).name} is missing",
        ".wav": "has no WAV header",
    }.get(path.suffix.lower(), "its sample type is not known")
    return f"{lack}; give --type: cu8 for rtl_sdr, cs8 for HackRF, cs16, or cf32 for GNU Radio"

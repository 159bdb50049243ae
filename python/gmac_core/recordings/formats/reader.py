"""`open_recording`: the one way in for every format, and for pipes."""

import dataclasses
import sys
from io import BufferedIOBase
from pathlib import Path
from typing import cast

from gmac_core import checks
from gmac_core.errors import InputError
from gmac_core.files import PathLike
from gmac_core.network.limits import CHIP_RATE_RANGE
from gmac_core.recordings.formats import raw
from gmac_core.recordings.formats.recording import Recording
from gmac_core.recordings.formats.sample_types import SampleType
from gmac_core.recordings.formats.sources import STANDARD_STREAM, Pipe, Stored, first_bytes, reading
from gmac_core.recordings.formats.table import FORMATS, START_BYTES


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
        recording = dataclasses.replace(recording, sample_rate=rate, rate_is_named=False)
    if recording.spans and (recording.spans[-1].size or 0) % recording.stride:
        return recording.remarking("its last sample is cut short")
    return recording


def _open(path: Path, given: SampleType | None) -> Recording:
    if str(path) == STANDARD_STREAM:
        if sys.stdin is None or sys.stdin.isatty():
            raise InputError("standard input: nothing is piped in, as in: rtl_sdr - | gmac ...")
        return _open_pipe(Path("standard input"), cast(BufferedIOBase, sys.stdin.buffer), given)
    if path.is_dir():
        raise InputError(f"{path}: is a folder; name a recording in it")
    if path.exists() and not path.is_file():
        return _open_pipe(path, path.open("rb"), given)
    # A name that is no file may still be the stem of a pair.
    start = first_bytes(Stored.file(path), START_BYTES) if path.exists() else b""
    for form in FORMATS:
        if form.by_content(start) or form.by_name(path):
            return form.read(path, given)
    return raw.read(path, given)


def _open_pipe(name: Path, stream: BufferedIOBase, given: SampleType | None) -> Recording:
    pipe = Pipe(name, stream)
    start = first_bytes(pipe, START_BYTES)
    for form in FORMATS:
        if form.by_content(start):
            raise InputError(
                f"{name}: holds a {form.name} file, which cannot be piped; name the file itself"
            )
    return raw.describe(name, pipe, None, given)

"""WAV files as SDR programs write them. libsndfile reads the header.

The samples are read like any others, because libsndfile believes a data length of zero, which
is what a recorder leaves when it is killed.
"""

import os
from pathlib import Path

from gmac_core.errors import InputError, import_extra
from gmac_core.recordings.formats.recording import Recording
from gmac_core.recordings.formats.sample_types import SampleType
from gmac_core.recordings.formats.sources import Span, Stored, reading
from gmac_core.recordings.formats.target import DEFAULT_TYPE, Content, Target

_MAX_PLAIN_BYTES = (1 << 32) - (1 << 20)
_SUBTYPES = {
    "PCM_U8": "u8",
    "PCM_16": "i16",
    "PCM_24": "i24",
    "PCM_32": "i32",
    "FLOAT": "f32",
    "DOUBLE": "f64",
}


def is_header(start: bytes) -> bool:
    """Tell whether a file starts as a WAV, RF64 or Wave64 file."""
    riff = start[:4] in (b"RIFF", b"RIFX", b"RF64") and start[8:12] == b"WAVE"
    return riff or start.startswith(b"riff.\x91")


def read(path: Path, given: SampleType | None) -> Recording:
    """Open a WAV file. Each pair of channels is an antenna's I and Q. One alone is real."""
    soundfile = import_extra("soundfile", "recordings")
    with reading(path), path.open("rb", buffering=0) as file:
        try:
            with soundfile.SoundFile(os.dup(file.fileno())) as sound:
                stored = _sample_type(path, sound.subtype, sound.endian)
                sample_type, antennas = stored.in_channels(sound.channels)
                sound.seek(0)
                offset, rate = file.tell(), sound.samplerate
                size = sound.frames * sound.channels * stored.size
        except soundfile.LibsndfileError as error:
            raise InputError(f"{path}: is a damaged WAV file: {error.error_string}") from None
        rest = path.stat().st_size - offset
        file.seek(offset + size + size % 2)
        unfinished = rest - size >= 8 and not _is_chunk(file.read(8), rest - size)
    span = Span(offset, rest if unfinished else size)
    recording = Recording(
        str(path), Stored.file(path), sample_type, (span,), rate, path, antennas=antennas
    )
    if unfinished:
        return recording.remarking("its header was not finished, so it is read to its end")
    return recording


def target(path: Path, given: SampleType | None) -> Target | None:
    """Return how to write a file whose name ends in .wav."""
    if path.suffix.lower() != ".wav":
        return None
    _subtype(given or DEFAULT_TYPE)
    return Target((path,), given or DEFAULT_TYPE, _store, holds_antennas=True)


def _store(draft: Path, content: Content) -> None:
    soundfile, kind = import_extra("soundfile", "recordings"), content.sample_type
    form = "WAV" if content.values * kind.bits // 8 < _MAX_PLAIN_BYTES else "RF64"
    rate, channels = round(content.sample_rate), (1 + kind.is_complex) * content.antennas
    try:
        with soundfile.SoundFile(draft, "w", rate, channels, _subtype(kind), format=form) as sound:
            for batch in content.batches:
                sound.write(batch.reshape(-1, channels))
    except soundfile.LibsndfileError as error:
        raise OSError(error.error_string) from error


def _subtype(sample_type: SampleType) -> str:
    """Return libsndfile's name for a sample type."""
    for subtype, name in _SUBTYPES.items():
        if name == f"{sample_type.kind}{sample_type.bits}":
            return subtype
    raise InputError(f"WAV has no sample type {sample_type}; use cu8, cs16 or cf32")


def _sample_type(path: Path, subtype: str, endian: str) -> SampleType:
    if subtype not in _SUBTYPES:
        raise InputError(f"{path}: is compressed as {subtype}; save it as PCM or floating point")
    stored = SampleType.named(_SUBTYPES[subtype])
    return stored._replace(big_endian=endian == "BIG")


def _is_chunk(header: bytes, room: int) -> bool:
    """Tell whether what follows the samples is another chunk, such as LIST, and no samples."""
    named = header[:4].replace(b" ", b"").isalnum()
    return named and min(int.from_bytes(header[4:], order) for order in ("little", "big")) <= room

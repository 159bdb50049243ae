"""The file formats. To add one, write a module like `sdriq.py` and give it a row here."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from gmac_core.recordings.formats import file_meta, portapack, sdriq, sigmf, sigmf_writing, wav
from gmac_core.recordings.formats.recording import Recording
from gmac_core.recordings.formats.sample_types import SampleType
from gmac_core.recordings.formats.target import Target

START_BYTES = 32


class Format(NamedTuple):
    """How to recognise, read and write one kind of file.

    Attributes:
        name: What to call it in messages.
        read: Describes a file's samples. It gets the sample type that the user gave, if any.
        by_content: Tells whether a file's first `START_BYTES` are this format's header.
        by_name: Tells whether a path, or a file beside it, is named as this format's.
        target: Says how to write to a path with the user's sample type, or gives None if the
            path asks for another format.
    """

    name: str
    read: Callable[[Path, SampleType | None], Recording]
    by_content: Callable[[bytes], bool] = lambda start: False
    by_name: Callable[[Path], bool] = lambda path: False
    target: Callable[[Path, SampleType | None], Target | None] = lambda path, given: None


# The first row that fits is taken. A file that fits none holds raw samples.
FORMATS = (
    Format("WAV", wav.read, wav.is_header, target=wav.target),
    Format("SDRangel", sdriq.read, sdriq.is_header, sdriq.is_named),
    Format("File Meta Sink", file_meta.read, file_meta.is_header, file_meta.has_detached_headers),
    Format("SigMF", sigmf.read, by_name=sigmf.is_named, target=sigmf_writing.target),
    Format("PortaPack", portapack.read, by_name=portapack.is_named),
)

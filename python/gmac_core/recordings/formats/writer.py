"""`choose_target`: the one way out, to the format that a file's name asks for."""

from pathlib import Path

from gmac_core.errors import InputError
from gmac_core.recordings.formats import raw
from gmac_core.recordings.formats.sample_types import SampleType
from gmac_core.recordings.formats.sources import STANDARD_STREAM
from gmac_core.recordings.formats.table import FORMATS
from gmac_core.recordings.formats.target import DEFAULT_TYPE, Target


def choose_target(path: Path, sample_type: str | None = None) -> Target:
    """Return how to write to a path, or to standard output for "-"."""
    given = None if sample_type is None else SampleType.named(sample_type)
    if str(path) == STANDARD_STREAM:
        return Target((), given or DEFAULT_TYPE)
    if path.is_dir():
        raise InputError(f"{path}: is a folder; name a file in it")
    for form in FORMATS:
        if target := form.target(path, given):
            return target
    return raw.target(path, given)

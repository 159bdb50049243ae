"""Reading SigMF recordings: a pair of files, or an archive of one.

The sigmf package maps a whole dataset, or unpacks it into memory. This streams it.
"""

import re
from pathlib import Path, PurePosixPath

from gmac_core.errors import InputError
from gmac_core.recordings.formats.recording import Recording
from gmac_core.recordings.formats.sample_types import SampleType
from gmac_core.recordings.formats.sigmf_metadata import dataset_name, described, load_metadata
from gmac_core.recordings.formats.sources import (
    Stored,
    member_sizes,
    reading,
)

META, DATA = ".sigmf-meta", ".sigmf-data"
ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")


def is_named(path: Path) -> bool:
    """Tell whether a path is an archive, either file of a pair, or the stem of one of those."""
    return _description_of(path) is not None


def read(path: Path, given: SampleType | None) -> Recording:
    """Open the recording that a path names."""
    found = _description_of(path) or path
    return _read_archive(found) if found.name.lower().endswith(ARCHIVES) else _read_pair(found)


def _description_of(path: Path) -> Path | None:
    """Return the archive or the metadata file that describes what a path names."""
    meta, suffix = partner(path, META), path.suffix.lower()
    if not path.exists():
        return next((found for found in (meta, partner(path, ARCHIVES[0])) if found.exists()), None)
    if suffix == META or path.name.lower().endswith(ARCHIVES):
        return path
    if suffix == DATA and meta.exists():
        return meta
    return path.with_suffix(META) if describes(path.with_suffix(META), path) else None


def partner(path: Path, suffix: str) -> Path:
    """Return the file with this suffix that belongs to `path`, in whatever case it exists."""
    stem = re.sub(r"\.sigmf-(meta|data|)$", "", path.name, flags=re.IGNORECASE)
    usual, upper = path.parent / (stem + suffix), path.parent / (stem + suffix.upper())
    return upper if upper.exists() and not usual.exists() else usual


def describes(meta: Path, data: Path) -> bool:
    """Tell whether `meta` exists and names `data` as its non-conforming dataset."""
    return meta.is_file() and dataset_name(load_metadata(meta)) == data.name


def _read_pair(meta: Path) -> Recording:
    """Open the recording that a metadata file describes."""
    metadata = load_metadata(meta)
    dataset = dataset_name(metadata)
    data = meta.parent / dataset if dataset else partner(meta, DATA)
    with reading(data):
        size = data.stat().st_size
    return described(meta, metadata, Stored.file(data), size, data)


def _read_archive(path: Path) -> Recording:
    """Open the one recording in a tar or zip archive."""
    with reading(path):
        sizes = member_sizes(path)
    # macOS adds a hidden twin of each file.
    metas = [n for n in sizes if n.endswith(META) and not PurePosixPath(n).name.startswith("._")]
    if len(metas) != 1:
        raise InputError(f"{path}: holds {len(metas)} recordings; unpack it and name one")
    metadata = load_metadata(path, Stored.member(path, metas[0]))
    dataset = dataset_name(metadata)
    folder, slash, _ = metas[0].rpartition("/")
    data = folder + slash + dataset if dataset else metas[0].removesuffix(META) + DATA
    if data not in sizes:
        raise InputError(f"{path}: holds metadata, but not its samples {data!r}")
    return described(path, metadata, Stored.member(path, data), sizes[data], None)

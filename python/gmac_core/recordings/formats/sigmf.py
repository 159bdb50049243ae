"""Reading SigMF recordings: a pair of files, or an archive of one.

The sigmf package maps a whole dataset, or unpacks it into memory. This streams it.
"""

import json
import re
import shutil
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any

from gmac_core import checks
from gmac_core.errors import InputError, import_extra
from gmac_core.files import guess_encoding, replacing
from gmac_core.recordings.formats.recording import Recording
from gmac_core.recordings.formats.sample_types import SampleType
from gmac_core.recordings.formats.sources import (
    Source,
    Span,
    Stored,
    first_bytes,
    member_sizes,
    reading,
)
from gmac_core.recordings.formats.target import DEFAULT_TYPE, Content, Target, store_samples

META, DATA = ".sigmf-meta", ".sigmf-data"
ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
MAX_METADATA_BYTES = 256 << 20
MAX_INDEX = (1 << 63) - 1
_MAX_CHANNELS = 1024  # as for WAV files in libsndfile
GENERATOR = "gr-gmac"
# The global field with the fingerprint of the network that a recording was encoded for.
NETWORK_KEY = "gmac:network"


def is_named(path: Path) -> bool:
    """Tell whether a path is an archive, either file of a pair, or the stem of one of those."""
    return _description_of(path) is not None


def read(path: Path, given: SampleType | None) -> Recording:
    """Open the recording that a path names."""
    found = _description_of(path) or path
    return _read_archive(found) if found.name.lower().endswith(ARCHIVES) else _read_pair(found)


def target(path: Path, given: SampleType | None) -> Target | None:
    """Return how to write an archive or a pair. A new name with no extension is a pair."""
    suffix, sample_type = path.suffix.lower(), given or DEFAULT_TYPE
    if path.name.lower().endswith(ARCHIVES):
        return Target(
            (path,),
            checked_type(sample_type),
            partial(_store_archive, path.name),
            holds_antennas=True,
        )
    if suffix in (META, DATA) or not (suffix or path.exists()):
        data, meta = _partner(path, DATA), _partner(path, META)
        return Target(
            (data, meta), checked_type(sample_type), partial(_store_pair, meta), holds_antennas=True
        )
    return None


def _description_of(path: Path) -> Path | None:
    """Return the archive or the metadata file that describes what a path names."""
    meta, suffix = _partner(path, META), path.suffix.lower()
    if not path.exists():
        return next(
            (found for found in (meta, _partner(path, ARCHIVES[0])) if found.exists()), None
        )
    if suffix == META or path.name.lower().endswith(ARCHIVES):
        return path
    if suffix == DATA and meta.exists():
        return meta
    return path.with_suffix(META) if describes(path.with_suffix(META), path) else None


def _partner(path: Path, suffix: str) -> Path:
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
    data = meta.parent / dataset if dataset else _partner(meta, DATA)
    with reading(data):
        size = data.stat().st_size
    return _described(meta, metadata, Stored.file(data), size, data)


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
    return _described(path, metadata, Stored.member(path, data), sizes[data], None)


def load_metadata(name: Path, member: Source | None = None) -> dict[str, Any]:
    """Return the JSON of a metadata file, or of an archive's member, with its outline checked."""
    data = first_bytes(member or Stored.file(name), MAX_METADATA_BYTES + 1)
    if len(data) > MAX_METADATA_BYTES:
        raise InputError(f"{name}: its metadata is over the limit of {MAX_METADATA_BYTES:,} bytes")
    try:
        metadata = json.loads(data.decode(guess_encoding(data)))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name}: its metadata is not JSON: {error}") from None
    if not isinstance(metadata, dict) or not isinstance(metadata.get("global"), dict):
        raise InputError(f"{name}: is not SigMF metadata: it has no 'global' object")
    for key in ("captures", "annotations"):
        items = metadata.get(key, [])
        if not isinstance(items, list) or not all(isinstance(item, dict) for item in items):
            raise InputError(f"{name}: is not SigMF metadata: {key!r} is no list of objects")
    return metadata


def checked_type(sample_type: SampleType) -> SampleType:
    """Return `sample_type` if SigMF has it."""
    if sample_type.kind != "f" and sample_type.bits in (24, 64):
        raise InputError(f"SigMF has no sample type {sample_type}; use 8, 16 or 32 bits")
    return sample_type


def index(fields: dict[str, Any], key: str, default: int = 0) -> int:
    """Return a field that counts samples or bytes."""
    return checks.integer(key, fields.get(key, default), 0, MAX_INDEX)


def dataset_name(metadata: dict[str, Any]) -> str:
    """Return the name of a non-conforming dataset. It always lies beside its metadata."""
    return re.split(r"[/\\\0]", str(metadata["global"].get("core:dataset") or ""))[-1]


def _described(
    name: Path, metadata: dict[str, Any], source: Source, size: int, path: Path | None
) -> Recording:
    fields = metadata["global"]
    try:
        if "core:datatype" not in fields:
            raise InputError("has no core:datatype, which says how samples are stored")
        channels = checks.integer(
            "core:num_channels", fields.get("core:num_channels", 1), 1, _MAX_CHANNELS
        )
        sample_type, antennas = SampleType.named(str(fields["core:datatype"])).in_channels(channels)
        rate = fields.get("core:sample_rate")
        rate = None if rate is None else checks.number("core:sample_rate", rate, 0) or None
        spans = tuple(_spans(metadata, sample_type.size * antennas, size))
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    return Recording(str(name), source, sample_type, spans, rate, path, metadata, antennas=antennas)


def _spans(metadata: dict[str, Any], sample_size: int, size: int) -> Iterator[Span]:
    """Yield each capture's samples. A jump in core:global_index means that some are missing."""
    end = size - index(metadata["global"], "core:trailing_bytes")
    captures = sorted(metadata.get("captures") or [{}], key=lambda c: index(c, "core:sample_start"))
    starts = [index(capture, "core:sample_start") for capture in captures]
    origin = first_index(metadata)
    firsts = [0, *(start - origin for start in starts[1:])]
    headers = missing = lead = 0
    for i, (capture, first) in enumerate(zip(captures, firsts, strict=True)):
        headers += index(capture, "core:header_bytes")
        if "core:global_index" in capture:
            previous, lead = lead, index(capture, "core:global_index") - starts[i]
            missing += max(lead - previous, 0) if i else 0
        offset = headers + first * sample_size
        stop = end if i + 1 == len(firsts) else min(end, headers + firsts[i + 1] * sample_size)
        if offset < stop:
            yield Span(offset, stop - offset, first + missing)


def first_index(metadata: dict[str, Any]) -> int:
    """Return what the metadata calls the first sample: core:offset, if the captures heed it."""
    offset = index(metadata["global"], "core:offset")
    heeded = all(index(c, "core:sample_start") >= offset for c in metadata.get("captures", []))
    return offset if heeded else 0


def _store_pair(meta: Path, draft: Path, content: Content) -> None:
    text = _stored(draft, content).dumps() + "\n"
    with replacing(meta) as meta_draft:
        meta_draft.write_text(text, encoding="utf-8")


def _store_archive(name: str, draft: Path, content: Content) -> None:
    with tempfile.TemporaryDirectory(dir=draft.parent) as folder:
        archive = Path(folder, name.lower())
        _stored(Path(folder, "samples" + DATA), content).tofile(archive)
        shutil.move(archive, draft)


def _stored(data: Path, content: Content) -> Any:
    """Write the samples, and return the sigmf package's description of them."""
    library = import_extra("sigmf", "recordings")
    store_samples(data, content)
    fields = {
        "core:datatype": str(content.sample_type),
        "core:sample_rate": content.sample_rate,
        "core:recorder": GENERATOR,
        "core:extensions": [{"name": "gmac", "version": "1.0.0", "optional": True}],
        NETWORK_KEY: content.network.fingerprint,
    }
    if content.antennas > 1:
        fields["core:num_channels"] = content.antennas
    description = library.SigMFFile(data_file=data, global_info=fields)
    description.add_capture(0)
    description.validate()
    return description

"""Writing SigMF recordings, with the sigmf package."""

import shutil
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

from gmac_core.errors import import_extra
from gmac_core.files import replacing
from gmac_core.recordings.formats.sample_types import SampleType
from gmac_core.recordings.formats.sigmf import ARCHIVES, DATA, META, partner
from gmac_core.recordings.formats.sigmf_metadata import GENERATOR, NETWORK_KEY, checked_type
from gmac_core.recordings.formats.target import DEFAULT_TYPE, Content, Target, store_samples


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
        data, meta = partner(path, DATA), partner(path, META)
        return Target(
            (data, meta), checked_type(sample_type), partial(_store_pair, meta), holds_antennas=True
        )
    return None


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

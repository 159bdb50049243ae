"""Writing recordings: SigMF, WAV, raw files and standard output."""

import shutil
import sys
import tempfile
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gmac_core.errors import InputError, import_extra
from gmac_core.files import replacing
from gmac_core.network import limits
from gmac_core.network.model import Network
from gmac_core.recordings.formats import names, sigmf, wav
from gmac_core.recordings.formats.reader import STANDARD_STREAM
from gmac_core.recordings.formats.sample_types import SampleType
from gmac_core.units import Array

# Integer samples have this root mean square, which leaves 14 dB under full scale for the peaks.
INTEGER_LEVEL = 0.2

_MAX_PLAIN_WAV_BYTES = (1 << 32) - (1 << 20)


@dataclass(frozen=True)
class Target:
    """Where a recording goes, and in what form.

    Attributes:
        container: "raw", "wav", "pair" or "archive".
        paths: The files that will be written, with the samples' first. None for standard output.
    """

    container: str
    paths: tuple[Path, ...]
    sample_type: SampleType

    @classmethod
    def of(cls, path: Path, sample_type: str | None = None) -> "Target":
        """Return what a file name asks for. A name with no extension is a SigMF pair."""
        given = None if sample_type is None else SampleType.named(sample_type)
        chosen, suffix = given or SampleType.named("cf32"), path.suffix.lower()
        if str(path) == STANDARD_STREAM:
            return cls("raw", (), chosen)
        if path.is_dir():
            raise InputError(f"{path}: is a folder; name a file in it")
        if suffix == ".wav":
            wav.subtype_of(chosen)
            return cls("wav", (path,), chosen)
        if path.name.lower().endswith(sigmf.ARCHIVES):
            return cls("archive", (path,), sigmf.checked_type(chosen))
        if suffix in (sigmf.META, sigmf.DATA) or not (suffix or path.exists()):
            pair = sigmf.partner(path, sigmf.DATA), sigmf.partner(path, sigmf.META)
            return cls("pair", pair, sigmf.checked_type(chosen))
        named = names.type_in_name(path)
        if given and named and given != named:
            raise InputError(f"{path}: its name says {named}, but --type says {given}; drop one")
        if not (given or named):
            raise InputError(
                f"{path}: has no extension of a recording, such as .sigmf-meta, .cf32, .cs16, "
                ".cu8 or .wav; use one, or give --type"
            )
        return cls("raw", (path,), named or chosen)

    def check_rate(self, rate: float) -> None:
        """Refuse a raw file's name that would have it read at another radio's rate."""
        named = (
            names.rate_in_name(self.paths[0]) if self.container == "raw" and self.paths else None
        )
        if named not in (None, rate):
            raise InputError(
                f"{self.paths[0]}: its name says {named:,.0f} samples a second, "
                f"but --rate says {rate:,.0f}; rename it"
            )

    def check_room(self, values: int) -> None:
        """Refuse at once what would fill the disk."""
        if not self.paths or (self.paths[0].exists() and not self.paths[0].is_file()):
            return
        path, size = self.paths[0], values * self.sample_type.bits // 8
        if not path.parent.is_dir():
            raise InputError(f"{path}: cannot be written: there is no folder {path.parent}")
        if size > (free := shutil.disk_usage(path.parent).free):
            raise InputError(
                f"{path}: would take {size / limits.GIB:,.1f} GiB, and {free / limits.GIB:,.1f} "
                "are free; frames are written from 0 on, so look for a frame number that is too big"
            )

    def write(
        self, network: Network, batches: Iterable[Array], rate: float, deviation: float, values: int
    ) -> None:
        """Write about `values` real values, whose root mean square is at most `deviation`."""
        if self.sample_type.kind != "f":
            batches = (batch * np.float32(INTEGER_LEVEL / deviation) for batch in batches)
        packed = map(self.sample_type.pack, batches)
        if not self.paths:
            if sys.stdout.isatty():
                raise InputError("standard output is a terminal; pipe the samples somewhere")
            sys.stdout.buffer.writelines(packed)
            return
        with replacing(self.paths[0]) as draft:
            if self.container == "wav":
                self._write_wav(draft, batches, rate, values)
            elif self.container == "raw":
                _write_bytes(draft, packed)
            else:
                self._write_sigmf(draft, packed, _global_fields(network, self.sample_type, rate))

    def _write_wav(self, draft: Path, batches: Iterable[Array], rate: float, values: int) -> None:
        soundfile = import_extra("soundfile", "recordings")
        form = "WAV" if values * self.sample_type.bits // 8 < _MAX_PLAIN_WAV_BYTES else "RF64"
        channels, subtype = 1 + self.sample_type.is_complex, wav.subtype_of(self.sample_type)
        try:
            with soundfile.SoundFile(
                draft, "w", round(rate), channels, subtype, format=form
            ) as out:
                for batch in batches:
                    out.write(batch.reshape(-1, channels))
        except soundfile.LibsndfileError as error:
            raise OSError(error.error_string) from error

    def _write_sigmf(self, draft: Path, packed: Iterable[bytes], fields: dict[str, Any]) -> None:
        library = import_extra("sigmf", "recordings")

        def described(data: Path) -> Any:
            _write_bytes(data, packed)
            description = library.SigMFFile(data_file=data, global_info=fields)
            description.add_capture(0)
            description.validate()
            return description

        if self.container == "pair":
            text = described(draft).dumps() + "\n"
            with replacing(self.paths[1]) as meta:
                meta.write_text(text, encoding="utf-8")
            return
        with tempfile.TemporaryDirectory(dir=draft.parent) as folder:
            archive = Path(folder, self.paths[0].name.lower())
            described(Path(folder, "samples" + sigmf.DATA)).tofile(archive)
            shutil.move(archive, draft)


def _write_bytes(path: Path, packed: Iterable[bytes]) -> None:
    with path.open("wb") as file:
        file.writelines(packed)


def _global_fields(network: Network, sample_type: SampleType, rate: float) -> dict[str, Any]:
    return {
        "core:datatype": str(sample_type),
        "core:sample_rate": rate,
        "core:recorder": sigmf.GENERATOR,
        "core:extensions": [{"name": "gmac", "version": "1.0.0", "optional": True}],
        sigmf.NETWORK_KEY: network.fingerprint,
    }

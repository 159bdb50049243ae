"""`Target`: where a recording goes, and what every format's writer has in common."""

import shutil
import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gmac_core.errors import InputError
from gmac_core.files import replacing
from gmac_core.network import limits
from gmac_core.network.model import Network
from gmac_core.recordings.formats.sample_types import SampleType
from gmac_core.units import Array

DEFAULT_TYPE = SampleType.named("cf32")
# Integer samples have this root mean square, which leaves 14 dB under full scale for the peaks.
INTEGER_LEVEL = 0.2


class Content(NamedTuple):
    """What a format's writer stores."""

    network: Network
    sample_type: SampleType
    sample_rate: float
    batches: Iterable[Array]  # of real values, with I and Q in turn
    values: int  # about how many
    antennas: int  # whose samples come in turn

    def packed(self) -> Iterable[bytes]:
        """Return the samples as they are stored."""
        return map(self.sample_type.pack, self.batches)


def store_samples(path: Path, content: Content) -> None:
    """Write the samples and nothing else."""
    with path.open("wb") as file:
        file.writelines(content.packed())


@dataclass(frozen=True)
class Target:
    """Where a recording goes, and in what form.

    Attributes:
        paths: The files that will be written, with the samples' first. None for standard output.
        sample_type: How samples are stored.
        store: Fills a draft, which then replaces the first file, and writes any others.
        named_rate: The sample rate that a reader would take from the file's name.
        holds_antennas: Whether the format can say that it has several.
    """

    paths: tuple[Path, ...]
    sample_type: SampleType
    store: Callable[[Path, Content], None] = store_samples
    named_rate: float | None = None
    holds_antennas: bool = False

    def check_antennas(self, antennas: int) -> None:
        """Refuse several antennas in a file that would be read as one."""
        if antennas > 1 and not self.holds_antennas:
            raise InputError(f"antennas = {antennas} needs a SigMF or WAV file, which has channels")

    def check_rate(self, rate: float) -> None:
        """Refuse a name that would have the file read at another radio's rate."""
        if self.named_rate not in (None, rate):
            raise InputError(
                f"{self.paths[0]}: its name says {self.named_rate:,.0f} samples a second, "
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
        self,
        network: Network,
        batches: Iterable[Array],
        rate: float,
        deviation: float,
        values: int,
        antennas: int = 1,
    ) -> None:
        """Write about `values` real values, whose root mean square is at most `deviation`."""
        if self.sample_type.kind != "f":
            batches = (batch * np.float32(INTEGER_LEVEL / deviation) for batch in batches)
        content = Content(network, self.sample_type, rate, batches, values, antennas)
        if self.paths:
            with replacing(self.paths[0]) as draft:
                self.store(draft, content)
        elif sys.stdout.isatty():
            raise InputError("standard output is a terminal; pipe the samples somewhere")
        else:
            sys.stdout.buffer.writelines(content.packed())

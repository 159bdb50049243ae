"""Where a recording's bytes come from: a file, a member of an archive, or a pipe."""

import lzma
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from io import BufferedIOBase
from pathlib import Path
from typing import IO, NamedTuple, Protocol

from gmac_core.errors import InputError

STANDARD_STREAM = "-"
CHUNK_BYTES = 1 << 19
# A pipe's start is kept, so that it can be tried in other ways.
PIPE_MEMORY = 8 << 20

_DAMAGE = (EOFError, tarfile.TarError, zipfile.BadZipFile, zlib.error, lzma.LZMAError)
# zipfile raises these for a password or an unknown compression.
_UNSUPPORTED = (RuntimeError, NotImplementedError)


class Span(NamedTuple):
    """A run of samples with nothing between them."""

    offset: int  # of its first byte
    size: int | None  # in bytes; None runs to the end
    start: int = 0  # the number of its first sample, where missing samples count too


class Source(Protocol):
    """Bytes that can be read from the start again and again."""

    def chunks(self, spans: Iterable[Span], peek: bool) -> Iterator[tuple[Span, bytes]]:
        """Yield the spans' bytes in order. A `peek` may end early, and consumes nothing."""


class Stored:
    """A file, or a member of an archive."""

    def __init__(self, name: object, opener: Callable[[], AbstractContextManager[IO[bytes]]]):
        self._name, self._open = name, opener

    @classmethod
    def file(cls, path: Path) -> "Stored":
        """Return the source for a plain file."""
        return cls(path, lambda: path.open("rb"))

    @classmethod
    def member(cls, archive: Path, name: str) -> "Stored":
        """Return the source for a file in a tar or zip archive."""
        return cls(archive, partial(_open_member, archive, name))

    def chunks(self, spans: Iterable[Span], peek: bool) -> Iterator[tuple[Span, bytes]]:
        with reading(self._name), self._open() as file:
            for span in spans:
                file.seek(span.offset)
                done = 0
                while data := file.read(_wanted(span, done)):
                    done += len(data)
                    yield span, data


class Pipe:
    """A stream that is read as it arrives. One pass is whole; peeks see only its start."""

    def __init__(self, name: object, stream: BufferedIOBase) -> None:
        self._name, self._stream = name, stream
        self._head = bytearray()

    def chunks(self, spans: Iterable[Span], peek: bool) -> Iterator[tuple[Span, bytes]]:
        position = 0
        with reading(self._name):
            for span in spans:
                while data := self._read(position, _wanted(span, position - span.offset), peek):
                    if position >= span.offset:
                        yield span, data
                    position += len(data)

    def _read(self, position: int, count: int, peek: bool) -> bytes:
        if position == len(self._head) < PIPE_MEMORY:
            self._head += self._stream.read1(count)
        elif position >= len(self._head):
            return b"" if peek else self._stream.read1(count)
        return bytes(self._head[position : position + count])


def first_bytes(source: Source, count: int) -> bytes:
    """Return up to `count` bytes from the start, and consume none."""
    return b"".join(data for _, data in source.chunks([Span(0, count)], peek=True))


@contextmanager
def reading(name: object) -> Iterator[None]:
    """Turn the failures of disks and archives into one line."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{name}: cannot be read: {error.strerror or error}") from error
    except (*_DAMAGE, *_UNSUPPORTED) as error:
        reason = str(error).split("\n")[0].rstrip(":")
        raise InputError(f"{name}: is no archive that can be read: {reason}") from error


def _wanted(span: Span, done: int) -> int:
    """Return how much to read next. A negative `done` is the way still to go to the span."""
    if done < 0:
        return min(CHUNK_BYTES, -done)
    return CHUNK_BYTES if span.size is None else min(CHUNK_BYTES, span.size - done)


def _is_zip(path: Path) -> bool:
    return first_bytes(Stored.file(path), 4) == b"PK\3\4"


def member_sizes(path: Path) -> dict[str, int]:
    """Return the size of each file in a tar or zip archive."""
    if _is_zip(path):
        with zipfile.ZipFile(path) as zipped:
            return {member.filename: member.file_size for member in zipped.infolist()}
    with tarfile.open(path) as archive:
        return {member.name: member.size for member in archive if member.isfile()}


@contextmanager
def _open_member(path: Path, name: str) -> Iterator[IO[bytes]]:
    if _is_zip(path):
        with zipfile.ZipFile(path) as zipped, zipped.open(name) as file:
            yield file
        return
    with tarfile.open(path) as archive:
        member = next(member for member in archive if member.name == name and member.isfile())
        yield archive.fileobject(archive, member)

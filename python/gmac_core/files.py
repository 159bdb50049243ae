"""Reading text as people save it, and writing files so that a crash loses nothing."""

import codecs
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from gmac_core.errors import InputError

PathLike = str | os.PathLike[str]


def read_text(path: PathLike, limit: int) -> str:
    """Return a file of at most `limit` bytes as text with plain newlines."""
    try:
        with open(path, "rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from error
    if len(data) > limit:
        raise InputError(f"{path}: is over the limit of {limit:,} bytes; is it the right file?")
    text = data.decode(guess_encoding(data), errors="replace")
    if "\0" in text:
        raise InputError(f"{path}: is not a text file")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def guess_encoding(start: bytes) -> str:
    """Return the codec for a text file that starts with these bytes, by its byte-order mark."""
    utf16 = start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return "utf-16" if utf16 else "utf-8-sig"


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path, which replaces `path` in one step if the block succeeds."""
    target = Path(os.path.realpath(path))
    draft = target.parent / f".{uuid.uuid4().hex}{target.suffix}"
    try:
        if target.exists() and not target.is_file():
            # A device or a pipe must be written to, never replaced.
            yield Path(path)
            return
        yield draft
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from error
    finally:
        if draft.exists():
            draft.unlink()

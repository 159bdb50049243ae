"""`Position`: how far one packet log has been carried to one broker, in a small file."""

import hashlib
import json
import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from gmac_core.errors import InputError
from gmac_core.files import PathLike, read_text, replacing

FORMAT, VERSION = "gr-gmac bridge position", 1

INTERVAL = 1.0  # seconds between writes

_MAX_FILE_BYTES = 4096
_MAX_ROW = (1 << 63) - 1


class Position(NamedTuple):
    """Rows of a log.

    Attributes:
        log: The log's identity.
        safe: The last row that need not be sent again.
        furthest: The last row that was acknowledged, or counted as lost.
        seen: The last row that was read.
        seen_id: Its packet's id. Another shows that the log was restored from an older copy.
    """

    log: str = ""
    safe: int = 0
    furthest: int = 0
    seen: int = 0
    seen_id: str = ""

    def save(self, path: PathLike) -> None:
        """Replace the file in one step, durably."""
        with replacing(path, private=True) as draft:
            values = {"format": FORMAT, "version": VERSION, **self._asdict()}
            draft.write_text(json.dumps(values) + "\n", encoding="ascii")

    @classmethod
    def load(cls, path: PathLike) -> "Position":
        """Return what a file holds, or the start of any log if there is no file."""
        if not os.path.lexists(path):
            return cls()
        try:
            values = json.loads(read_text(path, _MAX_FILE_BYTES))
        except (json.JSONDecodeError, RecursionError):
            values = None
        if isinstance(values, dict) and values.get("format") == FORMAT:
            if values.get("version") != VERSION:
                raise InputError(
                    f"{path}: has version {values.get('version')!r}, and this gr-gmac reads "
                    f"{VERSION}; update gr-gmac"
                )
            if all(_fits(values.get(key), usual) for key, usual in cls._field_defaults.items()):
                return cls(**{key: values[key] for key in cls._fields})
        raise InputError(
            f"{path}: is not a bridge's position; name another file with --position, "
            "or delete this one to carry the whole log again"
        )


class PositionFile:
    """Keeps a position on disk. If the disk is full, the older one stands, which costs repeats.

    Attributes:
        stored: What the file holds.
    """

    def __init__(self, path: PathLike, tell: Callable[[str], None]) -> None:
        if not os.access(os.path.dirname(os.path.realpath(path)), os.W_OK | os.X_OK):
            raise InputError(
                f"{path}: its folder is missing or cannot be written; "
                "check --log, or name another file with --position"
            )
        self.stored = Position.load(path)
        self._path, self._tell = path, tell
        self._due, self._is_failing = 0.0, False

    def keep(self, position: Position, at_once: bool) -> None:
        """Store a position if it is new: `at_once`, or else at most every `INTERVAL`."""
        if position == self.stored or not (at_once or time.monotonic() >= self._due):
            return
        try:
            position.save(self._path)
            self.stored, self._is_failing = position, False
        except InputError as error:
            if not self._is_failing:
                self._tell(f"{error}. Packets are still carried, and a restart will repeat them.")
            self._is_failing = True
        self._due = time.monotonic() + INTERVAL


def default_path(log: PathLike, host: str, port: int, prefix: str) -> Path:
    """Return a file beside the log. Each destination has its own, so that each gets everything."""
    return Path(f"{os.fspath(log)}.bridge-{digest(host, port, prefix)}.json")


def digest(*values: object) -> str:
    """Return a short name that stands for these values."""
    return hashlib.sha256(json.dumps(values).encode()).hexdigest()[:12]


def _fits(value: object, usual: object) -> bool:
    is_row = isinstance(value, int) and 0 <= value <= _MAX_ROW
    return type(value) is type(usual) and (is_row or isinstance(value, str))

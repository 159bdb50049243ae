"""Reading lines from a pipe, a file or a terminal, without waiting and in bounded memory."""

import codecs
import os
import select

MAX_LINE = 4096  # bytes, which is far more than any packet holds, even in spaced hex


class LineReader:
    """Reads only when it holds no whole line, so that a fast writer is held back by its pipe.

    Attributes:
        number: That of the last line that was given, from 1.
    """

    def __init__(self, descriptor: int | None) -> None:
        self._descriptor, self._held, self.number = descriptor, b"", 0

    @property
    def has_ended(self) -> bool:
        """Whether the input is over, and every line has been given."""
        return self._descriptor is None and not self._held

    @property
    def has_more(self) -> bool:
        """Whether input has come that was not given yet."""
        return bool(self._held or (self._read() and self._held))

    def take(self) -> bytes | None:
        """Return the next line without its ending, or None if none is ready.

        A line of over `MAX_LINE` bytes loses some of its end, but stays longer than that.
        """
        # One read at most, so that a line without an end cannot keep the caller here.
        if b"\n" not in self._held:
            self._held = self._held[: 2 * MAX_LINE]
            self._read()
        if b"\n" not in self._held and not (self._held and self._descriptor is None):
            return None
        line, _, self._held = self._held.partition(b"\n")
        self.number += 1
        line = line.removesuffix(b"\r")
        return line.removeprefix(codecs.BOM_UTF8) if self.number == 1 else line

    def _read(self) -> bool:
        if self._descriptor is None or not select.select([self._descriptor], [], [], 0)[0]:
            return False
        data = os.read(self._descriptor, 1 << 16)
        self._held += data
        if not data:
            self._descriptor = None
        return True

"""The rows of a CSV file whose delimiter is not known, and which may have a title above it."""

import csv
import io
from collections.abc import Iterator
from itertools import islice, product

from gmac_core.errors import InputError

_DELIMITERS = ",;\t| "
_TITLE_LINES = 50


def starts(text: str) -> list[tuple[str, int, list[str]]]:
    """Return each way in which the table may begin: a delimiter, a line's number and its cells."""
    # Each line is split alone, so that a stray quote in a title does not swallow the table.
    lines = islice(
        (item for item in enumerate(io.StringIO(text), 1) if item[1].strip()), _TITLE_LINES
    )
    return [
        (delimiter, line, _split(row, delimiter))
        for delimiter, (line, row) in product(_DELIMITERS, lines)
    ]


def rows(text: str, delimiter: str, first: int) -> Iterator[tuple[int, list[str]]]:
    """Yield the rows that are not blank, from line `first` on."""
    lines = islice(io.StringIO(text), first - 1, None)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        for cells in reader:
            if "".join(cells).strip():
                yield first - 1 + reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"line {first - 1 + reader.line_num}: not CSV: {error}") from None


def record(line: int, names: list[str], cells: list[str]) -> dict[str, str]:
    """Return a row's cells by the names of their columns. A column that is ignored has ""."""
    if len(trimmed(cells, len(names))) > len(names) or any(names[len(cells) :]):
        raise InputError(f"line {line}: has {len(cells)} cells, not {len(names)}")
    return dict(zip(names, cells, strict=False))


def trimmed(cells: list[str], width: int) -> list[str]:
    """Drop the empty cells that spreadsheets leave to the right of a table."""
    return cells if "".join(cells[width:]).strip() else cells[:width]


def _split(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return []

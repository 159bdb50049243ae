"""Cells that a spreadsheet must take as text: never as a formula, a number or a date."""

import re

# A spreadsheet that splits at semicolons starts a cell after each one.
_RISK = r"""(?=\s*['"=+\-@＝＋－＠])"""
_MONTH = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_VALUE = rf"(?=[\d#(.$€£]|(?:true|false)$|(?:{_MONTH})[a-z]*[-/ ,.]*\d)"
_PLACE = rf"(?:^|(?<=;)){_RISK}|^{_VALUE}"
_NEEDS_QUOTE = re.compile(_PLACE, re.IGNORECASE)
_QUOTE = re.compile(rf"(?:^|(?<=;))'{_RISK}|^'{_VALUE}", re.IGNORECASE)


def quoted(text: str) -> str:
    """Return text with an apostrophe wherever a spreadsheet would begin to evaluate it."""
    return _NEEDS_QUOTE.sub("'", text)


def unquoted(cell: str) -> str:
    """Undo `quoted`."""
    return _QUOTE.sub("", cell)


def hex_cell(data: bytes) -> str:
    """Return bytes in hex. Without its 0x, a spreadsheet would round 0123 or 12e4."""
    return f"0x{data.hex()}"

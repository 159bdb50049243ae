"""The grid of devices in `gmac monitor`. A bar's height is activity, and its colour is level."""

from typing import NamedTuple

import numpy as np
from rich.text import Text

from gmac_core.units import Array

_BARS, _ASCII_BARS = "·▁▂▃▄▅▆▇", ".1234567"
_STYLES = ("bright_black", "green", "yellow", "red")  # silent, good, fair, poor
_POWER_LIMITS = (1.5, 3.5)  # dB from the target; halves, so a rounded level has one colour
_DOUBT_LIMITS = (0.01, 0.1)  # 1 − confidence
_WIDTHS = (5, 4, 2, 1)  # of a cell; over 2, it shows the level as a number too


class GridShape(NamedTuple):
    """How the grid fits a screen."""

    columns: int
    cell_width: int
    group: int  # devices in a cell

    @classmethod
    def fitting(cls, devices: int, width: int, height: int) -> "GridShape":
        """Return the most detailed layout that fits. Rows start at round numbers."""
        room, height = max(width - _label_width(devices), 1), max(height, 1)
        for cell_width in (w for w in _WIDTHS if w <= room):
            most = room // cell_width
            for columns in (1 << (most.bit_length() - 1), most // 10 * 10):
                if columns * height >= devices:
                    return cls(columns, cell_width, 1)
        columns = 1 << (room.bit_length() - 1)
        return cls(columns, 1, 1 << (-(-devices // (columns * height)) - 1).bit_length())


class Grid:
    """Draws devices, given each one's activity from 0 to 1 and its level, NaN if silent."""

    def __init__(self, activity: Array, level: Array, has_power: bool, ascii_only: bool) -> None:
        self._activity, self._level, self._has_power = activity, level, has_power
        self._bars = _ASCII_BARS if ascii_only else _BARS
        self._badness = np.nan_to_num(np.abs(level) if has_power else 1 - level)

    def rows(self, layout: GridShape) -> list[Text]:
        """Return the rows. A group shows its mean activity and its worst level."""
        devices = len(self._activity)
        starts = np.arange(0, devices, layout.group)
        activity = np.add.reduceat(self._activity, starts) / np.diff(starts, append=devices)
        heights = np.ceil(activity * (len(self._bars) - 1)).astype(int)
        limits = _POWER_LIMITS if self._has_power else _DOUBT_LIMITS
        grades = 1 + np.searchsorted(limits, np.maximum.reduceat(self._badness, starts))
        rows = []
        for cell, (start, height, grade) in enumerate(zip(starts, heights, grades, strict=True)):
            if cell % layout.columns == 0:
                rows.append(Text.assemble((f"{start} ".rjust(_label_width(devices)), "dim")))
            number = self._number(start) if height and layout.cell_width > 2 else ""
            text = (self._bars[height] + number).ljust(layout.cell_width)
            rows[-1].append(text, _STYLES[grade if height else 0])
        return rows

    def legend(self, layout: GridShape) -> Text:
        """Return the key to the bars and colours."""
        if self._has_power:
            good, fair = (f"{limit} dB" for limit in _POWER_LIMITS)
            names = [f"power within {good}", fair, "worse"]
        else:
            good, fair = (f"{1 - doubt:.0%}" for doubt in _DOUBT_LIMITS)
            names = [f"confidence {good}", fair, "less"]
        text = Text.assemble(f"{self._bars} activity  ")
        for name, style in zip(names, _STYLES[1:], strict=True):
            text.append(f"{self._bars[-1]} {name}  ", style)
        return text.append(f"{layout.group} a cell" if layout.group > 1 else "")

    def worst(self, count: int) -> str:
        """Name the devices that were heard with the worst levels."""
        heard = np.flatnonzero(self._activity)
        chosen = heard[np.argsort(-self._badness[heard], kind="stable")[:count]]
        form = "{} ({:+.1f} dB)" if self._has_power else "{} ({:.1%})"
        return "  ".join(form.format(device, self._level[device]) for device in chosen)

    def _number(self, device: int) -> str:
        level = np.nan_to_num(self._level[device])
        if self._has_power:
            return f"{round(np.clip(level, -99, 99)):+d}".replace("+0", " 0")
        return f"{min(round(100 * level), 99):2d}"


def _label_width(devices: int) -> int:
    return len(str(devices)) + 1

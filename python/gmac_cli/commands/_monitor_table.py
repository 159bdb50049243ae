"""The table of devices in `gmac monitor`, and the keys that page through it."""

import math
from dataclasses import dataclass

from rich.text import Text

from gmac_cli.commands._monitor_devices import ORDERS, Devices
from gmac_cli.text import printable

_HEADINGS = "device", "packets", "rejected", "last seen", "Eb/N0", "state"
_CELLS = "{:>6}{:>10}{:>10}{:>11}{:>7}  {:<9}"
_UNITS = (86_400, "d"), (3600, "h"), (60, "min"), (1, "s")


@dataclass
class View:
    """What the user has chosen to look at."""

    order: str = ORDERS[0]
    page: int = 0
    grid: bool = False  # in place of the table

    def press(self, keys: str) -> None:
        """Follow typed keys."""
        for key in keys:
            self.page += (key in "n ") - (key == "p")
            self.grid ^= key == "g"
            if key == "s":
                self.order, self.page = ORDERS[(ORDERS.index(self.order) + 1) % len(ORDERS)], 0


def table(devices: Devices, view: View, now: float, height: int, ascii_only: bool) -> list[Text]:
    """Return one page of devices, under headings and over the keys. `view` is kept to its pages."""
    listed, rows = devices.listed(view.order, now), max(height - 2, 1)
    pages = max(math.ceil(len(listed) / rows), 1)
    view.page %= pages
    lateness = devices.lateness(now)
    lines = [Text(_CELLS.format(*_HEADINGS) + "name", "dim")]
    for device in listed[view.page * rows :][:rows].tolist():
        state = "revoked" if devices.revoked[device] else "overdue" if lateness[device] else ""
        ebn0_db, rejected = devices.ebn0_db[device], devices.rejected[device]
        cells = _CELLS.format(
            device,
            f"{devices.packets[device]:,}",
            f"{rejected:,}",
            _ago(now - devices.last_seen[device]),
            "-" if math.isnan(ebn0_db) else f"{ebn0_db:.1f}",
            state,
        )
        name = printable(devices.names[device])
        name = name.encode("ascii", "backslashreplace").decode() if ascii_only else name
        lines += [Text(cells + name, "red" if lateness[device] else "yellow" * bool(rejected))]
    place = f"{len(listed):,} by {view.order}, page {view.page + 1} of {pages}"
    return [*lines, Text.assemble(place, ("   n/p page  s sort  g grid  q quit", "dim"))]


def _ago(seconds: float) -> str:
    if math.isnan(seconds):
        return "never"
    length, unit = next((pair for pair in _UNITS if seconds >= 2 * pair[0]), _UNITS[-1])
    return f"{max(seconds, 0) // length:.0f} {unit}"

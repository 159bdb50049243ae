"""The screen of `gmac monitor`: figures, and under them the grid or the table of devices."""

import numpy as np
from rich.text import Text

from gmac_cli.commands._monitor_grid import Grid, GridShape
from gmac_cli.commands._monitor_table import View, table
from gmac_cli.commands._monitor_tally import RECENT, Tally
from gmac_cli.text import printable
from gmac_core.wire.events import LOST
from gmac_core.wire.report import Report

_BUSY = 0.8  # of the receiver's time
_WORST = 4


def screen(
    tally: Tally, view: View, endpoint: str, width: int, height: int, ascii_only: bool = False
) -> Text:
    """Return the screen, no larger than `width` by `height` characters."""
    lines = [Text.assemble(("gmac monitor  ", "bold"), printable(endpoint), "  ", _status(tally))]
    activity, level = tally.recent()
    if tally.latest is None:
        lines += [Text("Check that the receiver runs there, with matching keys or none. q quits.")]
    else:
        lines += _figures(tally, tally.latest, int(np.count_nonzero(activity)), width)
    if tally.rejected:
        causes = ", ".join(f"{count:,} {cause}" for cause, count in tally.rejected.most_common())
        lines += [Text.assemble(("rejected  ", "dim"), (causes, "bold red"))]
    if tally.register_error:
        lines += [Text(printable(tally.register_error), "bold red")]
    if tally.senders and not view.grid:
        room = height - len(lines) - 1
        lines += [Text(), *table(tally.senders, view, tally.time, room, ascii_only)]
    else:
        grid = Grid(activity, level, tally.has_power, ascii_only)
        lines += _devices(grid, tally.devices, width, height - len(lines))
    for line in lines:
        line.truncate(width, overflow="crop")
    return Text("\n", no_wrap=True, end="").join(lines[:height])


def _status(tally: Tally) -> Text:
    if tally.end is not None and tally.end.cause == LOST:
        return Text("connection lost", "bold red")
    if tally.end is not None:
        return Text(f"run {tally.end.cause}", "cyan")
    if tally.latest is None:
        return Text("waiting", "yellow")
    if tally.silence > RECENT / 2:
        return Text(f"silent for {tally.silence:,.0f} s", "bold red")
    return Text(f"live, network {printable(tally.latest.network)}", "green")


def _figures(tally: Tally, latest: Report, active: int, width: int) -> list[Text]:
    """Return the figures, as many to a line as fit. Each has a flag for trouble."""
    load = f"{latest.load:.0%}" + (", too slow" if latest.load > 1 else "")
    figures = [
        ("frame", f"{latest.frame:,}", False),
        ("frames/s", f"{tally.frame_rate:,.1f}", False),
        ("Eb/N0", "-" if tally.ebn0_db is None else f"{tally.ebn0_db:.1f} dB", False),
        ("load", load, latest.load > _BUSY),
        ("active", f"{active:,} of {tally.devices:,}", False),
        ("failed", f"{tally.failed:,} ({tally.failure_rate:.1%} now)", tally.failure_rate > 0),
        ("gaps", f"{tally.gaps:,} ({tally.missed:,} lost)", tally.gaps > 0),
        ("restarts", f"{tally.restarts:,}", False),
        ("malformed", f"{tally.malformed:,}", tally.malformed > 0),
    ]
    if tally.senders:
        overdue = np.count_nonzero(tally.senders.lateness(tally.time))
        expected = tally.senders.expected
        figures += [("packets", f"{tally.packets:,}", False)]
        figures += [("overdue", f"{overdue:,} of {expected:,}" if expected else "-", overdue > 0)]
    if latest.packet_bytes:
        figures += [("Eb/N0 is", "per payload bit", False)]
    # Cells of one width stay in place while their numbers change.
    cell = 26 if width >= 52 else width
    texts = [
        Text.assemble((f"{name:<10}", "dim"), (f"{value} ".ljust(cell - 10), "bold red" * trouble))
        for name, value, trouble in figures
    ]
    step = min(max(width // cell, 1), 3)
    return [Text("").join(texts[start : start + step]) for start in range(0, len(texts), step)]


def _devices(grid: Grid, devices: int, width: int, height: int) -> list[Text]:
    if not devices or height < 1:
        return []
    if height < 8:
        return grid.rows(GridShape.fitting(devices, width, height))
    layout = GridShape.fitting(devices, width, height - 4)
    worst = Text.assemble(("worst  ", "dim"), grid.worst(_WORST))
    return [Text(), *grid.rows(layout), Text(), grid.legend(layout), worst]

"""Matplotlib figures that need no display."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from gmac_core.errors import InputError, import_extra
from gmac_core.files import PathLike, replacing

FORMATS = (".png", ".svg", ".pdf")


def check_figure(path: PathLike) -> None:
    """Raise now, and not after a long run, if no figure could be written to `path`."""
    if Path(path).suffix.lower() not in FORMATS:
        raise InputError(f"{path}: has no known format; end the name with {', '.join(FORMATS)}")
    if not Path(path).parent.is_dir():
        raise InputError(f"{path}: cannot be written: its folder does not exist")
    import_extra("matplotlib", "plot")


@contextmanager
def figure(
    path: PathLike, *, panels: int = 1, inches: tuple[float, float] = (7.5, 5.0)
) -> Iterator[Sequence[Any]]:
    """Yield a row of axes, and save them when the block ends."""
    check_figure(path)
    canvas = import_extra("matplotlib.figure", "plot").Figure(inches, layout="constrained")
    row = canvas.subplots(1, panels, squeeze=False, sharey=True)[0]
    for axes in row:
        axes.grid(alpha=0.3)
    yield row
    with replacing(path) as draft:
        canvas.savefig(draft, dpi=120, format=Path(path).suffix[1:].lower())

"""Sweeps as people type them: 3,4,6 or 3:6:0.5."""

from collections.abc import Iterable
from decimal import Decimal

from gmac_core.errors import InputError

MAX_POINTS = 1_000


def words(texts: Iterable[str]) -> list[str]:
    """Return the items of comma-separated lists."""
    return [word.strip() for text in texts for word in text.split(",")]


def numbers(name: str, texts: Iterable[str]) -> list[float]:
    """Return the values of lists whose items are numbers or FIRST:LAST[:STEP], without repeats."""
    return list(dict.fromkeys(value for word in words(texts) for value in _expanded(name, word)))


def check_size(name: str, size: int | Decimal) -> None:
    """Refuse a sweep of too many points."""
    if size > MAX_POINTS:
        raise InputError(f"{name} has over {MAX_POINTS:,} points; take larger steps, or split it")


def _expanded(name: str, word: str) -> list[float]:
    # In decimal, 0:1:0.1 ends on 1 and passes through 0.3 exactly.
    try:
        parts = [Decimal(part) for part in word.split(":")]
        if len(parts) == 1:
            return [float(parts[0])]
        first, last, step = parts if len(parts) > 2 else [*parts, Decimal(1)]
        steps = (last - first) / step
        if steps < 0 or not step.is_finite():
            raise ValueError
    except (ArithmeticError, ValueError):
        raise InputError(
            f"{name} = {word!r} is neither a number nor FIRST:LAST:STEP with a step towards LAST; "
            "write 3,4,6 or 3:6:0.5, say"
        ) from None
    check_size(f"{name} = {word!r}", steps)
    return [float(first + index * step) for index in range(int(steps) + 1)]

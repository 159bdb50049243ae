"""Checks of single parameters, with messages that name the parameter and its value."""

import difflib
import math
import numbers
from collections.abc import Iterable

from gmac_core.errors import InputError


def integer(name: str, value: object, low: int, high: int, advice: str = "") -> int:
    """Return `value` as an int in [low, high]. `advice` is the way out when it is too high."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise InputError(f"{name} = {value!r} is not a whole number{_if_quoted(value)}")
    _within(name, int(value), low, high, advice)
    return int(value)


def number(name: str, value: object, low: float = -math.inf, high: float = math.inf) -> float:
    """Return `value` as a finite float in [low, high]."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{name} = {value!r} is not a number{_if_quoted(value)}")
    try:
        result = float(value)
    except OverflowError:
        result = math.inf
    if not math.isfinite(result):
        raise InputError(f"{name} = {result} is not a finite number")
    _within(name, result, low, high)
    return result


def boolean(name: str, value: object) -> bool:
    """Return `value` if it is true or false. No other value stands for them: "false" is true."""
    if not isinstance(value, bool):
        raise InputError(f"{name} = {value!r} is neither true nor false; write one, without quotes")
    return value


def choice(name: str, value: object, options: Iterable[str]) -> str:
    """Return `value` if it is one of `options`."""
    options = list(options)
    if isinstance(value, str) and value in options:
        return value
    raise InputError(f"{name} = {value!r} is not known; {suggestion(str(value), options)}")


def suggestion(word: str, options: Iterable[str]) -> str:
    """Return the option that `word` probably misspells, or else all of them, as advice."""
    options = list(options)
    close = difflib.get_close_matches(word.lower(), options, n=1)
    return f"did you mean {close[0]!r}?" if close else f"use one of: {', '.join(options)}"


def _if_quoted(value: object) -> str:
    return "; remove the quotes" if isinstance(value, str) and value[-1:].isdigit() else ""


def _within(name: str, value: float, low: float, high: float, advice: str = "") -> None:
    if value < low:
        raise InputError(f"{name} = {value} is under the minimum of {low}")
    if value > high:
        raise InputError(f"{name} = {value} is over the limit of {high}{advice and '; '}{advice}")

"""The project's exceptions. Each message is one line: the thing, the value, the way out."""

import importlib
from types import ModuleType


class GmacError(Exception):
    """A failure that the user can mend. Commands print it without a traceback."""


class InputError(GmacError, ValueError):
    """A parameter, file or array that is malformed or past a limit."""


class MissingExtraError(GmacError, ImportError):
    """An optional library is not installed."""


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional library, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"{module} does not import ({error}); "
            f"in the gr-gmac folder, run: pip install '.[{extra}]'"
        ) from error

"""Decorators for compiled code. Kernels release the GIL, allocate nothing and are cached."""

from collections.abc import Callable
from typing import Any

import numba

from gmac_core.kernels.digest import source_digest

# Without numba's runtime an allocation is a compile error, and arrays are not reference counted.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def step(function: Callable[..., Any]) -> Any:
    """Compile a part of a kernel. It is inlined, and cannot be called from Python."""
    return numba.njit(function, forceinline=True, no_cpython_wrapper=True, **_OPTIONS)


def kernel(function: Callable[..., Any], variant: object = "") -> Any:
    """Compile an entry point on first call, for this processor, and cache it on disk.

    Numba watches only the entry point's own file, so the cached name carries a digest of every
    module that this file imports, however indirectly. `variant` names one specialisation of a
    closure.
    """
    function.__qualname__ = f"{function.__name__}{variant}_{source_digest(function.__module__)}"
    try:
        return numba.njit(function, cache=True, **_OPTIONS)
    except RuntimeError:
        # Neither the install nor the user's cache folder is writable.
        return numba.njit(function, **_OPTIONS)

"""Decorators for compiled code. Kernels release the GIL, allocate nothing and are cached."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba

# Without numba's runtime an allocation is a compile error, and arrays are not reference counted.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def step(function: Callable[..., Any]) -> Any:
    """Compile a part of a kernel. It is inlined, and cannot be called from Python."""
    return numba.njit(function, forceinline=True, no_cpython_wrapper=True, **_OPTIONS)


def kernel(function: Callable[..., Any], variant: object = "") -> Any:
    """Compile an entry point on first call, for this processor, and cache it on disk.

    Numba watches only the entry point's own file, so the cached name carries a digest of its
    package and of those that kernels build on. `variant` names one specialisation of a closure.
    """
    package = function.__module__.split(".")[1]
    function.__qualname__ = f"{function.__name__}{variant}_{_digest(package)}"
    try:
        return numba.njit(function, cache=True, **_OPTIONS)
    except RuntimeError:
        # Neither the install nor the user's cache folder is writable.
        return numba.njit(function, **_OPTIONS)


@cache
def _digest(package: str) -> str:
    root = Path(__file__).parents[1]
    folders = {package, "kernels", "codebook"}
    sources = sorted(path for folder in folders for path in (root / folder).rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:8]

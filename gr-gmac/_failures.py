"""The blocks' fatal errors, kept until the program asks for them or exits."""

import atexit
import ctypes

_failures: list[Exception] = []


def record_failure(error: Exception) -> None:
    """Keep a fatal error. Unless `raise_failure` takes it, the process will exit with status 1."""
    _failures.append(error)


def raise_failure() -> None:
    """Raise the first fatal error of any block, if there was one, and forget them all.

    A program that calls this after wait() chooses its own exit status.
    """
    failures = _failures.copy()
    _failures.clear()
    if failures:
        raise failures[0]


@atexit.register
def _exit_with_failure() -> None:
    """Override the status, which a flowgraph from GNU Radio Companion always gives as 0.

    Python lets an exit handler change the status only by `os._exit`, which would skip the user's
    handlers and leave their files unflushed. So the C library is asked to do it, after Python has
    shut down in full. It makes these calls in reverse order: fflush(NULL), then _exit(1).
    """
    if _failures:
        libc = ctypes.CDLL(None)
        for function, argument in ("_exit", 1), ("fflush", 0):
            libc["__cxa_atexit"](libc[function], ctypes.c_void_p(argument), None)

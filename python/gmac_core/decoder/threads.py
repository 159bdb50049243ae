"""A decoder's threads and its lock, both of which keep working in a forked child."""

import os
import threading
import weakref
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

import numpy as np

MAX_THREADS = 256


class Threads:
    """Runs a kernel on several threads. They start on first use, and after `close` or a fork."""

    def __init__(self, count: int) -> None:
        self.count = count
        self._pool: ThreadPoolExecutor | None = None
        _inheritable.add(self)

    def run(self, share: Callable[[int], None], items: int) -> None:
        """Call share(thread) on as many threads as `items` can keep busy, and wait."""
        threads = min(self.count, items)
        if threads <= 1:
            share(0)
            return
        if self._pool is None:
            self._pool = ThreadPoolExecutor(self.count - 1, "gmac-decoder")
        futures = [self._pool.submit(share, thread) for thread in range(1, threads)]
        try:
            share(0)
        finally:
            wait(futures)
        for future in futures:
            future.result()

    def share(self, kernel: Any, items: int, *arguments: Any) -> None:
        """Run kernel(*arguments, thread, taken), whose threads `claim` items from `taken`."""
        taken = np.zeros(1, np.int64)
        self.run(lambda thread: kernel(*arguments, thread, taken), items)

    def close(self) -> None:
        """End the pool's threads."""
        if self._pool is not None:
            self._pool.shutdown()
            self._pool = None

    def _after_fork(self) -> None:
        self._pool = None


class ForkSafeLock:
    """A lock that is free in a forked child, whichever of the parent's threads held it.

    That thread's work stays half done in the child, so the next holder first calls `repair`.
    """

    def __init__(self, repair: Callable[[], None]) -> None:
        self._lock, self._repair, self._is_torn = threading.Lock(), repair, False
        _inheritable.add(self)

    def __enter__(self) -> None:
        self._lock.acquire()
        if self._is_torn:
            self._is_torn = False
            self._repair()

    def __exit__(self, *error: object) -> None:
        self._lock.release()

    def _after_fork(self) -> None:
        self._is_torn |= self._lock.locked()
        self._lock = threading.Lock()


_inheritable: weakref.WeakSet[Threads | ForkSafeLock] = weakref.WeakSet()


def _renew_in_child() -> None:
    for inherited in _inheritable:
        inherited._after_fork()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_in_child)

"""Running a kernel on several threads, the caller's among them."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

import numpy as np

MAX_THREADS = 256


class Threads:
    """A pool that starts on first use, and again after `close`."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._pool: ThreadPoolExecutor | None = None

    def run(self, share: Callable[[int], None], items: int) -> None:
        """Call share(thread) on as many threads as `items` can keep busy, and wait."""
        threads = min(self._count, items)
        if threads <= 1:
            share(0)
            return
        if self._pool is None:
            self._pool = ThreadPoolExecutor(self._count - 1, "gmac-decoder")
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

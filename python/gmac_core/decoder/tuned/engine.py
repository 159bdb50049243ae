"""The tuned engine: one kernel, run on several threads."""

import numpy as np

from gmac_core.codebook.tables import lay_out
from gmac_core.codebook.walsh import WalshCodebook
from gmac_core.decoder.result import Posterior, Result
from gmac_core.decoder.threads import Threads
from gmac_core.decoder.tuned.frame import frame_kernel
from gmac_core.decoder.tuned.workspace import allocate, plan_of
from gmac_core.decoder.verdict import judge
from gmac_core.network.model import Network
from gmac_core.units import Array


class TunedEngine:
    """Decodes a coherent network with a structured codebook by BS-AMP.

    Each frame is decoded from a clean workspace, so no result depends on threads or batches.
    """

    def __init__(self, network: Network, schedule: str, max_iterations: int, threads: int) -> None:
        self._network = network
        self._tables = lay_out(WalshCodebook(network))
        self._plan = plan_of(network, self._tables, schedule, max_iterations)
        self._workspaces = [allocate(self._tables, self._plan) for _ in range(threads)]
        self._threads = Threads(threads)
        self._kernel = frame_kernel(self._tables.section)
        # Compile, or load from the cache, now and not when the first samples are waiting.
        self.decode(np.zeros((1, network.channel_uses), np.float32))

    def decode(self, frames: Array) -> Result:
        posterior = Posterior.blank(len(frames), self._network.devices)

        def share(thread: int, threads: int) -> None:
            rows = np.arange(thread, len(frames), threads)
            self._kernel(
                self._tables, self._plan, self._workspaces[thread], frames, posterior, rows
            )

        self._threads.run(share, len(frames))
        return judge(self._network, posterior)

    def reset(self) -> None:
        """Frames are decoded independently, so there is nothing to forget."""

    def close(self) -> None:
        self._threads.close()

"""The tuned solver: one kernel, run on several threads."""

import numpy as np

from gmac_core.codebook.tables import lay_out
from gmac_core.codebook.walsh import WalshCodebook
from gmac_core.decoder.coherent.outcome import Outcomes
from gmac_core.decoder.coherent.tuned.frame import frame_kernel
from gmac_core.decoder.coherent.tuned.workspace import allocate, plan_of
from gmac_core.decoder.rules import GainPrior, Rules
from gmac_core.decoder.threads import Threads
from gmac_core.kernels.rows import row_of
from gmac_core.network.model import Network
from gmac_core.units import Array


class TunedSolver:
    """Runs BS-AMP on the frames of a coherent network with a structured codebook.

    Each frame is decoded from a clean workspace, so no result depends on threads or batches.
    """

    def __init__(self, network: Network, schedule: str, threads: int) -> None:
        self._network = network
        self._tables = lay_out(WalshCodebook(network))
        self._plan = plan_of(network, self._tables, schedule)
        # Each thread's is allocated apart, so that none shares a cache line with another's.
        self._workspaces = [
            row_of(allocate(self._tables, self._plan, 1), 0) for _ in range(threads)
        ]
        self._threads = Threads(threads)
        self._kernel = frame_kernel(self._tables.section)

    def solve(self, frames: Array, rules: Rules, prior: GainPrior) -> Outcomes:
        out, taken = Outcomes.blank(self._network, len(frames)), np.zeros(1, np.int64)

        def share(thread: int) -> None:
            work = self._workspaces[thread]
            self._kernel(self._tables, self._plan, work, rules, prior, frames, out, taken)

        self._threads.run(share, len(frames))
        return out

    def close(self) -> None:
        self._threads.close()

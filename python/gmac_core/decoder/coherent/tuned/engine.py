"""The tuned engine: one kernel, run on several threads."""

from dataclasses import replace

import numpy as np

from gmac_core.codebook.tables import lay_out
from gmac_core.codebook.walsh import WalshCodebook
from gmac_core.decoder.coherent.start import detection_threshold, first_prior, rules_of
from gmac_core.decoder.coherent.tuned.frame import frame_kernel
from gmac_core.decoder.coherent.tuned.workspace import allocate, plan_of
from gmac_core.decoder.coherent.verdict import judge
from gmac_core.decoder.result import Posterior, Result
from gmac_core.decoder.rules import GainPrior, Rules
from gmac_core.decoder.threads import Threads
from gmac_core.kernels.rows import row_of
from gmac_core.network.model import Network
from gmac_core.units import Array

_NEAR_MISS = 0.75


class TunedEngine:
    """Decodes a coherent network with a structured codebook by BS-AMP.

    Each frame is decoded from a clean workspace, so no result depends on threads or batches.
    """

    def __init__(self, network: Network, schedule: str, max_iterations: int, threads: int) -> None:
        self._network = network
        self._tables = lay_out(WalshCodebook(network))
        self._plan = plan_of(network, self._tables, schedule)
        self._start, self._sparse_start = (
            (rules_of(n, schedule, max_iterations)._replace(near_miss=_NEAR_MISS), first_prior(n))
            for n in (network, replace(network, activity="sporadic"))
        )
        self._max_iterations = max_iterations
        self._standing_out = detection_threshold(network) + 2
        # Each thread's is allocated apart, so that none shares a cache line with another's.
        self._workspaces = [
            row_of(allocate(self._tables, self._plan, 1), 0) for _ in range(threads)
        ]
        self._threads = Threads(threads)
        self._kernel = frame_kernel(self._tables.section)
        # Compile, or load from the cache, now and not when the first samples are waiting.
        self.decode(np.zeros((1, network.channel_uses), np.float32))

    def decode(self, frames: Array) -> Result:
        posterior = self._run(frames, *self._start)
        result = judge(self._network, posterior, frames)
        if self._network.activity == "sporadic" or result.ok.all():
            return result
        # Many silent devices defeat the always-on prior. A failed frame with a device that
        # stands out is tried again as sporadic.
        hopeful = posterior.peak.max(axis=1) > self._standing_out
        hopeful &= posterior.iterations < self._max_iterations
        rows = np.flatnonzero(hopeful & ~result.ok)
        if not len(rows):
            return result
        second = self._run(frames[rows], *self._sparse_start)
        saved = judge(self._network, second, frames[rows]).ok
        spent = posterior.iterations[rows] + second.iterations
        for first_values, second_values in zip(posterior, second, strict=True):
            first_values[rows[saved]] = second_values[saved]
        posterior.iterations[rows] = spent
        return judge(self._network, posterior, frames)

    def reset(self) -> None:
        """Frames are decoded independently, so there is nothing to forget."""

    def close(self) -> None:
        self._threads.close()

    def _run(self, frames: Array, rules: Rules, prior: GainPrior) -> Posterior:
        posterior = Posterior.blank(len(frames), self._network.devices)
        taken = np.zeros(1, np.int64)

        def share(thread: int) -> None:
            work = self._workspaces[thread]
            self._kernel(self._tables, self._plan, work, rules, prior, frames, posterior, taken)

        self._threads.run(share, len(frames))
        return posterior

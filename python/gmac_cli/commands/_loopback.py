"""The flowgraph behind `gmac loopback`: traffic → air → receiver → ZeroMQ → scorecard."""

import threading
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from gnuradio import gr
from gnuradio.gmac import raise_failure
from gnuradio.gmac._guard import WORK_DONE, Buffers, Guarded
from gnuradio.gmac._streams import widen_output

from gmac_core.errors import GmacError
from gmac_core.network.frames import SILENT
from gmac_core.scoring.scorecard import Scorecard
from gmac_core.scoring.traffic import Traffic
from gmac_core.wire.report import Report
from gmac_core.wire.subscriber import Subscriber

ANY_PORT = "tcp://127.0.0.1:0"

_BATCH = 64  # reports that are compared at once
_POLL = 0.1  # seconds
_DRAIN = 5.0  # seconds that the last reports may take once the flowgraph has ended


class Loopback:
    """Sends `frames` of traffic through `stages`, the last of which publishes without loss.

    Attributes:
        endpoint: Where the receiver is bound.
        arrived: The frames that have reached the subscriber, the `warm_up` included.
        scorecard: The errors after the warm-up so far, also after an interruption.
        seconds: From the start of the flowgraph to the last frame that was compared.
    """

    def __init__(self, traffic: Traffic, frames: int, *stages: Any, warm_up: int = 0) -> None:
        self.frames = warm_up + frames
        self.arrived = 0
        self.scorecard = Scorecard(traffic.network.devices)
        self.seconds = 0.0
        self._traffic, self._warm_up = traffic, warm_up
        self._top = gr.top_block("gmac_loopback")
        self._top.connect(_TrafficSource(traffic, self.frames), *stages)
        self.endpoint = stages[-1].bind()

    def run(self, progress: Callable[[int], None] = lambda frames: None) -> None:
        """Run to the end, calling `progress` with the frames that have arrived."""
        with Subscriber(self.endpoint) as subscriber:
            waiter = threading.Thread(target=self._top.wait, daemon=True)
            try:
                start = time.perf_counter()
                self._top.start()
                waiter.start()
                while self.arrived < self.frames:
                    self._score(self._next_reports(subscriber, waiter))
                    self.seconds = time.perf_counter() - start
                    progress(self.arrived)
            finally:
                self._top.stop()
                if waiter.is_alive():
                    waiter.join()
        raise_failure()

    def _score(self, reports: list[Report]) -> None:
        for due, report in enumerate(reports, self.arrived):
            if report.frame != due:
                raise GmacError(f"frame {report.frame} reached the subscriber when {due} was due")
        self.arrived += len(reports)
        counted = [report for report in reports if report.frame >= self._warm_up]
        sent = self._traffic.messages(self.arrived - len(counted), len(counted))
        self.scorecard.add_sent(sent)
        for report, row in zip(counted, np.full_like(sent, SILENT), strict=True):
            heard = slice(None) if len(report.devices) == len(row) else report.devices
            row[heard] = report.messages
            self.scorecard.add_decoded(report.frame - self._warm_up, row, report.ok)
        self.scorecard.settle()

    def _next_reports(self, subscriber: Subscriber, waiter: threading.Thread) -> list[Report]:
        """Return a batch of reports, or fewer if they are slow to come."""
        reports: list[Report] = []
        due = self.frames - self.arrived
        deadline = time.monotonic() + _POLL
        while len(reports) < min(due, _BATCH) and not (reports and time.monotonic() > deadline):
            running = waiter.is_alive()
            raise_failure()
            event = subscriber.receive(_POLL if running else _DRAIN)
            if isinstance(event, Report):
                reports.append(event)
            elif event is not None or not running:
                lost, cause = due - len(reports), event or "the flowgraph ended"
                raise GmacError(f"{lost:,} frames did not reach the subscriber: {cause}")
        return reports


class _TrafficSource(Guarded, gr.sync_block):
    def __init__(self, traffic: Traffic, frames: int) -> None:
        item = np.dtype((np.int32, (traffic.network.devices,)))
        gr.sync_block.__init__(self, "gmac_traffic", None, [item])
        self._traffic, self._frames = traffic, frames
        widen_output(self, item)

    def work(self, input_items: Buffers, output_items: Buffers) -> int:
        first = self.nitems_written(0)
        count = min(len(output_items[0]), self._frames - first)
        output_items[0][:count] = self._traffic.messages(first, count)
        return count or WORK_DONE

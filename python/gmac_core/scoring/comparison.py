"""`Comparison`: what a subscriber received, against the traffic that was sent."""

from collections.abc import Sequence

import numpy as np

from gmac_core.errors import GmacError
from gmac_core.network.frames import SILENT
from gmac_core.scoring.counts import ErrorCounts, is_error
from gmac_core.scoring.traffic import Traffic
from gmac_core.wire.report import Report


class Comparison:
    """Counts errors in the reports of frames 0, 1, 2 and so on, but for the first `warm_up`.

    Attributes:
        frames: Those that have arrived, counted or not.
        counts: The errors of all devices.
    """

    def __init__(self, traffic: Traffic, warm_up: int = 0) -> None:
        self.frames = 0
        self.counts = ErrorCounts()
        self._traffic = traffic
        self._warm_up = warm_up
        self._sent, self._errors = np.zeros((2, traffic.messages(0, 0).shape[1]), np.int64)

    def add(self, reports: Sequence[Report]) -> None:
        """Compare the next frames. Many at once cost less."""
        for due, report in enumerate(reports, self.frames):
            if report.frame != due:
                raise GmacError(f"frame {report.frame} reached the subscriber when {due} was due")
        self.frames += len(reports)
        counted = [report for report in reports if report.frame >= self._warm_up]
        sent = self._traffic.messages(self.frames - len(counted), len(counted))
        decoded = np.full_like(sent, SILENT)
        for row, report in zip(decoded, counted, strict=True):
            row[slice(None) if len(report.devices) == len(row) else report.devices] = (
                report.messages
            )
        self._sent += np.count_nonzero(sent != SILENT, axis=0)
        self._errors += np.count_nonzero(is_error(sent, decoded), axis=0)
        self.counts += ErrorCounts.of(sent, decoded, [report.ok for report in counted])

    def error_rate(self, devices: range) -> float:
        """Return the block error rate of these devices alone."""
        return float(self._errors[devices].sum() / max(self._sent[devices].sum(), 1))

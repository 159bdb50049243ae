"""From a decoder's arrays to reports of plain values, a batch at a time."""

import math
from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from gmac_core.codebook.encoder import SILENT
from gmac_core.decoder.result import Result
from gmac_core.units import Array
from gmac_core.wire.report import Report, Time


def reports_of(
    result: Result,
    numbers: Sequence[int],
    times: Sequence[Time | None],
    sequence: int,
    **shared: Any,
) -> list[Report]:
    """Return a report for each frame, counted from `sequence`. All get the fields in `shared`."""
    heard = (result.messages != SILENT) & result.ok[:, None]
    bounds = list(pairwise(accumulate(heard.sum(axis=1).tolist(), initial=0)))

    def lists(values: Array | None, tidy: Any = np.nan_to_num) -> list[Any]:
        if values is None:
            return [None] * len(bounds)
        flat = tidy(values[heard])
        return [flat[start:end].tolist() for start, end in bounds]

    devices = lists(np.broadcast_to(np.arange(heard.shape[1]), heard.shape), np.asarray)
    messages = lists(result.messages, np.asarray)
    # Rounding can leave a probability just over 1.
    confidence = lists(result.confidence, lambda values: np.fmin(values, 1.0))
    power, delay, frequency = map(lists, (result.power_db, result.delay, result.frequency))
    ebn0, noise, gain = map(_estimates, (result.ebn0_db, result.noise, result.gain))
    ok, iterations = result.ok.tolist(), result.iterations.tolist()
    return [
        Report(
            frame=number,
            ok=ok[row],
            devices=devices[row],
            messages=messages[row],
            confidence=confidence[row],
            sequence=sequence + row,
            ebn0_db=ebn0[row],
            noise=noise[row],
            gain=gain[row],
            iterations=iterations[row],
            rx_time=times[row],
            power_db=power[row],
            delay=delay[row],
            frequency=frequency[row],
            **shared,
        )
        for row, number in enumerate(numbers)
    ]


def spread(report: Report, values: list[Any], devices: int, fill: Any) -> list[Any]:
    """Return one of a report's lists with an entry for every device, `fill` for the unheard."""
    if len(values) == devices:
        return values
    full = [fill] * devices
    for device, value in zip(report.devices, values, strict=True):
        full[device] = value
    return full


def _estimates(values: Array) -> list[float | None]:
    return [value if math.isfinite(value) else None for value in values.tolist()]

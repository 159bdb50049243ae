"""The plot of a sweep: error rate against the setting that varies most."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gmac_core.errors import InputError
from gmac_core.files import PathLike
from gmac_core.simulation.figure import figure
from gmac_core.simulation.measurement import Measurement
from gmac_core.simulation.point import settings_of
from gmac_core.theory import single_device_error_rate
from gmac_core.theory.arguments import EBN0_RANGE_DB

_AXES = {"ebn0_db": "Eb/N0 (dB)", "channel_uses": "Channel uses M", "devices": "Devices D"}
_NAMES = {"algorithm": "{}", "devices": "D = {}", "bits": "K = {}", "channel_uses": "M = {}"}
_NAMES |= {"ebn0_db": "{:g} dB"}


def plot(measurements: Sequence[Measurement], path: PathLike) -> None:
    """Draw error rates with their 95% intervals, into a .png, .svg or .pdf file."""
    if not measurements:
        raise InputError("measurements is empty, so there is nothing to plot")
    settings = [settings_of(measurement.point) for measurement in measurements]
    values = {key: {str(row[key]) for row in settings} for key in settings[0]}
    across = max(_AXES, key=lambda key: len(values[key]))
    varied = [key for key in values if len(values[key]) > 1 and key != across]
    curves: dict[str, list[tuple[float, Measurement]]] = {}
    for row, measurement in zip(settings, measurements, strict=True):
        curves.setdefault(_label(row, varied) or "measured", []).append((row[across], measurement))

    with figure(path) as (axes,):
        for number, (label, curve) in enumerate(curves.items()):
            _draw_curve(axes, sorted(curve, key=lambda pair: pair[0]), label, f"C{number}")
        if any(not measurement.counts.errors for measurement in measurements):
            axes.plot(
                [], [], "v", color="grey", fillstyle="none", label="no error seen: under this"
            )
        if across == "ebn0_db" and "bits" not in varied:
            _draw_limit(axes, settings[0]["bits"])
        title = _label(settings[0], [key for key in _NAMES if len(values[key]) == 1])
        axes.set(xlabel=_AXES[across], ylabel="Block error rate", title=title)
        axes.set_ylim(top=1.3)
        axes.legend()


def _label(settings: dict[str, Any], keys: Sequence[str]) -> str:
    return ", ".join(_NAMES.get(key, f"{key} = {{}}").format(settings[key]) for key in keys)


def _draw_curve(axes: Any, curve: list[tuple[float, Measurement]], label: str, colour: str) -> None:
    rows = [(x, m.counts.error_rate, *m.counts.interval()) for x, m in curve]
    places, rates, lows, highs = np.transpose(rows)
    seen = rates > 0
    axes.semilogy(places[seen], rates[seen], "o-", color=colour, label=label)
    axes.semilogy(places[~seen], highs[~seen], "v", color=colour, fillstyle="none")
    axes.vlines(places[seen], np.maximum(lows, rates / 100)[seen], highs[seen], colour, alpha=0.4)


def _draw_limit(axes: Any, bits: int) -> None:
    """Draw the single-device limit without widening the axes."""
    limits = {"xlim": axes.get_xlim(), "ylim": axes.get_ylim()}
    low, high = limits["xlim"]
    levels = np.linspace(low, high, 60).clip(*EBN0_RANGE_DB)
    rates = [single_device_error_rate(bits, level) for level in levels]
    axes.plot(levels, rates, "k:", label="one device alone, coherent")
    axes.set(**limits)

"""What refit.py and refit_packets.py share: simulating, and fitting a module's constants."""

import argparse
from collections.abc import Callable, Sequence
from pathlib import Path
from types import ModuleType
from typing import Any
from unittest import mock

import numpy as np
from scipy import optimize

from gmac_cli import output
from gmac_core import GmacError
from gmac_core.simulation import Measurement, Point, simulate, store
from gmac_core.units import Array

# How far a constant's logarithm is expected to move. It stays in place where the data say nothing.
DRIFT = 0.7


def misfit(seen: float, expected: float, scatter: float) -> float:
    """Return ln(seen/expected) over its deviation, from Poisson counting and the given scatter."""
    deviation = np.sqrt(2 / (seen + expected + 1) + scatter**2)
    return float(np.log((seen + 0.5) / (expected + 0.5)) / deviation)


def show_fit(model: ModuleType, observations: Sequence[Any], kinds: Sequence[str]) -> None:
    """Fit a factor for each private float of `model`. An observation has `misfits` of each kind."""
    constants = {k: v for k, v in vars(model).items() if k.startswith("_") and type(v) is float}

    def misfits(logs: Array) -> Array:
        values = zip(constants, np.exp(logs) * list(constants.values()), strict=True)
        with mock.patch.dict(vars(model), values):
            return np.array([observation.misfits() for observation in observations])

    def residuals(logs: Array) -> Array:
        return np.r_[np.nan_to_num(misfits(logs)).ravel(), logs / DRIFT]

    present = np.zeros(len(constants))
    best = optimize.least_squares(residuals, present, loss="soft_l1", f_scale=2, ftol=1e-4)
    errors = np.sqrt(np.diag(np.linalg.inv(best.jac.T @ best.jac)))
    rows = zip(constants.items(), np.exp(best.x), np.exp(errors), strict=True)
    output.table(
        ["Constant", "Present", "Fitted", "Within a factor of"],
        [[name, now, f"{now * by:.3g}", f"{error:.2f}"] for (name, now), by, error in rows],
    )
    output.say()
    rms = [np.sqrt(np.nanmean(misfits(logs) ** 2, axis=0)) for logs in (present, best.x)]
    output.table(
        [f"Misfit of {len(observations)} points, in deviations rms", "Present", "Fitted"],
        [[kind, f"{old:.2f}", f"{new:.2f}"] for kind, old, new in zip(kinds, *rms, strict=True)],
    )


def main(
    description: str | None,
    model: ModuleType,
    points_for: Callable[[argparse.Namespace], list[Point]],
    observe: Callable[[Measurement], Any],
    kinds: Sequence[str],
) -> None:
    """Run a refitting script."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="a few networks, all with K = 8")
    parser.add_argument("--size", type=int, help="the frames or packets of a point")
    parser.add_argument("--output", type=Path, help="the saved counts; by default under build/")
    parser.add_argument("--force", action="store_true", help="discard the saved counts")
    parser.add_argument("--threads", type=int)
    parser.add_argument("--scheduler", help="the address of a Dask scheduler")
    options = parser.parse_args()
    name = f"refit-{model.__name__.rpartition('.')[2]}-{'quick' if options.quick else 'full'}.json"
    path, points = options.output or Path("build", name), points_for(options)
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        if options.force:
            store.discard(path)
        with output.progress("Simulating", len(points)) as update:
            measurements = simulate(
                points,
                output=path,
                threads=options.threads,
                scheduler=options.scheduler,
                progress=lambda so_far: update(sum(each.progress for each in so_far)),
            )
    except GmacError as error:
        raise SystemExit(str(error)) from None
    show_fit(model, [observe(measurement) for measurement in measurements], kinds)

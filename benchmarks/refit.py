"""Fit the constants of gmac_core/theory/finite.py to simulations of the present decoder.

python benchmarks/refit.py [--quick] [--frames N] [--output FILE] [--force] [--scheduler ADDRESS]

Each request is designed with the present constants, and simulated at that length and shorter ones,
where failed frames are frequent enough to count. Run it again to resume. It prints the constants
and changes no file of the source. New constants give other designs, so they need --force.
"""

import argparse
import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from scipy import optimize

from gmac_cli import output
from gmac_core import GmacError, theory
from gmac_core.simulation import Measurement, Point, simulate, store
from gmac_core.theory import finite
from gmac_core.theory.arguments import snr_of
from gmac_core.theory.conditions import Conditions
from gmac_core.theory.evolution import levels_of
from gmac_core.units import Array

CONSTANTS = {
    name: value
    for name, value in vars(finite).items()
    if name.startswith("_") and isinstance(value, float)
}

# What the model's form leaves unexplained in a count, and how far a constant is expected to move,
# as deviations of their logarithms. The last keeps a constant in place where the data say nothing.
FAILURE_SCATTER, FLOOR_SCATTER, DRIFT = 0.3, 0.1, 0.7

TARGET = 1e-2
LENGTHS = (1.0, 0.95, 0.9, 0.85)
FRAMES, QUICK_FRAMES = 10_000, 500
ENOUGH_FAILURES = 100

RADIO, SPORADIC = {"channel": "radio"}, {"activity": "sporadic"}
EQUAL, DELAYED = {"max_spread_db": 0}, {"max_delay": 0.5}

Request = tuple[int, int, float, dict[str, Any]]  # D, K, Eb/N0 and the designer's other arguments
QUICK: list[Request] = [
    *[(devices, 8, level, {}) for devices in (16, 64, 256) for level in (4, 9)],
    (64, 8, 9, EQUAL),
    (256, 8, 8, SPORADIC),
    (32, 8, 7, RADIO),
    (32, 8, 9, RADIO | DELAYED),
]
FULL: list[Request] = [
    *QUICK,
    *[(devices, 8, level, {}) for devices in (4, 8, 32, 1024) for level in (4, 9)],
    *[(256, 8, level, spread) for level in (6, 14) for spread in ({}, EQUAL)],
    *[(devices, bits, 9, {}) for devices in (16, 128) for bits in (1, 2, 4, 6, 10, 12)],
    *[(size, 8, 8, SPORADIC | {"active": p}) for size, p in [(64, 0.1), (256, 0.5), (1024, 0.1)]],
    *[(256, 8, level, RADIO | delay) for level in (6, 10) for delay in ({}, DELAYED)],
    *[(256, 8, 8, RADIO | SPORADIC | {"power_error_db": error}) for error in (1, 2)],
]


def points_of(request: Request, frames: int, seed: int) -> list[Point]:
    """Return a request's design at each length, with a codebook and noise of its own."""
    devices, bits, ebn0_db, extras = request
    network = theory.design_network(devices, bits, ebn0_db, TARGET, seed=seed, **extras)
    setting: dict[str, Any] = {k: extras.get(k) for k in ("active", "power_error_db", "max_delay")}
    lengths = dict.fromkeys(2 * round(share * network.channel_uses / 2) for share in LENGTHS)
    return [
        Point(
            dataclasses.replace(network, channel_uses=uses),
            ebn0_db,
            frames=frames,
            errors=round(ENOUGH_FAILURES * devices * Conditions.of(network, **setting).active),
            seed=len(LENGTHS) * seed + number,
            **setting,
        )
        for number, uses in enumerate(lengths)
    ]


class Observation:
    """One point's failed frames and its errors in the other frames, against the model's."""

    def __init__(self, measurement: Measurement) -> None:
        self._point = point = measurement.point
        self._counts = measurement.counts
        self._conditions = Conditions.of(
            point.network, point.active, point.power_error_db, point.max_delay
        )

    def misfits(self) -> tuple[float, float]:
        """Return both misfits in deviations, the second NaN where it cannot be told."""
        network, counts = self._point.network, self._counts
        sizes, powers = levels_of(network)
        snrs = powers * snr_of(network.bits, self._point.ebn0_db)
        floors, failure = finite.predict(self._conditions, sizes, snrs, network.channel_uses)
        failures = misfit(counts.failed_frames, failure * counts.frames, FAILURE_SCATTER)
        # The counts do not say how many devices sent in the failed frames of a sporadic network.
        if counts.silent and counts.failed_frames:
            return failures, np.nan
        lost = counts.failed_frames * network.devices
        expected = float(np.average(floors, weights=sizes)) * (counts.sent - lost)
        return failures, misfit(counts.errors - lost, expected, FLOOR_SCATTER)


def misfit(seen: int, expected: float, scatter: float) -> float:
    """Return ln(seen/expected) over its deviation, from Poisson counting and the given scatter."""
    deviation = np.sqrt(2 / (seen + expected + 1) + scatter**2)
    return float(np.log((seen + 0.5) / (expected + 0.5)) / deviation)


def misfits(observations: Sequence[Observation], factors: Array) -> Array:
    """Return the misfits (points, 2) with each constant multiplied by its factor."""
    values = zip(CONSTANTS, factors * list(CONSTANTS.values()), strict=True)
    with mock.patch.dict(vars(finite), values):
        return np.array([observation.misfits() for observation in observations])


def fit(observations: Sequence[Observation]) -> tuple[Array, Array]:
    """Return the best factor for each constant, and the standard error of its logarithm."""

    def residuals(logs: Array) -> Array:
        return np.r_[np.nan_to_num(misfits(observations, np.exp(logs))).ravel(), logs / DRIFT]

    best = optimize.least_squares(
        residuals, np.zeros(len(CONSTANTS)), loss="soft_l1", f_scale=2, ftol=1e-4
    )
    return np.exp(best.x), np.sqrt(np.diag(np.linalg.inv(best.jac.T @ best.jac)))


def show_fit(measurements: Sequence[Measurement]) -> None:
    observations = [Observation(measurement) for measurement in measurements]
    factors, errors = fit(observations)
    rows = zip(CONSTANTS.items(), factors, np.exp(errors), strict=True)
    output.table(
        ["Constant", "Present", "Fitted", "Within a factor of"],
        [[name, now, f"{now * by:.3g}", f"{error:.2f}"] for (name, now), by, error in rows],
    )
    output.say()
    rms = [
        np.sqrt(np.nanmean(misfits(observations, each) ** 2, axis=0))
        for each in (np.ones_like(factors), factors)
    ]
    output.table(
        [f"Misfit of {len(observations)} points, in deviations rms", "Present", "Fitted"],
        [
            [name, f"{present:.2f}", f"{fitted:.2f}"]
            for name, present, fitted in zip(("Failed frames", "Error floor"), *rms, strict=True)
        ],
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a few networks, all with K = 8")
    parser.add_argument("--frames", type=int, help=f"for each point: {FRAMES}, or {QUICK_FRAMES}")
    parser.add_argument("--output", type=Path, help="the saved counts; by default under build/")
    parser.add_argument("--force", action="store_true", help="discard the saved counts")
    parser.add_argument("--threads", type=int)
    parser.add_argument("--scheduler", help="the address of a Dask scheduler")
    options = parser.parse_args()
    name, requests, frames = (
        ("quick", QUICK, QUICK_FRAMES) if options.quick else ("full", FULL, FRAMES)
    )
    path = options.output or Path("build", f"refit-{name}.json")
    path.parent.mkdir(parents=True, exist_ok=True)
    if options.force:
        store.discard(path)
    points = [
        point
        for seed, request in enumerate(requests)
        for point in points_of(request, options.frames or frames, seed)
    ]
    with output.progress("Simulating", len(points)) as update:
        measurements = simulate(
            points,
            output=path,
            threads=options.threads,
            scheduler=options.scheduler,
            progress=lambda so_far: update(sum(each.progress for each in so_far)),
        )
    show_fit(measurements)


if __name__ == "__main__":
    try:
        main()
    except GmacError as error:
        raise SystemExit(str(error)) from None

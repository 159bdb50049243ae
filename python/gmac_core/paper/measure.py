"""Running the simulations behind both figures."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from itertools import count
from pathlib import Path

from gmac_core import theory
from gmac_core.paper.efficiency import Trace, trace, traced_points
from gmac_core.paper.plan import ERROR_RATE, NAMES, Plan
from gmac_core.paper.search import Search
from gmac_core.simulation import Measurement, Point, simulate, store

# Takes a label and a total, and yields a function to call with how far the stage is.
Stage = Callable[[str, float], AbstractContextManager[Callable[[float], None]]]


@dataclass(frozen=True)
class Findings:
    """All that the figures and the claims rest on."""

    plan: Plan
    searches: list[Search]
    designs: list[Measurement]
    traces: list[Trace]


@dataclass(frozen=True)
class Bench:
    """Where a plan runs. Each batch of points has a file in `folder`, and resumes from it."""

    folder: Path
    stage: Stage
    threads: int | None = None
    scheduler: str | None = None

    def measure(self, plan: Plan) -> Findings:
        """Return the plan's findings."""
        return Findings(plan, self.search_rates(plan), self._check_designs(plan), self._trace(plan))

    def discard(self) -> None:
        """Delete the saved counts."""
        for path in [*self.folder.glob("rates-*.json"), self.folder / "designs.json"]:
            store.discard(path)

    def search_rates(self, plan: Plan) -> list[Search]:
        """Take all searches a step at a time, so that each round has work for many cores."""
        searches = [Search(plan, name, ebn0_db) for ebn0_db in plan.frames for name in NAMES]
        for number in count(1):
            going = [(search, point) for search in searches if (point := search.next_point())]
            if not going:
                break
            measurements = self._simulate(f"rates-{number}", [point for _, point in going])
            for (search, _), measurement in zip(going, measurements, strict=True):
                search.tried.append(measurement)
        return searches

    def _check_designs(self, plan: Plan) -> list[Measurement]:
        points = [
            Point(
                theory.design_network(plan.devices, plan.bits, ebn0_db, ERROR_RATE),
                ebn0_db,
                frames=plan.design_frames,
                errors=0,
                best_guess=True,
            )
            for ebn0_db in plan.frames
        ]
        return self._simulate("designs", points)

    def _trace(self, plan: Plan) -> list[Trace]:
        points, traces = traced_points(plan), []
        with self.stage("efficiency", len(points)) as update:
            for point in points:
                traces.append(trace(point))
                update(len(traces))
        return traces

    def _simulate(self, name: str, points: list[Point]) -> list[Measurement]:
        with self.stage(name, len(points)) as update:
            return simulate(
                points,
                output=self.folder / f"{name}.json",
                threads=self.threads,
                scheduler=self.scheduler,
                progress=lambda measurements: update(sum(m.progress for m in measurements)),
            )

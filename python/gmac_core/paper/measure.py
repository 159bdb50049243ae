"""Running the simulations behind both figures."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from itertools import count
from pathlib import Path

from gmac_core import theory
from gmac_core.paper.efficiency import Trace, trace, traced_points
from gmac_core.paper.scope import ERROR_RATE, NAMES, Scope
from gmac_core.paper.search import Search
from gmac_core.simulation import Measurement, Point, simulate, store

# Takes a label and a total, and yields a function to call with how far the stage is.
Stage = Callable[[str, float], AbstractContextManager[Callable[[float], None]]]


@dataclass(frozen=True)
class PaperResults:
    """All that the figures and the claims rest on."""

    scope: Scope
    searches: list[Search]
    designs: list[Measurement]
    traces: list[Trace]


@dataclass(frozen=True)
class Bench:
    """Where a scope runs. Each batch of points has a file in `folder`, and resumes from it."""

    folder: Path
    stage: Stage
    threads: int | None = None
    scheduler: str | None = None

    def measure(self, scope: Scope) -> PaperResults:
        """Return the scope's findings."""
        return PaperResults(
            scope, self.search_rates(scope), self._check_designs(scope), self._trace(scope)
        )

    def discard(self) -> None:
        """Delete the saved counts."""
        for path in [*self.folder.glob("rates-*.json"), self.folder / "designs.json"]:
            store.discard(path)

    def search_rates(self, scope: Scope) -> list[Search]:
        """Take all searches a step at a time, so that each round has work for many cores."""
        searches = [Search(scope, name, ebn0_db) for ebn0_db in scope.frames for name in NAMES]
        for number in count(1):
            going = [(search, point) for search in searches if (point := search.next_point())]
            if not going:
                break
            measurements = self._simulate(f"rates-{number}", [point for _, point in going])
            for (search, _), measurement in zip(going, measurements, strict=True):
                search.tried.append(measurement)
        return searches

    def _check_designs(self, scope: Scope) -> list[Measurement]:
        points = [
            Point(
                theory.design_network(scope.devices, scope.bits, ebn0_db, ERROR_RATE),
                ebn0_db,
                frames=scope.design_frames,
                errors=0,
                best_guess=True,
            )
            for ebn0_db in scope.frames
        ]
        return self._simulate("designs", points)

    def _trace(self, scope: Scope) -> list[Trace]:
        points, traces = traced_points(scope), []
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

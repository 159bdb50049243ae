"""The search for the highest rate at which a simulation meets the target error rate."""

import math
from dataclasses import dataclass, field

from gmac_core import theory
from gmac_core.decoder.coherent.algorithms import ALGORITHMS, DEFAULT_ALGORITHM
from gmac_core.paper.scope import ERROR_RATE, Scope
from gmac_core.simulation import Measurement, Point

# Where the search starts, as a share of the predicted rate. A good start only saves time.
_START = {"bs-amp": 0.85, "rbs-amp": 0.89, "soft-threshold": 0.97, "soft-sic": 0.76}
_MAX_STEPS = 12


def predicted_rate(algorithm: str, bits: int, ebn0_db: float) -> float | None:
    """Return the rate by state evolution, which describes AMP alone."""
    if not ALGORITHMS[algorithm].onsager:
        return None
    return theory.max_rate(algorithm, bits, ebn0_db, ERROR_RATE)


def meets_target(measurement: Measurement) -> bool:
    """Tell whether the measured error rate is at most the paper's."""
    return measurement.counts.error_rate <= ERROR_RATE


@dataclass
class Search:
    """Steps the rate up or down until one rate meets the target and the next one misses it."""

    scope: Scope
    algorithm: str
    ebn0_db: float
    tried: list[Measurement] = field(default_factory=list)

    @property
    def met(self) -> Measurement | None:
        """The highest rate that met the target."""
        return max(filter(meets_target, self.tried), key=_rate, default=None)

    @property
    def missed(self) -> Measurement | None:
        """The lowest rate that did not."""
        return min((m for m in self.tried if not meets_target(m)), key=_rate, default=None)

    def next_point(self) -> Point | None:
        """Return what to simulate next, or None when the search is over."""
        guide = self.algorithm if ALGORITHMS[self.algorithm].onsager else DEFAULT_ALGORITHM
        predicted = predicted_rate(guide, self.scope.bits, self.ebn0_db)
        if not predicted or (self.met and self.missed) or len(self.tried) > _MAX_STEPS:
            return None
        steps = len(self.tried) if self.met else -len(self.tried)
        return self._point(_START[self.algorithm] * predicted * self.scope.step**steps)

    def _point(self, rate: float) -> Point:
        network = self.scope.dense_network(rate)
        messages = self.scope.frames[self.ebn0_db] * self.scope.devices
        return Point(
            network,
            self.ebn0_db,
            self.algorithm,
            frames=messages // network.devices,
            # With this many errors the target is out of reach, whatever the other frames hold.
            errors=math.floor(ERROR_RATE * messages) + 1,
            # The paper's AMP is parallel. Cancellation is successive by nature, and far better so.
            schedule="parallel" if ALGORITHMS[self.algorithm].onsager else "serial",
            best_guess=True,
        )


def _rate(measurement: Measurement) -> float:
    return measurement.point.network.rate

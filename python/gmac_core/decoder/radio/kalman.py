"""A Kalman filter for one quantity of each device, which drifts and now and then jumps."""

from typing import NamedTuple

import numpy as np

from gmac_core.kernels.jit import kernel
from gmac_core.units import Array

# A measurement this many deviations away means that the quantity has jumped.
_JUMP = 4.0


class Drift(NamedTuple):
    """How a quantity is expected to behave."""

    centre: float
    deviation: float  # from the centre, before anything is measured
    memory: float  # the frames over which it forgets its value
    low: float
    high: float


class Estimate(NamedTuple):
    """A Gaussian belief in one quantity of each device."""

    drift: Drift
    mean: Array
    variance: Array

    @classmethod
    def unknown(cls, drift: Drift, count: int) -> "Estimate":
        """Return the belief before any measurement."""
        return cls(drift, np.full(count, float(drift.centre)), np.full(count, drift.deviation**2))

    def aged(self, jump: float) -> "Estimate":
        """Return the belief one frame later, with this chance that the quantity has jumped."""
        drift, kept = self.drift, 1 - 1 / self.drift.memory
        mean = drift.centre + kept * (self.mean - drift.centre)
        learned = (1 - jump) * kept**2 * (drift.deviation**2 - self.variance)
        return Estimate(drift, mean, drift.deviation**2 - learned)

    def replaced(self, devices: Array, other: "Estimate") -> "Estimate":
        """Return the belief with another's in its place for the devices of a mask."""
        mean = np.where(devices, other.mean, self.mean)
        return Estimate(self.drift, mean, np.where(devices, other.variance, self.variance))

    def updated(self, devices: Array, measured: Array, information: Array) -> "Estimate":
        """Return the belief after measurements of some devices, with these inverse variances."""
        mean, variance, (*_, low, high) = self.mean.copy(), self.variance.copy(), self.drift
        _update(mean, variance, devices, measured, information, float(low), float(high))
        return Estimate(self.drift, mean, variance)


@kernel
def _update(
    means: Array,
    variances: Array,
    devices: Array,
    measured: Array,
    information: Array,
    low: float,
    high: float,
) -> None:
    for index, device in enumerate(devices):
        error, variance = measured[index] - means[device], variances[device]
        if error**2 * information[index] > _JUMP**2 * (1 + variance * information[index]):
            variance = error**2
        variances[device] = variance / (1 + variance * information[index])
        mean = means[device] + variances[device] * information[index] * error
        means[device] = min(max(mean, low), high)

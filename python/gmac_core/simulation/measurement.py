"""`Measurement`: what has been counted at a point."""

from dataclasses import dataclass
from itertools import zip_longest

from gmac_core.scoring.counts import ErrorCounts
from gmac_core.simulation.point import Point

WORST_FRAMES = 10


@dataclass(frozen=True)
class Measurement:
    """The counts of a point's first `counts.frames` frames.

    Attributes:
        point: The settings.
        counts: Of all devices: `errors`, `error_rate`, `interval()`, `false_alarm_rate` and more.
        levels: The same for each entry of the power profile.
        iterations: The decoder's sweeps, summed over the frames.
        worst_frames: Up to ten (frame number, errors and false alarms), worst first, for `replay`.
            For packets, each stands for a slot and gives its first frame.
    """

    point: Point
    counts: ErrorCounts = ErrorCounts()  # noqa: RUF009 (it is immutable)
    levels: tuple[ErrorCounts, ...] = ()
    iterations: int = 0
    worst_frames: tuple[tuple[int, int], ...] = ()

    @property
    def progress(self) -> float:
        """How near the point is to its frame budget or its error count, from 0 to 1."""
        errors = self.counts.errors / self.point.errors if self.point.errors else 0.0
        return min(max(self.counts.frames / self.point.frames, errors), 1.0)

    @property
    def done(self) -> bool:
        """Whether the point has reached either."""
        return self.progress == 1


def merged(first: Measurement, second: Measurement) -> Measurement:
    """Return the measurement of two stretches of frames at the same point."""
    levels = zip_longest(first.levels, second.levels, fillvalue=ErrorCounts())
    worst = sorted(first.worst_frames + second.worst_frames, key=lambda pair: (-pair[1], pair[0]))
    return Measurement(
        point=first.point,
        counts=first.counts + second.counts,
        levels=tuple(a + b for a, b in levels),
        iterations=first.iterations + second.iterations,
        worst_frames=tuple(worst[:WORST_FRAMES]),
    )

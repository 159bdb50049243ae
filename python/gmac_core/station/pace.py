"""`Pace`: how decoding time compares with air time."""

import math

# Seconds over which the load is averaged, and of overload before that is worth a warning.
MEMORY = 1.0
# Seconds that one batch should take at most, so that a flowgraph can be stopped promptly.
BATCH_TIME = 0.1
MAX_BATCH = 1024


class Pace:
    """Measures the load of a decoder whose frames last `frame_interval` seconds on the air."""

    def __init__(self, frame_interval: float) -> None:
        self._frame_interval = frame_interval
        self._busy = self._air = 0.0
        self._lag = 0.0
        self.batch = 1  # the frames that fit in BATCH_TIME

    def record(self, frames: int, seconds: float) -> None:
        """Count a batch of at least one frame, and the time that it took."""
        air = frames * self._frame_interval
        keep = math.exp(-max(air, seconds) / MEMORY)
        self._busy, self._air = keep * self._busy + seconds, keep * self._air + air
        self._lag = min(max(self._lag + seconds - air, 0.0), 2 * MEMORY)
        # Growth is gradual because blank frames take no time, and say nothing of the next ones.
        fitting = int(BATCH_TIME * frames / max(seconds, 1e-9))
        self.batch = max(min(fitting, 2 * self.batch, MAX_BATCH), 1)

    @property
    def load(self) -> float:
        """Recent decoding time over air time."""
        return self._busy / self._air if self._air else 0.0

    @property
    def is_behind(self) -> bool:
        """Whether a live stream would by now be `MEMORY` ahead, and still be gaining."""
        return self._lag > MEMORY and self.load > 1

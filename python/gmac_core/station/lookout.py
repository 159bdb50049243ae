"""`Lookout`: warns of bad samples, broken antennas and lost framing, and moves the framing."""

from collections.abc import Callable

import numpy as np

from gmac_core.network.model import Network
from gmac_core.station.antenna_health import AntennaHealth
from gmac_core.station.decoding import Decoded
from gmac_core.station.framer import Framer, Warn
from gmac_core.station.framing.outcome import LostFraming, SearchOutcome, warning_of
from gmac_core.station.framing.search import SignalSearch
from gmac_core.station.framing.watch import FramingWatch


class Lookout:
    """Watches the decoded frames of one run. The arguments and `lost_framing` are `Station`'s.

    `framer` is what has cut the frames, or None if the station's caller has.
    """

    def __init__(
        self,
        network: Network,
        search: Callable[[], SignalSearch],
        antennas: int,
        live: bool,
        find_offset: bool,
        warn: Warn,
    ) -> None:
        self._network, self._find_offset, self._warn = network, find_offset, warn
        self._watch = FramingWatch(network, search, live)
        self._health = AntennaHealth(network, antennas, warn) if antennas > 1 else None
        self.lost_framing: LostFraming | None = None

    def observe(self, run: Decoded, load: float, framer: Framer | None) -> None:
        """Take decoded frames. `load` is the decoding time over the air time."""
        for row in np.flatnonzero(~run.result.ok):
            if not np.isfinite(run.frames.samples[row]).all(axis=-1).any():
                number = run.frames.numbers[row]
                self._warn("frame %d holds NaN or infinite samples, and is lost", number)
        if self._health:
            self._health.observe(run)
            run = self._health.on_one_antenna(run)
        if outcome := self._watch.observe(run, load):
            self._explain(outcome, framer)
            if framer and self._find_offset and outcome.shift:
                framer.shift(outcome.shift)
                self._watch.resume()

    def finish(self, framer: Framer | None) -> None:
        """End the stream, and with it any search."""
        if outcome := self._watch.finish():
            self._explain(outcome, framer)

    def _explain(self, outcome: SearchOutcome, framer: Framer | None) -> None:
        self.lost_framing = self.lost_framing or outcome.fault
        offset = framer.offset if framer else None
        if warning := warning_of(self._network, outcome, offset, self._find_offset):
            self._warn(*warning)

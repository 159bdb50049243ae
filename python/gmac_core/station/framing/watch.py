"""`FramingWatch`: tells a stream that has lost its framing from one in which nobody sends.

A signal that is cut into frames at the wrong place looks just like noise, so its level proves
nothing. The level only picks the samples to search, and a fault is reported once they decode.
"""

import time
from collections import deque
from collections.abc import Callable
from functools import cached_property

import numpy as np

from gmac_core.network.model import Network
from gmac_core.station.decoding import Decoded
from gmac_core.station.framing.evidence import is_beyond_chance
from gmac_core.station.framing.outcome import LostFraming, SearchOutcome
from gmac_core.station.framing.search import Hypothesis, SignalSearch, hypotheses, stretch_frames
from gmac_core.station.framing.suspects import Suspect, SuspectFinder
from gmac_core.units import Array

# The trial frames that each frame without a message pays for. Every fruitless search halves that.
MAX_EFFORT = 8.0
MIN_EFFORT = 0.125
# A live station searches only as much as keeps its load under this.
_SEARCH_LOAD = 0.5
# After a fault is found, it is not sought again for this many frames.
_REST_FRAMES = 1 << 10
# After this many frames without a message, a search is made whatever their level.
_RECHECK_FRAMES = 1 << 14
# The seconds of processor time that a search may still take once the stream has ended.
FINAL_SECONDS = 3.0
# Likewise for a file whose level has risen, which makes a loss far likelier.
LONG_FINAL_SECONDS = 20.0


class FramingWatch:
    """Searches the suspects of one run, a few trials for each frame that has no message.

    Args:
        search: Gives what makes the trials, when the first is due.
        live: The samples will not wait, so the search must not make the station fall behind.
    """

    def __init__(self, network: Network, search: Callable[[], SignalSearch], live: bool) -> None:
        self._network, self._new_search, self._live = network, search, live
        self._finder = SuspectFinder(network)
        self._suspect: Suspect | None = None
        self._untried: deque[Hypothesis] = deque()
        self._effort = MAX_EFFORT
        self._allowed = 0.0  # what the search's work may reach
        self._resting = 0  # frames still to be passed over
        self._unheard = 0  # frames without a message since the last suspect
        self._sure = self._since = 0  # the sure messages and the frames that followed it

    def observe(self, decoded: Decoded, load: float) -> SearchOutcome | None:
        """Take decoded frames and search on. `load` is the decoding time over the air time."""
        frames, result, sure = decoded
        if self._resting > 0:
            self._resting -= len(frames.numbers)
            return None
        unheard = len(sure) - int(np.count_nonzero(sure))
        self._unheard += unheard
        if self._unheard > _RECHECK_FRAMES and not self._suspect:
            self._unheard = 0
            self._finder.forget()
        if unheard < len(sure):
            self._effort = MAX_EFFORT
        self._adopt(self._finder.feed(frames, sure > 0, result.noise))
        if not self._suspect:
            return None
        end = self._suspect.frame + stretch_frames(self._network)
        later = np.array([number >= end for number in frames.numbers])
        self._follow(self._suspect, sure[later], result.noise[later])
        affordable = max(_SEARCH_LOAD / load - 1, MIN_EFFORT) if self._live and load else MAX_EFFORT
        self._allowed += min(self._effort, affordable) * unheard
        return self._search_while(lambda: self._search.work < self._allowed)

    def finish(self) -> SearchOutcome | None:
        """End the stream, and with it the search, which gets a last few seconds."""
        self._adopt(self._finder.flush())
        is_likely = bool(self._suspect and self._suspect.has_risen and not self._decodes_again)
        seconds = LONG_FINAL_SECONDS if is_likely and not self._live else FINAL_SECONDS
        deadline = time.thread_time() + seconds
        if outcome := self._search_while(lambda: time.thread_time() < deadline):
            return outcome
        if self._suspect and is_likely:
            suspect, self._suspect = self._suspect, None
            return SearchOutcome(suspect.frame, None, is_cut_short=True)
        return self._conclude(None)

    def resume(self) -> None:
        """Watch again at once after a fault, because the stream has been framed anew."""
        self._resting = 0

    @cached_property
    def _search(self) -> SignalSearch:
        return self._new_search()

    def _adopt(self, suspects: list[Suspect]) -> None:
        """Turn to a louder suspect. The search goes on where it was, and then comes round."""
        for suspect in suspects:
            if self._suspect and not self._finder.is_louder(suspect.level, self._suspect.level):
                continue
            first = self._untried if self._suspect else ()
            self._untried = deque(
                hypotheses(self._network, np.iscomplexobj(suspect.samples), first)
            )
            self._suspect = suspect
            self._unheard = self._sure = self._since = 0
            self._allowed = self._search.work

    def _follow(self, suspect: Suspect, sure: Array, noise: Array) -> None:
        """Count later frames. A suspect that is no louder than their noise was only a pause."""
        self._sure += int(sure.sum())
        self._since += len(sure)
        if not (suspect.is_unheard and sure.any() and self._decodes_again):
            return
        if not self._finder.is_louder(suspect.level, noise[sure > 0].mean()):
            self._suspect = None

    @property
    def _decodes_again(self) -> bool:
        return is_beyond_chance(self._network, self._sure, self._since)

    def _search_while(self, may_go_on: Callable[[], bool]) -> SearchOutcome | None:
        while self._suspect and may_go_on():
            if not self._untried:
                self._effort = max(self._effort / 2, MIN_EFFORT)
                return self._conclude(None)
            samples, hypothesis = self._suspect.samples, self._untried.popleft()
            if self._search.hears(samples, hypothesis):
                proofs = self._search.proofs(samples, hypothesis)
                if not proofs:
                    return self._conclude(self._search.refined(samples, hypothesis))
                self._untried.extendleft(reversed(proofs))
        return None

    def _conclude(self, found: Hypothesis | None) -> SearchOutcome | None:
        suspect, self._suspect = self._suspect, None
        if suspect is None or (found and not found.offset and found.cycles is None):
            return None
        if found is None:
            return SearchOutcome(suspect.frame, None) if suspect.is_unheard else None
        self._resting = _REST_FRAMES
        self._finder.forget()
        frame_rate = self._network.chip_rate / (self._network.channel_uses / 2)
        hertz = None if found.cycles is None else found.cycles * frame_rate
        fault = LostFraming(suspect.frame, found.offset, hertz)
        return SearchOutcome(suspect.frame, fault, 0 if self._decodes_again else found.offset)

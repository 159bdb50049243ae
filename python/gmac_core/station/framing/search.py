"""`FramingSearch`: where frames start in a stretch of samples, and how far the carrier is off."""

from collections.abc import Iterable
from typing import NamedTuple, Protocol

import numpy as np

from gmac_core.decoder.api import Decoder
from gmac_core.decoder.result import Result
from gmac_core.network.frames import chip_times, frame_length
from gmac_core.network.model import Network
from gmac_core.station.framing.evidence import is_beyond_chance, sure_messages
from gmac_core.units import Array

TRIAL_FRAMES = 8
_TRIAL_SLOTS = 3
# The carrier is sought this far, in cycles a frame, and at offsets of up to so many samples,
# which covers the delay of a short filter.
MAX_CYCLES = 4
NEAR_OFFSET = 4

CYCLES = sorted((step / 2 for step in range(-2 * MAX_CYCLES, 2 * MAX_CYCLES + 1)), key=abs)
_PHASES = 6
_CLEARLY_LESS = 0.8


class Hypothesis(NamedTuple):
    """A way in which a stream may differ from how it is read."""

    offset: int  # the samples by which frames start later
    cycles: float | None = None  # the carrier's offset in a frame, at any phase; None if locked
    starts_slot: bool = False  # whether a coded network's slots start at the offset too


class SignalSearch(Protocol):
    """Tries flat samples, which begin with a frame or a slot as they were cut, in other ways.

    Attributes:
        work: What its trials have cost, in decoded frames.
    """

    work: int

    def hears(self, samples: Array, hypothesis: Hypothesis) -> int:
        """Return how well the first frames are heard under a hypothesis, as `count` does."""

    def proofs(self, samples: Array, heard: Hypothesis) -> list[Hypothesis]:
        """Return closer hypotheses of which one must be heard too, or none if this one will do."""

    def refined(self, samples: Array, found: Hypothesis) -> Hypothesis:
        """Return a hypothesis that was heard, with the carrier that fits best."""

    def count(self, frames: Array) -> int:
        """Return how well frames are heard. It is 0 unless noise would give far less."""


class FramingSearch:
    """The `SignalSearch` that counts sure messages. It resets the decoder as it goes."""

    def __init__(self, decoder: Decoder) -> None:
        self._decoder, self._network = decoder, decoder.network
        self.work = 0

    def hears(self, samples: Array, hypothesis: Hypothesis) -> int:
        frames = self._frames(samples, hypothesis.offset)
        # Nearly every hypothesis is wrong, and the loudest frames show that at little cost.
        screened = _loudest_frames(frames, 2 if hypothesis.cycles is None else 1)
        if not sure_messages(self._decode(self._corrected(screened, hypothesis.cycles))).any():
            return 0
        return self.count(self._corrected(frames, hypothesis.cycles))

    def proofs(self, samples: Array, heard: Hypothesis) -> list[Hypothesis]:
        return []

    def refined(self, samples: Array, found: Hypothesis) -> Hypothesis:
        """Return a hypothesis that was heard, with the carrier that leaves the least noise.

        A carrier that is off by a multiple of chip_rate/2^K turns each codeword partly into
        others, so the first carrier at which something is heard need not be the right one.
        """
        if not np.iscomplexobj(samples):
            return found
        frame = _loudest_frames(self._frames(samples, found.offset), 1)

        def noise(cycles: float | None) -> float:
            result = self._decode(self._corrected(frame, cycles))
            return float(np.min(result.noise, initial=np.inf, where=sure_messages(result) > 0))

        best = min(CYCLES, key=noise)
        is_better = noise(best) < _CLEARLY_LESS * noise(found.cycles)
        return Hypothesis(found.offset, best) if is_better else found

    def count(self, frames: Array) -> int:
        count = int(sure_messages(self._decode(frames)).sum()) if len(frames) else 0
        return count if is_beyond_chance(self._network, count, len(frames)) else 0

    def _frames(self, samples: Array, offset: int) -> Array:
        length = frame_length(self._network, np.iscomplexobj(samples))
        return whole_frames(samples[offset % length :], length, TRIAL_FRAMES)

    def _decode(self, frames: Array) -> Result:
        self.work += len(frames)
        self._decoder.reset()
        return self._decoder.decode(frames)

    def _corrected(self, frames: Array, cycles: float | None) -> Array:
        """Return frames without a carrier offset, at each phase that the decoder needs tried."""
        if cycles is None:
            return frames
        phases = _PHASES if self._network.channel == "coherent" else 1
        turns = np.exp(-2j * np.pi * np.arange(phases) / phases)[:, None, None]
        return (turned_back(frames, cycles) * turns).reshape(-1, frames.shape[1])


def hypotheses(
    network: Network, is_complex: bool, first: Iterable[Hypothesis] = ()
) -> list[Hypothesis]:
    """Return all that are worth a trial: the nearest offsets, then `first`, then the rest."""
    offsets = nearest_first(frame_length(network, is_complex))
    near = offsets[: 2 * NEAR_OFFSET + 1]
    carriers = [Hypothesis(offset, cycles) for cycles in CYCLES for offset in near]
    carriers = carriers if is_complex else []
    simple = [each for each in carriers if not (each.offset and each.cycles)]
    likely = *map(Hypothesis, near), *first, *simple
    return list(dict.fromkeys([*likely, *map(Hypothesis, offsets), *carriers]))


def nearest_first(count: int) -> list[int]:
    """Return each shift of a cycle of `count` places once, as 0, -1, 1, -2, 2 and so on."""
    return sorted(range(-((count - 1) // 2), count // 2 + 1), key=abs)


def stretch_frames(network: Network) -> int:
    """Return the frames that a search needs, so that its trials are whole at any offset."""
    return max(_TRIAL_SLOTS * network.packet_frames, TRIAL_FRAMES + 1)


def turned_back(frames: Array, cycles: float) -> Array:
    """Return frames without a carrier offset of so many cycles in each."""
    return frames * np.exp(-2j * np.pi * cycles * chip_times(frames.shape[1]))


def loudest_run(frames: Array, count: int) -> int:
    """Return the first of the loudest `count` frames in a row."""
    if len(frames) <= count:
        return 0
    with np.errstate(over="ignore", invalid="ignore"):
        levels = np.abs(frames).mean(axis=1, dtype=np.float64)
    runs = np.convolve(np.where(np.isfinite(levels), levels, 0), np.ones(count), "valid")
    return int(runs.argmax())


def whole_frames(samples: Array, length: int, most: int) -> Array:
    """Return the first frames of this length, (n, length)."""
    count = min(most, len(samples) // length)
    return samples[: count * length].reshape(count, length)


def _loudest_frames(frames: Array, count: int) -> Array:
    return frames[np.argsort(-np.nan_to_num(np.abs(frames).mean(axis=1)))[:count]]

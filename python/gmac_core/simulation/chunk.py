"""Simulating one chunk of frames, which is the work that a thread or a Dask worker is given."""

import threading
from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np

from gmac_core import checks
from gmac_core.codebook.encoder import Encoder
from gmac_core.decoder.api import Decoder
from gmac_core.decoder.result import Result, delivered
from gmac_core.scoring.counts import ErrorCounts
from gmac_core.simulation.measurement import WORST_FRAMES, Measurement
from gmac_core.simulation.point import Point
from gmac_core.simulation.source import chunk_size, transmit, warm_up
from gmac_core.units import Array

_thread = threading.local()


@dataclass(frozen=True, eq=False)
class Replay:
    """One frame of a simulation, made and decoded again.

    Attributes:
        sent: int (D,), the messages, -1 for silence.
        samples: What the decoder was given, real (M,) or complex (M/2,).
        result: The decoder's result, for n = 1.
        counts: What the frame added to the simulation's counts.
    """

    sent: Array
    samples: Array
    result: Result
    counts: ErrorCounts


def replay(point: Point, frame: int) -> Replay:
    """Return one of a point's frames, such as one of its `worst_frames`."""
    frame = checks.integer("frame", frame, 0, point.frames - 1, "it is past the frame budget")
    row = frame % chunk_size(point)
    # The whole chunk is decoded, since a radio's decoder learns from the frames before.
    sent, samples, results = _decode(point, frame - row, *_coders(point))
    result = _rows(results, slice(row, row + 1))
    counts = ErrorCounts.of(sent[row], _delivered(point, result), result.ok)
    return Replay(sent[row], samples[row], result, counts)


def measure_chunk(point: Point, first: int) -> Measurement:
    """Return the counts of the chunk that starts at frame `first`."""
    sent, _, result = _decode(point, first, *_kept_coders(point))
    decoded = _delivered(point, result)
    edges = accumulate((count for count, _ in point.network.power_profile), initial=0)
    levels = [ErrorCounts.of(sent[:, a:b], decoded[:, a:b], result.ok) for a, b in pairwise(edges)]
    faults = np.count_nonzero(sent != decoded, axis=1)
    worst = np.argsort(-faults, kind="stable")[:WORST_FRAMES]
    return Measurement(
        point=point,
        counts=ErrorCounts.of(sent, decoded, result.ok),
        levels=tuple(levels),
        iterations=int(result.iterations.sum()),
        worst_frames=tuple((first + int(row), int(faults[row])) for row in worst if faults[row]),
    )


def _decode(
    point: Point, first: int, encoder: Encoder, decoder: Decoder
) -> tuple[Array, Array, Result]:
    sent, samples = transmit(point, first, encoder)
    counted = slice(warm_up(point), None)
    decoder.reset()
    return sent[counted], samples[counted], _rows(decoder.decode(samples), counted)


def _delivered(point: Point, result: Result) -> Array:
    return result.messages if point.best_guess else delivered(result)


def _rows(result: Result, rows: slice) -> Result:
    return Result(**{key: value[rows] for key, value in vars(result).items() if value is not None})


def _coders(point: Point) -> tuple[Encoder, Decoder]:
    return Encoder(point.network), Decoder(point.network, point.algorithm, schedule=point.schedule)


def _kept_coders(point: Point) -> tuple[Encoder, Decoder]:
    """Return this thread's coders. It keeps only its last, as a dense one can take gigabytes."""
    key = point.network, point.algorithm, point.schedule
    if getattr(_thread, "key", None) != key:
        _thread.key = _thread.coders = None
        _thread.coders = _coders(point)
        _thread.key = key
    return _thread.coders

from fractions import Fraction
from itertools import pairwise

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from gmac_core.station.framer import Framer, Mark

LENGTH, RATE = 10, 100.0
cuts = st.lists(st.integers(0, 100), max_size=8)


def frames_of(samples, marks=(), cuts=()):
    """Return each frame as (number, first sample, time), and the framer and its warnings."""
    warnings, found = [], []
    framer = Framer(LENGTH, RATE, lambda template, *values: warnings.append(template % values))
    edges = [0, *sorted(min(cut, len(samples)) for cut in cuts), len(samples)]
    for start, end in pairwise(edges):
        inside = [m._replace(offset=m.offset - start) for m in marks if start <= m.offset < end]
        chunk = np.array(samples[start:end])
        for number, frame, time in zip(*framer.feed(chunk, inside), strict=True):
            assert frame.tolist() == list(range(frame[0], frame[0] + LENGTH))
            found.append((number, frame[0], time))
        chunk[:] = -1  # the scheduler reuses its buffer
    return found, framer, warnings


@given(st.integers(0, 100), cuts)
def test_any_chunking_gives_each_whole_frame_once_and_counts_the_rest(count, cuts):
    found, framer, _ = frames_of(np.arange(count), cuts=cuts)
    assert found == [(frame, frame * LENGTH, None) for frame in range(count // LENGTH)]
    assert framer.finish() == count % LENGTH


@given(cuts)
def test_a_frame_mark_drops_the_partial_frame_before_it(cuts):
    marks = [Mark(3, 40), Mark(13, 41), Mark(37, 2**64 - 1), Mark(57, 7)]
    found, _, warnings = frames_of(np.arange(67), marks, cuts)
    starts = [(40, 3), (41, 13), (42, 23), (2**64 - 1, 37), (0, 47), (7, 57)]
    assert [frame[:2] for frame in found] == starts
    assert len(warnings) == 2


@given(st.integers(1, 60), st.integers(1, 39), st.integers(1, 35), cuts)
def test_frames_keep_their_place_on_the_clock_after_an_overflow(start, second, lost, cuts):
    kept = np.setdiff1d(np.arange(200), np.r_[start : start + lost, 100 + second : 103 + second])
    resumed = [0, *np.flatnonzero(np.diff(kept) > 1) + 1]
    epoch = 1_700_000_000 + Fraction(1, 4)
    marks = [Mark(int(at), time=epoch + int(kept[at]) / Fraction(RATE)) for at in resumed]
    found, _, warnings = frames_of(kept, marks, cuts)
    whole = [n for n in range(20) if np.isin(np.arange(LENGTH) + n * LENGTH, kept).all()]
    assert [frame[:2] for frame in found] == [(n, n * LENGTH) for n in whole]
    assert [frame[2] for frame in found] == [epoch + n * LENGTH / Fraction(RATE) for n in whole]
    assert warnings[0].startswith(f"{lost} samples were lost")


def test_a_repeated_time_changes_nothing_and_a_rate_mark_is_believed():
    marks = [Mark(0, time=Fraction(5), rate=10.0), Mark(15, time=Fraction(6.5))]
    found, _, warnings = frames_of(np.arange(30), marks)
    assert found == [(0, 0, 5), (1, 10, 6), (2, 20, 7)]
    assert not warnings


def test_frames_run_on_when_the_clock_is_set_back():
    found, _, warnings = frames_of(
        np.arange(30), [Mark(0, time=Fraction(9)), Mark(15, time=Fraction(0))]
    )
    assert [frame[:2] for frame in found] == [(0, 0), (1, 10), (2, 20)]
    assert "went back" in warnings[0]


def test_frame_marks_outrank_times():
    marks = [Mark(0, 4, Fraction(1)), Mark(15, time=Fraction(3)), Mark(20, 6, Fraction(8.5))]
    found, _, _ = frames_of(np.arange(30), marks)
    assert [frame[:2] for frame in found] == [(4, 0), (5, 10), (6, 20)]
    assert found[2][2] == 8.5


def test_marks_on_every_frame_cost_no_copy():
    samples = np.arange(30)
    frames = Framer(LENGTH, RATE, print).feed(samples, [Mark(10 * n, n) for n in range(3)])
    assert np.shares_memory(frames.samples, samples)

import dataclasses
import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gmac_core.errors import InputError
from gmac_core.impairments.capture import Capture
from gmac_core.radio.frontend import FrontEnd, centre_delay
from gmac_core.units import to_db
from support.air import LAYOUT, NETWORK, PERIOD, RATE, chunks, heard, noise, turned

FRAMES = noise(12 * 512, 0.1).reshape(12, 512)
SAMPLES = Capture(NETWORK, RATE).feed(FRAMES)
TIMINGS = pytest.mark.parametrize("start_time", [None, 0.0], ids=["beacon", "clock"])


def numbers(frames):
    return [frame.number for frame in frames]


def error_db(frame):
    """Return the share of a frame that is not what was sent, whatever its gain and phase."""
    sent = FRAMES[frame.number]
    match = abs(np.vdot(sent, frame.chips)) / np.linalg.norm(sent) / np.linalg.norm(frame.chips)
    return to_db(1 - match**2)


@TIMINGS
@pytest.mark.parametrize("rate", [250e3, 312_345.6, 1.6e6])
def test_a_capture_gives_every_frame_back_despite_dc(rate, start_time):
    samples = Capture(NETWORK, rate).feed(FRAMES) + 3 - 2j
    frames = FrontEnd(NETWORK, rate, start_time=start_time).feed(samples)
    assert numbers(frames) == list(range(12))
    assert np.mean([error_db(frame) for frame in frames]) < -24
    place = 11 * LAYOUT.period + LAYOUT.uplink_start + centre_delay(NETWORK, 1000)
    assert frames[-1].position == pytest.approx(place * rate / 125e3, abs=0.2)
    assert frames[-1].time == pytest.approx(place / 125e3, abs=1 / rate)


@TIMINGS
@settings(max_examples=8)
@given(cuts=st.lists(st.integers(0, len(SAMPLES)), max_size=30))
def test_frames_do_not_depend_on_chunk_sizes(start_time, cuts):
    whole = FrontEnd(NETWORK, RATE, start_time=start_time).feed(SAMPLES)
    front_end = FrontEnd(NETWORK, RATE, start_time=start_time)
    pieces = [frame for run in np.split(SAMPLES, sorted(cuts)) for frame in front_end.feed(run)]
    assert np.array_equal([f.chips for f in whole], [f.chips for f in pieces])


def test_a_recording_by_another_radio_is_corrected_by_its_beacon():
    samples = heard(SAMPLES, ppm=-30, hertz=26_000, start=2000.7, snr_db=60)
    frames = FrontEnd(NETWORK, RATE).feed(samples)
    assert numbers(frames) == list(range(1, 12))
    assert max(map(error_db, frames)) < -18


@TIMINGS
@pytest.mark.parametrize("epoch", [0, 1_800_000_000])
def test_an_overflow_costs_only_the_frames_that_it_touches(start_time, epoch):
    front_end = FrontEnd(NETWORK, RATE, start_time=None if start_time is None else epoch)
    resume = 5 * PERIOD + 2001
    frames = front_end.feed(SAMPLES[: 3 * PERIOD + 3000], epoch)
    frames += front_end.feed(SAMPLES[resume:], epoch + resume / Fraction(RATE))
    assert numbers(frames) == [0, 1, 2, *range(6, 12)]
    assert max(map(error_db, frames)) < -18


@pytest.mark.parametrize("time", [-5.0, 1.8e9])
def test_setting_the_radios_clock_does_not_lose_the_beacon(time):
    front_end = FrontEnd(NETWORK, RATE)
    frames = front_end.feed(SAMPLES[: 4 * PERIOD]) + front_end.feed(SAMPLES[4 * PERIOD :], time)
    assert numbers(frames) == list(range(12))


def test_samples_before_the_start_time_are_skipped():
    samples = np.concatenate([noise(5 * PERIOD), SAMPLES])
    frames = FrontEnd(NETWORK, RATE, start_time=7 + 5 * PERIOD / RATE).feed(samples, 7)
    assert numbers(frames) == list(range(12))
    assert max(map(error_db, frames)) < -18


@TIMINGS
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_bad_sample_spoils_one_frame(start_time, bad):
    samples = SAMPLES.copy()
    samples[4 * PERIOD + 2500] = bad
    frames = FrontEnd(NETWORK, RATE, start_time=start_time).feed(samples)
    assert [f.number for f in frames if np.isfinite(f.chips).all()] == [0, 1, 2, 3, *range(5, 12)]


def test_a_strong_neighbour_is_filtered_out():
    samples = SAMPLES + turned(np.full(len(SAMPLES), 3.0), 150e3)
    frames = FrontEnd(NETWORK, RATE, cleaning=False).feed(samples)
    assert np.mean([error_db(frame) for frame in frames]) < -20


@pytest.mark.parametrize("samples", [SAMPLES, noise(len(SAMPLES))], ids=["locked", "searching"])
def test_it_holds_a_bounded_number_of_samples(samples):
    front_end = FrontEnd(NETWORK, RATE)
    for chunk in chunks(samples, 1000):
        front_end.feed(chunk)
        assert front_end._buffer.end - front_end._buffer.start < 2 * PERIOD


def test_the_round_trip_is_centred_as_far_as_the_decoder_pulls_in():
    delays = [centre_delay(NETWORK, metres) for metres in (0, 1000, 5000)]
    assert delays == pytest.approx([0, 0.417, 0.5], abs=1e-3)


@pytest.mark.parametrize(
    ("keys", "text"),
    [
        ({"sample_rate": 125e3}, "2 to 256 times"),
        ({"sample_rate": "fast"}, "not a number"),
        ({"max_range": -1}, "max_range"),
        ({"start_time": np.nan}, "start_time"),
        (
            {"network": dataclasses.replace(NETWORK, channel_uses=1 << 22), "sample_rate": 1e6},
            "limit",
        ),
    ],
)
def test_bad_parameters_are_refused(keys, text):
    with pytest.raises(InputError, match=text):
        FrontEnd(**{"network": NETWORK, "sample_rate": RATE, **keys})


def test_the_front_end_loads_neither_scipy_signal_nor_gnu_radio():
    code = (
        "import sys, gmac_core.radio.frontend; print({'scipy.signal', 'gnuradio'} & {*sys.modules})"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.parametrize("kind", [int, np.int64, np.float32])
def test_a_rate_of_any_number_type_gives_the_same_times(kind):
    samples = Capture(NETWORK, kind(RATE)).feed(FRAMES)
    frames = FrontEnd(NETWORK, kind(RATE)).feed(samples, 1.8e9 + 0.1)
    expected = FrontEnd(NETWORK, RATE).feed(SAMPLES, 1.8e9 + 0.1)
    assert [frame.time for frame in frames] == [frame.time for frame in expected]


@pytest.mark.parametrize(
    ("samples", "time", "start_time", "message"),
    [
        (np.zeros((9, 2), np.int16), None, None, r"int16 of shape \(9, 2\)"),
        (["I", "Q"], None, None, "expected complex numbers"),
        (SAMPLES, float("nan"), None, "time = nan"),
        (SAMPLES, None, 1e308, "start_time = 1e"),
    ],
)
def test_bad_samples_and_times_are_refused(samples, time, start_time, message):
    with pytest.raises(InputError, match=message):
        FrontEnd(NETWORK, RATE, start_time=start_time).feed(samples, time)


@pytest.mark.parametrize(("start_time", "crystal"), [(None, 17e3), (0.0, 0.0)])
@pytest.mark.parametrize("offset", [-160e3, 90e3, 249e3])
def test_a_radio_that_is_tuned_beside_the_signal_gives_every_frame(offset, start_time, crystal):
    samples = turned(SAMPLES, offset + crystal) + 3 - 2j
    front_end = FrontEnd(NETWORK, RATE, start_time=start_time, frequency_offset=offset, live=False)
    frames = front_end.feed(samples)
    assert numbers(frames) == list(range(12))
    assert np.mean([error_db(frame) for frame in frames]) < -24


def test_an_offset_outside_the_band_is_refused():
    with pytest.raises(InputError, match="868,300,000 is outside the ±250,000 Hz"):
        FrontEnd(NETWORK, RATE, frequency_offset=868.3e6)


@pytest.mark.parametrize("lead", [1, PERIOD + 1, 2 * PERIOD - 600, 5 * PERIOD + 77])
def test_a_search_that_is_not_live_loses_no_frame(lead):
    samples = np.r_[noise(lead, 0.01), turned(SAMPLES, -21e3)]
    assert numbers(FrontEnd(NETWORK, RATE, live=False).feed(samples)) == list(range(12))

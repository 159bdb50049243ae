import dataclasses
from fractions import Fraction

import numpy as np
import pytest

from gmac_core.air.period import PeriodLayout
from gmac_core.radio.lock import HOLDOVER, BeaconLock
from gmac_core.radio.resampling import PulseFilter
from gmac_core.radio.sample_buffer import SampleBuffer
from support.air import NETWORK, PERIOD, RATE, beacons, chunks, heard, noise, turned


def follow(*runs, network=NETWORK):
    """Return the periods found in runs of samples, or of (samples, position)."""
    buffer = SampleBuffer(RATE, PulseFilter(4))
    lock, periods = BeaconLock(network, buffer), []
    for run in runs:
        samples, position = run if isinstance(run, tuple) else (run, None)
        buffer.append(samples, None if position is None else position / Fraction(RATE))
        periods += lock.periods()
        buffer.forget(lock.needs_from)
    return periods


@pytest.mark.parametrize(("ppm", "hertz"), [(0, 0), (20, -17_360), (-40, 34_720)])
def test_the_beacon_gives_number_timing_carrier_clock_and_gain(ppm, hertz):
    received = heard(
        beacons(30, first_frame=900), ppm=ppm, hertz=hertz, start=1234.5, gain=1e-3, snr_db=5
    )
    periods = follow(received + 0.01)
    assert [period.frame for period in periods] == list(range(901, 930))
    for period in periods[8:]:
        start = ((period.frame - 900) * PERIOD - 1234.5) * (1 + ppm * 1e-6)
        assert period.start == pytest.approx(start, abs=4 * 0.04)
        assert period.frequency * RATE == pytest.approx(hertz, abs=1.0)
        assert 1e6 * (period.step / 4 - 1) == pytest.approx(ppm, abs=10)
        assert abs(period.heard.gain) == pytest.approx(1e-3, rel=0.1)


def test_timing_error_is_near_the_cramer_rao_bound():
    periods = follow(heard(beacons(120), snr_db=0))
    errors = [(p.heard.centre - p.frame * PERIOD) / 4 - (12 + 287 / 2) for p in periods]
    bound = 1 / (2 * np.pi * 0.294 * np.sqrt(2 * 288))  # the pulse's rms bandwidth is 0.294
    assert len(errors) > 115
    assert 0.8 * bound < np.sqrt(np.mean(np.square(errors))) < 1.3 * bound


def test_periods_do_not_depend_on_chunk_sizes():
    received = heard(beacons(8), hertz=9000, start=500)
    whole, pieces = follow(received), follow(*chunks(received, 777))
    assert len(whole) == 7
    assert [period[:5] for period in whole] == [period[:5] for period in pieces]


@pytest.mark.parametrize(
    "samples",
    [
        noise(20 * PERIOD),
        np.zeros(5 * PERIOD),
        np.full(5 * PERIOD, np.nan),
        turned(np.ones(5 * PERIOD), 5000),
        beacons(12, dataclasses.replace(NETWORK, seed=1)),
        beacons(12).conj(),
    ],
    ids=["noise", "zeros", "nan", "tone", "another network", "swapped I and Q"],
)
def test_nothing_else_gives_a_lock(samples):
    assert follow(samples) == []


def test_a_lost_beacon_is_bridged_briefly_and_found_again():
    sent = beacons(20)
    sent[6 * PERIOD : 14 * PERIOD] = 0
    periods = follow(heard(sent, hertz=-8000, start=100))
    assert [p.frame for p in periods if not p.heard] == list(range(6, 6 + HOLDOVER))
    assert [p.frame for p in periods if p.heard] == [*range(1, 6), *range(14, 20)]


@pytest.mark.parametrize("lost", [5, 1000, PERIOD, 3 * PERIOD + 1500])
@pytest.mark.parametrize("told", [True, False])
def test_lost_samples_cost_no_beacon_that_arrived(lost, told):
    received, cut = heard(beacons(16), hertz=12_000), 5 * PERIOD + 1500
    rest = received[cut + lost :]
    periods = follow(received[:cut], (rest, cut + lost) if told else rest)
    after = [period for period in periods if period.frame > 5 and period.heard]
    assert [period.frame for period in after] == list(range(-(-(cut + lost) // PERIOD), 16))
    assert after[-1].start == pytest.approx(15 * PERIOD - lost * (not told), abs=0.2)


def test_a_restarted_base_station_is_followed_at_once():
    periods = follow(heard(np.concatenate([beacons(5, first_frame=70), beacons(3)])))
    assert [period.frame for period in periods] == [70, 71, 72, 73, 74, 0, 1, 2]


def test_frame_numbers_run_on_past_32_bits():
    periods = follow(beacons(4, first_frame=2**32 - 2))
    assert [period.frame - 2**32 for period in periods] == [-2, -1, 0, 1]


def test_a_carrier_whose_phase_jumps_between_beacons_is_still_measured():
    phases = np.repeat(np.exp(2j * np.pi * np.random.default_rng(1).random(12)), PERIOD)
    periods = follow(heard(beacons(12) * phases, hertz=3000, snr_db=25))
    assert periods[-1].frequency * RATE == pytest.approx(3000, abs=3)


def test_a_long_frame_has_a_longer_beacon_that_holds_a_tenth_of_a_cycle():
    network = dataclasses.replace(NETWORK, channel_uses=16_384)
    received = heard(beacons(8, network), ppm=40, hertz=-30_000, start=9000, snr_db=0)
    last = follow(received, network=network)[-1]
    assert PeriodLayout.of(network).beacon == 1536
    assert last.beacons == 7
    assert abs(last.frequency + 30_000 / RATE) * 4 * 8192 < 0.02

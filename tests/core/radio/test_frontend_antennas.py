import numpy as np
import pytest

from gmac_core.errors import InputError
from gmac_core.impairments.capture import Capture
from gmac_core.radio.frontend import FrontEnd
from gmac_core.units import to_db
from support.air import NETWORK, PERIOD, RATE, beacons, chunks, heard, noise

COUNT = 14
FRAMES = noise(COUNT * 512, 0.1).reshape(COUNT, 512)
SAMPLES = Capture(NETWORK, RATE).feed(FRAMES)
FAULTS = {
    "blank": lambda own: 0 * own,
    "dead": lambda own: noise(len(own), 0.01),
    "nan": lambda own: np.nan * own,
    "noisy": lambda own: own + noise(len(own), 2.0),
    "jammed": lambda own: own + noise(len(own), 1e4),
}


def streams(samples=SAMPLES, gains=(1, -0.1j, 30j), **radio):
    """Return antennas of one radio with a crystal's error, each with its own gain and noise."""
    keys = {"ppm": -30, "hertz": 26_000, "snr_db": 50} | radio
    return np.array([heard(samples, gain=gain, seed=a, **keys) for a, gain in enumerate(gains)])


def received(samples, **keys):
    return FrontEnd(NETWORK, RATE, antennas=len(samples), **keys).feed(samples)


def error_db(frame, antenna):
    sent, chips = FRAMES[frame.number], frame.chips[antenna]
    return to_db(
        1 - (abs(np.vdot(sent, chips)) / np.linalg.norm(sent) / np.linalg.norm(chips)) ** 2
    )


def test_each_antennas_frame_is_what_it_would_give_alone():
    samples = streams(ppm=0, hertz=0)
    together = np.array([frame.chips for frame in received(samples, start_time=0.0)])
    for antenna, own in enumerate(samples):
        alone = FrontEnd(NETWORK, RATE, start_time=0.0).feed(own)
        assert np.array_equal(together[:, antenna], [frame.chips for frame in alone])


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("start", [0, 6 * PERIOD + 500], ids=["from the start", "midway"])
def test_a_broken_first_antenna_costs_no_frame_and_no_accuracy(fault, start):
    samples = streams()
    healthy = received(samples)
    samples[0, start:] = FAULTS[fault](samples[0, start:])
    frames = received(samples)
    assert [frame.number for frame in frames] == list(range(1, COUNT))
    for antenna in 1, 2:
        errors = [max(error_db(frame, antenna) for frame in run) for run in (frames, healthy)]
        assert errors[0] < errors[1] + 1 < -15


def test_antennas_that_fail_in_turn_lose_nothing_in_any_chunks():
    samples = streams()
    working = np.arange(samples.shape[1]) // (3 * PERIOD) % 3
    samples *= working == np.arange(3)[:, None]
    front_end = FrontEnd(NETWORK, RATE, antennas=3)
    frames = [frame for piece in chunks(samples.T, 1000) for frame in front_end.feed(piece.T)]
    assert [frame.number for frame in frames] == list(range(1, COUNT))
    assert np.array_equal([f.chips for f in frames], [f.chips for f in received(samples)])


def test_a_live_search_comes_round_to_the_only_working_antenna():
    late = np.concatenate([np.zeros(3 * PERIOD), beacons(26)])
    numbers = [frame.number for frame in received(streams(late, gains=(0, 0, 1)))]
    assert numbers == list(range(numbers[0], 26))
    assert numbers[0] <= 16


def test_a_missed_beacon_does_not_hand_the_lock_to_a_station_that_another_antenna_hears():
    own, other = beacons(12), np.roll(beacons(12, first_frame=500), PERIOD // 2)
    own[6 * PERIOD : 7 * PERIOD] = 0
    samples = np.array([own, 10 * other]) + noise(2 * len(own), 0.01).reshape(2, -1)
    samples[1, : 3 * PERIOD] = 0
    assert [frame.number for frame in received(samples)] == [*range(6), *range(7, 12)]


@pytest.mark.parametrize("samples", [SAMPLES, np.zeros((3, 9)), np.zeros((9, 2)), [[1], [1, 2]]])
def test_samples_that_do_not_fit_the_antennas_are_refused(samples):
    with pytest.raises(InputError, match="antennas"):
        FrontEnd(NETWORK, RATE, antennas=2).feed(samples)

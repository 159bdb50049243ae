from dataclasses import replace

import pytest
from scipy import stats

from gmac_core import InputError, Network, theory
from gmac_core.simulation import Point, simulate

SMALL = Network(16, 8, 192)


def test_one_device_has_the_error_rate_of_theory():
    orthogonal = Network(1, 8, 512, codebook="constant-envelope")
    counts = simulate(Point(orthogonal, 2.0, frames=8_000, best_guess=True))[0].counts
    low, high = stats.binom.interval(0.999, counts.sent, theory.single_device_error_rate(8, 2.0))
    assert counts.frames == 8_000
    assert low <= counts.errors <= high


def test_counts_do_not_depend_on_the_threads_or_on_other_points():
    points = [Point(SMALL, level, frames=1_500, errors=400) for level in (2, 3, 6)]
    assert simulate(points, threads=5) == [simulate(point, threads=1)[0] for point in points]


def test_another_seed_gives_other_frames():
    first, second = simulate(Point(SMALL, 2, frames=100, seed=seed) for seed in (0, 1))
    assert first.worst_frames != second.worst_frames


def test_point_stops_in_the_first_chunk_that_reaches_its_errors():
    point, seen = Point(SMALL, 2, frames=10**12, errors=2_000, best_guess=True), []
    (stopped,) = simulate(point, progress=seen.extend)
    assert seen[-1] == stopped
    assert 0 < seen[-2].counts.errors < 2_000 <= stopped.counts.errors


def test_failed_frames_lose_every_message_unless_guesses_are_counted():
    point = Point(Network(32, 8, 96), 4, frames=20)
    delivered, guessed = (m.counts for m in simulate([point, replace(point, best_guess=True)]))
    assert delivered.failed_frames == guessed.failed_frames == 20
    assert guessed.errors < delivered.missed == 20 * 32


def test_levels_add_up_and_the_weak_one_is_worse():
    network = replace(SMALL, power_profile=[(10, 0), (6, 4)])
    (measurement,) = simulate(Point(network, 4, frames=600, best_guess=True))
    weak, strong = measurement.levels
    assert (weak.sent, strong.sent) == (6_000, 3_600)
    assert weak.errors + strong.errors == measurement.counts.errors
    assert weak.error_rate > 10 * strong.error_rate


def test_sporadic_network_counts_misses_and_false_alarms():
    network = Network(64, 8, 1024, activity="sporadic", false_alarm=0.01)
    counts = simulate(Point(network, 4, frames=500, active=0.25))[0].counts
    low, high = stats.binom.interval(0.999, 32_000, 0.25)
    assert low <= counts.sent <= high
    assert counts.missed > counts.wrong
    assert 0.005 < counts.false_alarm_rate < 0.02


@pytest.mark.parametrize(
    "channel", [{}, {"max_delay": 0.4, "max_frequency": 0.1}, {"impairments": "typical"}]
)
def test_radio_network_counts_only_the_frames_after_its_warm_up(channel):
    network = Network(8, 8, 1024, channel="radio")
    points = [Point(network, level, frames=30, **channel) for level in (0, 12)]
    weak, strong = (measurement.counts for measurement in simulate(points))
    assert (strong.frames, strong.errors) == (30, 0)
    assert weak.error_rate > 0.05


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"frames": 0}, "frames = 0"),
        ({"errors": -1}, "errors = -1"),
        ({"seed": -1}, "seed = -1"),
        ({"ebn0_db": float("nan")}, "ebn0_db = nan"),
        ({"algorithm": "bsamp"}, "did you mean 'bs-amp'"),
        ({"schedule": "fast"}, "schedule = 'fast'"),
        ({"active": 2}, "active = 2"),
        ({"max_delay": 0.5}, "max_delay needs a network"),
        ({"impairments": "ideal"}, "impairments needs a network"),
    ],
)
def test_bad_setting_is_named(settings, message):
    with pytest.raises(InputError, match=message):
        Point(SMALL, **settings)


def test_two_radio_models_at_once_are_refused():
    with pytest.raises(InputError, match="two channel models"):
        Point(Network(channel="radio"), max_delay=0.5, impairments="typical")


def test_network_in_place_of_a_point_is_refused():
    with pytest.raises(InputError, match="holds a Network"):
        simulate(SMALL)

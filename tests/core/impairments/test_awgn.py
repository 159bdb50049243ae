import numpy as np
import pytest
from scipy import stats

from gmac_core import InputError, Network
from gmac_core.impairments.awgn import Channel, Noise


def noise(seed, stream=0):
    return Noise(seed, stream).fill(np.empty(100_000, np.float32), 1.0)


def test_noise_is_standard_normal_and_independent_between_seeds_and_streams():
    assert stats.kstest(noise(1), "norm").pvalue > 1e-3
    draws = [noise(1), np.roll(noise(1), 1), noise(2), noise(1, 1), noise(0, 1)]
    assert np.abs(np.corrcoef(draws) - np.eye(5)).max() < 4 / np.sqrt(100_000)


@pytest.mark.parametrize(
    ("kind", "settings", "power"),
    [
        (np.float32, {"ebn0_db": 10.0}, 1 / 160),
        (np.complex64, {"ebn0_db": 10.0}, 1 / 80),
        (np.float32, {"noise_power": 3.0}, 3.0),
        (np.complex64, {"noise_power": 3.0}, 3.0),
    ],
)
def test_path_loss_weakens_the_signal_and_not_the_noise(kind, settings, power):
    samples = np.full(100_000, 50, kind)
    arrived = Channel(Network(bits=8), path_loss_db=20, **settings).apply(samples)
    assert np.mean(np.abs(arrived - 5) ** 2) == pytest.approx(power, rel=0.02)


def test_bad_samples_spoil_no_others():
    samples = np.array([1, np.nan, np.inf, 1], np.complex64)
    arrived = Channel(Network(), path_loss_db=1).apply(samples)
    assert np.isfinite(arrived).tolist() == [True, False, False, True]


@pytest.mark.parametrize(
    "settings",
    [
        {"ebn0_db": np.nan},
        {"ebn0_db": -1e4},
        {"noise_power": -1},
        {"seed": -1},
        {"path_loss_db": "9"},
    ],
)
def test_bad_parameter_is_named(settings):
    with pytest.raises(InputError, match=f"^{next(iter(settings))} = "):
        Channel(Network(), **settings)

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gmac_core import Network
from gmac_core.air.pilot import Pilot
from gmac_core.device.power import PathEstimator, PowerControl
from gmac_core.network.model import amplitudes

NETWORK = Network(devices=4, bits=8, channel_uses=512, power_profile=[(3, 0.0), (1, 10.0)])


@given(loss_db=st.floats(-20, 120), max_power_db=st.floats(-20, 100))
def test_device_arrives_at_its_level_less_its_shortfall_and_keeps_its_limit(loss_db, max_power_db):
    setting = PowerControl(NETWORK, max_power_db=max_power_db).setting(10 ** (-loss_db / 20))
    level_db = 20 * np.log10(amplitudes(NETWORK))
    sent_db = level_db + 20 * np.log10(setting.gain)
    np.testing.assert_allclose(sent_db, np.minimum(level_db + loss_db, max_power_db), atol=1e-9)
    np.testing.assert_allclose(sent_db - loss_db, level_db - setting.shortfall_db, atol=1e-9)


def test_device_that_hears_nothing_is_silent_rather_than_at_full_power():
    setting = PowerControl(NETWORK, [0, 3]).setting([0.0, 0.5])
    assert setting.gain.tolist() == [0.0, 2.0]
    assert setting.shortfall_db.tolist() == [np.inf, 0.0]


@pytest.mark.parametrize("phase", [None, 0.0, 2.0])
def test_pilot_measures_the_gain_and_its_own_accuracy_at_any_phase(phase):
    pilot, gain, sigma = Pilot(NETWORK, 40.0), 0.05, 0.2
    noise = np.random.default_rng(0).normal(0, sigma, (2000, 512)).astype(np.float32)
    if phase is None:
        gains, deviations = pilot.measure(gain * pilot.frame + noise)
    else:
        signal = gain * np.exp(1j * phase) * pilot.frame.view(np.complex64)
        gains, deviations = pilot.measure(signal + noise.view(np.complex64))
    assert gains.mean() == pytest.approx(gain, rel=0.005)
    assert gains.std() == pytest.approx(sigma / 100, rel=0.06)
    assert deviations.mean() == pytest.approx(sigma / 100, rel=0.005)


def test_neither_noise_nor_another_networks_pilot_is_heard():
    noise = np.random.default_rng(1).normal(size=(500, 512)).astype(np.float32)
    others = [Pilot(Network(4, 8, 512, seed)).frame for seed in range(1, 50)]
    gains, deviations = Pilot(NETWORK).measure(np.vstack([noise, others]).view(np.complex64))
    assert not PathEstimator().update(gains, deviations[:, None]).any()


def test_averaging_cuts_the_error_of_a_steady_path_to_a_fifth():
    measured = np.random.default_rng(2).normal(1.0, 0.01, (400, 100))
    errors = PathEstimator(100).update(measured, 0.01)[100:] - 1
    assert 0.01 / np.sqrt(31) * 0.9 < errors.std() < 0.01 / 4.5


@pytest.mark.parametrize("later", [0.1, 10.0])
def test_jump_of_the_path_is_followed_at_once(later):
    assert PathEstimator().update([1.0] * 30 + [later], 0.001)[-1, 0] == pytest.approx(later)


@pytest.mark.parametrize("bad", [np.nan, np.inf, 0.0])
def test_bad_measurement_costs_one_frame_and_leaves_the_average_alone(bad):
    gains = PathEstimator().update([1.0, bad, 1.2], 0.1)
    assert gains[:, 0] == pytest.approx([1.0, 0.0, 1.1])

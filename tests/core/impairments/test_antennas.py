import numpy as np
import pytest

from gmac_core import Network
from gmac_core.errors import InputError
from gmac_core.impairments.uplink import channel_for
from gmac_core.units import to_db
from support.radio_frames import radio_network, random_messages

NETWORK = radio_network(1, 512)
MODELS = [{"power_error_db": 0}, {"power_error_db": 0, "max_range": 10}, {"impairments": "ideal"}]


def levels_db(settings, ebn0_db, activity, **levels):
    channel = channel_for(NETWORK, ebn0_db, antennas=3, **settings, **levels)
    frames = channel.frames(random_messages(NETWORK, 40, activity))
    assert (frames.shape, frames.dtype) == ((40, 3, 256), np.complex64)
    return to_db(np.mean(np.abs(frames) ** 2, axis=(0, 2)))


@pytest.mark.parametrize("settings", MODELS)
def test_each_antenna_has_its_own_gain_and_noise(settings):
    signal = levels_db(settings, 60, 1, antenna_gain_db=[0, -6, -np.inf])
    noise = levels_db(settings, 0, 0, antenna_noise_db=[0, 10, -20])
    assert signal[1] - signal[0] == pytest.approx(-6, abs=0.1)
    assert signal[2] - signal[0] < -40
    assert noise - noise[0] == pytest.approx([0, 10, -20], abs=0.25)


@pytest.mark.parametrize("settings", MODELS)
def test_noise_is_independent_between_antennas(settings):
    frames = channel_for(NETWORK, 0, antennas=2, **settings).frames(np.full((40, 1), -1))
    assert abs(np.corrcoef(frames[:, 0].ravel(), frames[:, 1].ravel())[0, 1]) < 0.03


@pytest.mark.parametrize("settings", MODELS)
def test_ebn0_is_for_each_antenna(settings):
    def energy(antennas, activity):
        channel = channel_for(NETWORK, 15, antennas=antennas, **settings)
        return np.mean(np.abs(channel.frames(random_messages(NETWORK, 40, activity))) ** 2)

    assert energy(4, 1) / energy(4, 0) == pytest.approx(1 + 8 * 10**1.5 / 256, rel=0.04)


@pytest.mark.parametrize("settings", MODELS)
@pytest.mark.parametrize(
    ("keys", "text"),
    [
        ({"antennas": 9}, "antennas = 9 is over the limit of 8"),
        ({"antennas": 2, "antenna_gain_db": [0, 0, 0]}, "antenna_gain_db has 3 values"),
        ({"antenna_noise_db": np.nan}, "antenna_noise_db = nan"),
    ],
)
def test_bad_antennas_are_refused(settings, keys, text):
    with pytest.raises(InputError, match=text):
        channel_for(NETWORK, 5, **settings, **keys)


def test_a_coherent_network_has_no_antennas():
    with pytest.raises(InputError, match="antennas needs a network"):
        channel_for(Network(), 5, antennas=2)

import numpy as np
import pytest
from scipy.stats import kstest

from gmac_core import Encoder
from gmac_core.air.pulse import ROLL_OFF, raised_cosine
from gmac_core.errors import InputError
from gmac_core.impairments.chips import ChipChannel
from gmac_core.units import as_complex, to_db
from support.radio_frames import OFFSETS, on_air, radio_network, random_messages


def test_pulse_is_the_textbook_raised_cosine_and_finite_at_its_pole():
    time = np.arange(-8, 8, 0.37)
    textbook = np.sinc(time) * np.cos(np.pi * ROLL_OFF * time) / (1 - (2 * ROLL_OFF * time) ** 2)
    assert raised_cosine(time) == pytest.approx(textbook)
    assert raised_cosine(1 / 0.8, 0.4) == pytest.approx(np.pi / 4 * np.sinc(1 / 0.8))


@pytest.mark.parametrize("roll_off", [0.1, ROLL_OFF, 1.0])
@pytest.mark.parametrize("max_range", [0, 10_000])
def test_frame_is_the_sum_of_each_devices_own_delayed_and_shifted_codeword(roll_off, max_range):
    network = radio_network(6, 200)
    messages, frames, channel = on_air(
        network, 200, 1, power_error_db=0, roll_off=roll_off, max_range=max_range, **OFFSETS
    )
    time = np.arange(100)
    words = as_complex(Encoder(network).codewords(messages[0]))
    waves = [
        raised_cosine(time[:, None] - time - delay, roll_off)
        @ (word * np.exp(2j * np.pi * frequency * time / 100))
        for word, delay, frequency in zip(words, channel.delay, channel.frequency, strict=True)
    ]
    gains, (misfit,), *_ = np.linalg.lstsq(np.transpose(waves), frames[0], rcond=None)
    assert np.abs(gains) == pytest.approx(np.ones(6), abs=2e-3)
    assert misfit < 1e-5


def test_noise_follows_the_ebn0_convention():
    _, frames, _ = on_air(radio_network(), 3, 100, activity=0)
    assert np.mean(np.abs(frames) ** 2) == pytest.approx(1 / (8 * 10**0.3), rel=0.02)


@pytest.mark.parametrize(("redraw", "deviation"), [(True, 2.0), (False, 0.0)])
def test_power_error_is_drawn_for_each_frame_or_once(redraw, deviation):
    _, frames, _ = on_air(radio_network(1, 64), 200, 2000, power_error_db=2, redraw=redraw)
    assert to_db((np.abs(frames) ** 2).sum(axis=1)).std() == pytest.approx(deviation, abs=0.12)


@pytest.mark.parametrize("more", [{}, {"max_range": 5000, "fading": 1, "antennas": 3}])
def test_frames_do_not_depend_on_batches(more):
    network = radio_network(4, 128)
    messages, whole, _ = on_air(network, 5, 6, 0.7, **OFFSETS, **more)
    channel = ChipChannel(network, 5, seed=1, **OFFSETS, **more)
    parts = [channel.frames(part) for part in np.split(messages, [1, 1, 4])]
    assert np.concatenate(parts) == pytest.approx(whole, abs=1e-6)


@pytest.mark.parametrize(
    "name",
    [
        "max_delay",
        "max_frequency",
        "roll_off",
        "power_error_db",
        "max_range",
        "fading",
        "fading_correlation",
        "antennas",
    ],
)
def test_bad_option_is_named(name):
    with pytest.raises(InputError, match=name):
        ChipChannel(radio_network(), 5, **{name: -1})


@pytest.mark.parametrize("messages", [[[1, 2], [3]], 3, random_messages(radio_network(3), 2)])
def test_messages_of_the_wrong_shape_are_refused(messages):
    with pytest.raises(InputError, match="messages"):
        ChipChannel(radio_network(2), 5).frames(messages)


def test_network_may_be_a_path(tmp_path):
    network, path = radio_network(2, 200), tmp_path / "network.toml"
    network.save(path)
    frames = [ChipChannel(given, 8.0).frames([[1, 2]]) for given in (network, path)]
    assert np.array_equal(*frames)


def test_devices_fill_the_disc_from_half_a_chip_early():
    radius = (ChipChannel(radio_network(4000, 64), 5, max_range=10_000).delay + 0.5) / 8.339
    assert kstest(radius**2, "uniform").pvalue > 0.01
    with pytest.raises(InputError, match="past the guard"):
        ChipChannel(radio_network(), 5, max_range=15_000)

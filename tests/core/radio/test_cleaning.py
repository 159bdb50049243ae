import dataclasses

import numpy as np
import pytest
from scipy import signal, stats

from gmac_core import Decoder
from gmac_core.impairments.chips import ChipChannel
from gmac_core.radio.cleaning import clean
from support.air import NETWORK, noise, turned

CHIPS = 512


def tones(count):
    return turned(np.full(count, 30.0), 0.1234, 1) + turned(np.full(count, 5.0), -0.31, 1)


def bursts(count):
    """Frequency-shift keying, 25 dB over the noise, in a fifth of every frame."""
    keys = np.repeat(np.random.default_rng(5).choice([-0.3, 0.3], count // 4), 4)
    return 18 * np.exp(2j * np.pi * keys.cumsum()) * (np.arange(count) % (CHIPS + 7) < 100)


def coloured(count):
    """Noise 20 dB over the floor, in a tenth of the band."""
    return turned(signal.lfilter(*signal.butter(6, 0.1), noise(count, 10, seed=6)), 0.2, 1)


def impulses(count):
    return 200.0 * (np.arange(count) % 300 == 0)


FOREIGN = [tones, bursts, coloured, impulses]


def cleaned(frames):
    return np.array([clean(frame) for frame in frames])


def test_white_frames_pass_unchanged():
    frames = noise(200 * CHIPS).reshape(200, CHIPS)
    assert np.isclose(cleaned(frames), frames, atol=1e-5).all(axis=1).mean() > 0.95


@pytest.mark.parametrize("frame", [np.zeros(CHIPS), np.full(CHIPS, np.nan), noise(20)])
def test_blank_bad_and_tiny_frames_pass_unchanged(frame):
    assert np.array_equal(clean(frame), frame, equal_nan=True)


@pytest.mark.parametrize("foreign", FOREIGN)
def test_foreign_signals_do_not_turn_into_messages(foreign):
    frames = cleaned((noise(300 * CHIPS) + foreign(300 * CHIPS)).reshape(300, CHIPS))
    always = dataclasses.replace(NETWORK, devices=64)
    result = Decoder(always).decode(frames[:40])
    assert not (result.messages[result.ok] >= 0).any()
    result = Decoder(dataclasses.replace(always, activity="sporadic")).decode(frames)
    alarms = np.count_nonzero(result.messages[result.ok] >= 0)
    assert result.ok.mean() > 0.9
    assert alarms <= stats.poisson.ppf(0.999, 300 * 64 * always.false_alarm)


@pytest.mark.parametrize("foreign", FOREIGN)
def test_cleaning_saves_messages_from_under_foreign_signals(foreign):
    messages = np.random.default_rng(0).integers(256, size=(30, 8))
    frames = ChipChannel(NETWORK, 10.0, power_error_db=0).frames(messages)
    frames = frames * np.sqrt(80) + foreign(frames.size).reshape(frames.shape)  # noise of power 1
    assert np.mean(Decoder(NETWORK).decode(frames).messages == messages) < 0.5
    assert np.mean(Decoder(NETWORK).decode(cleaned(frames)).messages == messages) > 0.98

"""What the radio decoder carries from frame to frame."""

import dataclasses
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from gmac_core import Decoder, Encoder
from gmac_core.units import as_complex, from_db
from support.radio_frames import (
    OFFSETS,
    losses,
    noise_frames,
    on_air,
    radio_network,
    random_messages,
)


def frames_by_fft(network, messages, ebn0_db, delay=0.0, frequency=0.0, power_db=0.0):
    """Return frames with circular, ideal delays. The paths broadcast to (n, D)."""
    rng, encoder, chips = np.random.default_rng(3), Encoder(network), network.channel_uses // 2
    words = [encoder.device_codewords(d, messages[:, d]) for d in range(network.devices)]
    delay, frequency, power_db = (np.asarray(x)[..., None] for x in (delay, frequency, power_db))
    spectra = np.fft.fft(as_complex(np.stack(words, axis=1)))
    waves = np.fft.ifft(spectra * np.exp(-2j * np.pi * np.fft.fftfreq(chips) * delay))
    turns = frequency * np.arange(chips) / chips + rng.random((*messages.shape, 1))
    signal = (waves * np.exp(2j * np.pi * turns) * np.sqrt(from_db(power_db))).sum(axis=1)
    noise = as_complex(noise_frames(network, len(messages)))
    return signal + noise / np.sqrt(2 * network.bits * from_db(ebn0_db))


def assert_same(left, right):
    for field in dataclasses.fields(left):
        np.testing.assert_array_equal(getattr(left, field.name), getattr(right, field.name))


@pytest.mark.parametrize("roll_off", [0.0, 0.25, 0.5])
def test_full_load_locks_within_twenty_frames_whatever_the_pulse(roll_off):
    network = radio_network(256, 3072)
    messages, frames, channel = on_air(network, 7, 120, roll_off=roll_off, **OFFSETS)
    result = Decoder(network).decode(frames)
    assert 5e-5 < losses(messages, result)[20:].mean() < 1.5e-3
    assert np.nanmax(np.abs(result.delay[-1] - channel.delay)) < 0.06
    assert np.nanmax(np.abs(result.frequency[-1] - channel.frequency)) < 0.06
    assert result.ebn0_db[20:].mean() > 6.7


@pytest.mark.parametrize("activity", ["always", "sporadic"])
def test_delay_frequency_and_power_are_reported_with_their_signs(activity):
    network = radio_network(5, activity=activity)
    paths = [-0.5, -0.2, 0, 0.3, 0.55], [0.2, -0.1, 0.05, 0, -0.3], np.array([0, 3, -3, 0, 10])
    messages = random_messages(network, 30)
    result = Decoder(network).decode(frames_by_fft(network, messages, 25, *paths))
    assert not losses(messages, result).any()
    assert result.delay[-1] == pytest.approx(paths[0], abs=0.02)
    assert result.frequency[-1] == pytest.approx(paths[1], abs=0.02)
    assert result.power_db[-10:].mean(axis=0) == pytest.approx(paths[2], abs=0.3)


@pytest.mark.parametrize("ebn0_db", [10, 50])
@pytest.mark.parametrize("codebook", ["gaussian", "constant-envelope"])
def test_frequency_may_change_with_every_frame(codebook, ebn0_db):
    network = radio_network(8, codebook=codebook)
    messages = random_messages(network, 100)
    jitter = np.random.default_rng(4).normal(0, 0.08, messages.shape)
    frames = frames_by_fft(network, messages, ebn0_db, np.linspace(-0.42, 0.42, 8), jitter)
    assert not losses(messages, Decoder(network).decode(frames)).any()


def test_drifting_delay_is_followed_past_where_it_could_be_found():
    network = radio_network(4)
    messages = random_messages(network, 200)
    delay = np.linspace(0, 1, 200)[:, None] * [0.9, -0.9, 0, 0.2]
    result = Decoder(network).decode(frames_by_fft(network, messages, 10, delay))
    assert not losses(messages, result).any()
    assert result.delay[-1] == pytest.approx(delay[-1], abs=0.08)


def test_device_that_is_briefly_far_too_strong_drowns_no_other():
    network = radio_network(64)
    messages, power_db = random_messages(network, 30), np.zeros((30, 64))
    power_db[10:20, 5] = 30
    result = Decoder(network).decode(frames_by_fft(network, messages, 10, power_db=power_db))
    assert not losses(messages, result).any()
    assert result.power_db[:, 5] == pytest.approx(power_db[:, 5], abs=2.5)


@pytest.mark.parametrize("activity", ["always", "sporadic"])
def test_junk_between_frames_leaves_the_tracks_as_they_were(activity):
    network = radio_network(activity=activity)
    messages, frames, _ = on_air(network, 10, 21, **OFFSETS)
    foreign = on_air(dataclasses.replace(network, seed=1), 30, 30)[1]
    junk = np.concatenate([as_complex(noise_frames(network, 60)), foreign])
    junk[0, 7], junk[1, 9], junk[2] = np.nan, np.inf, 0
    clean = Decoder(network).decode(frames)
    result = Decoder(network).decode(np.concatenate([frames[:20], junk, frames[20:]]))
    assert not result.ok[20:22].any()
    assert (result.messages[20:23] == -1).all()
    assert result.messages[-1].tolist() == messages[-1].tolist()
    assert result.iterations[-1] <= clean.iterations[-1] + 1
    assert result.delay[-1] == pytest.approx(clean.delay[-1], abs=0.06)


def test_results_do_not_depend_on_batches():
    network = radio_network()
    _, frames, _ = on_air(network, 6, 12, **OFFSETS)
    decoder = Decoder(network)
    parts = [vars(decoder.decode(part)) for part in np.split(frames, [1, 1, 5])]
    whole = Decoder(network).decode(frames)
    names = [name for name, value in parts[0].items() if value is not None]
    joined = {name: np.concatenate([part[name] for part in parts]) for name in names}
    assert_same(dataclasses.replace(whole, **joined), whole)


def test_decoders_on_several_threads_do_not_disturb_one_another():
    network, start = radio_network(), threading.Barrier(3)
    streams = [on_air(network, 6, 30, seed=seed, **OFFSETS)[1] for seed in range(start.parties)]

    def decode_beside_the_others(frames):
        decoder = Decoder(network)
        start.wait(timeout=60)
        return decoder.decode(frames)

    alone = [Decoder(network).decode(frames) for frames in streams]
    with ThreadPoolExecutor(start.parties) as pool:
        together = list(pool.map(decode_beside_the_others, streams))
    for result, expected in zip(together, alone, strict=True):
        assert_same(result, expected)


def test_reset_forgets_the_tracks():
    network = radio_network()
    _, frames, _ = on_air(network, 8, 10, **OFFSETS)
    decoder = Decoder(network)
    first, second = decoder.decode(frames), decoder.decode(frames)
    decoder.reset()
    assert second.iterations[0] < first.iterations[0]
    assert_same(decoder.decode(frames), first)

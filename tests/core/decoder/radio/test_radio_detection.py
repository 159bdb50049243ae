"""Who is heard on a radio channel, how often wrongly, and how sure the decoder is."""

import dataclasses

import numpy as np
import pytest

from gmac_core import Decoder, Network
from gmac_core.errors import InputError
from gmac_core.impairments.chips import ChipChannel
from gmac_core.scoring.traffic import Traffic
from support.radio_frames import OFFSETS, losses, noise_frames, on_air, radio_network

CODEBOOKS = ["gaussian", "constant-envelope"]


def false_alarms(messages, result):
    return (result.messages[messages < 0] >= 0).mean()


@pytest.mark.parametrize("codebook", CODEBOOKS)
def test_full_load_meets_its_target_with_honest_confidences(codebook):
    network = radio_network(256, 3072, codebook=codebook)
    messages, frames, _ = on_air(network, 6.2, 300)
    result = Decoder(network).decode(frames)
    errors = losses(messages, result)
    # One device alone has 2.1e-4 here.
    assert 2e-4 < errors.mean() < 1.5e-3
    expected = (1 - result.confidence).sum()
    assert abs(errors.sum() - expected) < 4 * np.sqrt(expected)
    assert result.ebn0_db.mean() == pytest.approx(6.2 + 0.115, abs=0.1)  # log-normal mean


def test_sporadic_load_meets_its_targets():
    network = radio_network(256, 2048, activity="sporadic")
    messages, frames, _ = on_air(network, 7.5, 1000, activity=0.1)
    result = Decoder(network).decode(frames)
    assert 2e-4 < losses(messages, result).sum() / (messages >= 0).sum() < 1.5e-3
    assert 0.6e-3 < false_alarms(messages, result) < 1.3e-3
    assert np.median(result.confidence[(messages < 0) & (result.messages >= 0)]) < 0.5


@pytest.mark.parametrize("codebook", CODEBOOKS)
@pytest.mark.parametrize("colour", [0, 1])
def test_false_alarms_in_noise_keep_to_the_setting(codebook, colour):
    network = radio_network(64, activity="sporadic", false_alarm=1e-2, codebook=codebook)
    white = noise_frames(network, 400)
    result = Decoder(network).decode(white + colour * np.roll(white, 2, axis=1))
    assert result.ok.all()
    assert (result.messages >= 0).mean() == pytest.approx(1e-2, rel=0.25)  # four deviations


@pytest.mark.parametrize("codebook", CODEBOOKS)
@pytest.mark.parametrize("ebn0_db", [20, 40, 120])
def test_strong_device_of_unknown_delay_raises_no_false_alarms(codebook, ebn0_db):
    network = radio_network(256, 2048, activity="sporadic", codebook=codebook)
    messages, frames, _ = on_air(network, ebn0_db, 80, activity=0.005, **OFFSETS)
    result = Decoder(network).decode(frames)
    assert result.ok.all()
    assert not losses(messages, result).any()
    assert false_alarms(messages, result) < 1e-3


@pytest.mark.parametrize("share", [0.03, 0.5, 0.8])
def test_always_on_network_survives_when_devices_leave_the_air(share):
    network = radio_network(256, 3072)
    decoder = Decoder(network)
    assert decoder.decode(on_air(network, 11, 2)[1]).ok.all()
    messages, frames, _ = on_air(network, 11, 8, activity=share)
    result = decoder.decode(frames)
    assert not losses(messages, result).any()
    assert false_alarms(messages, result) < 5e-3


def test_noise_and_another_network_give_no_messages():
    network = radio_network()
    foreign = on_air(dataclasses.replace(network, seed=1), 20, 100)[1]
    for frames in (noise_frames(network, 100), foreign):
        result = Decoder(network).decode(frames)
        assert not result.ok.any()
        assert (result.messages == -1).all()
        assert np.isnan(result.delay).all()


def test_overload_fails_its_frames_with_bounded_work():
    network = radio_network(256, 1536)
    result = Decoder(network, max_iterations=30).decode(on_air(network, 7, 6)[1])
    assert not result.ok.any()
    assert result.iterations.max() <= 30


@pytest.mark.parametrize("gain", [1e-30, 1e-4, 1e4, 1e30])
def test_input_gain_is_learned(gain):
    network = radio_network()
    messages, frames, _ = on_air(network, 10, 20, power_error_db=0)
    result = Decoder(network).decode(frames * np.float32(gain))
    assert not losses(messages, result).any()
    assert result.gain.mean() == pytest.approx(gain, rel=0.03, abs=0)
    assert result.noise.mean() == pytest.approx(gain**2 / 160, rel=0.05, abs=0)


def test_power_profile_fits_more_devices_than_equal_power():
    rates = []
    for profile in ((), ((160, 0), (96, 5))):
        network = radio_network(256, 1800, power_profile=profile)
        messages, frames, _ = on_air(network, 10, 20)
        rates.append(losses(messages, Decoder(network).decode(frames)).mean())
    assert rates[0] > 0.5
    assert rates[1] < 2e-3


@pytest.mark.parametrize("activity", ["always", "sporadic"])
@pytest.mark.parametrize(("bits", "channel_uses"), [(1, 4), (1, 32), (8, 18), (13, 200)])
def test_smallest_networks_give_finite_results(activity, bits, channel_uses):
    network = radio_network(1, channel_uses, bits=bits, activity=activity)
    messages, frames, _ = on_air(network, 40, 30)
    result = Decoder(network).decode(frames)
    assert np.isfinite([result.confidence[:, 0], result.gain, result.noise]).all()
    heard = result.messages >= 0
    assert np.array_equal(result.messages[heard], messages[heard])
    assert heard.all() or channel_uses < 32


@pytest.mark.parametrize("option", [{"algorithm": "rbs-amp"}, {"schedule": "parallel"}])
def test_what_is_only_for_the_coherent_channel_is_refused(option):
    with pytest.raises(InputError, match="on a radio channel use"):
        Decoder(radio_network(), **option)


def test_strong_levels_do_not_silence_the_weakest_one():
    network = Network(32, 8, 274, channel="radio", power_profile=[(11, 0), (13, 4.6), (8, 7.8)])
    sent = np.random.default_rng(0).integers(0, 256, (1000, 32))
    result = Decoder(network).decode(ChipChannel(network, 10.0, seed=0).frames(sent))
    # State evolution gives 4.7e-3.
    assert 2e-3 < (result.messages != sent)[result.ok].mean() < 8e-3


@pytest.mark.parametrize(
    ("noise_db", "gain_db", "failed"), [(15, 0, [10]), (0, 20, []), (2, 0, [])]
)
def test_a_sporadic_frame_fails_when_its_noise_drowns_the_usual_senders(noise_db, gain_db, failed):
    network = Network(devices=64, channel_uses=1024, channel="radio", activity="sporadic")
    messages = Traffic(network, senders=8).messages(0, 20)
    frames = ChipChannel(network, 10).frames(messages)
    frames[10] = ChipChannel(network, 10 - noise_db, seed=1).frames(messages[10:11])[0]
    frames[10] *= 10 ** (gain_db / 20)
    assert np.flatnonzero(~Decoder(network).decode(frames).ok).tolist() == failed


def test_a_sporadic_crowd_that_collapses_is_not_taken_for_silence():
    network = Network(devices=128, channel_uses=700, channel="radio", activity="sporadic")
    messages = Traffic(network, senders=40).messages(0, 40)
    messages[9::10] = Traffic(network, senders=128).messages(0, 4)
    result = Decoder(network).decode(ChipChannel(network, 10).frames(messages))
    assert np.flatnonzero(~result.ok).tolist() == [9, 19, 29, 39]

"""What `Decoder` promises on a coherent channel."""

import numpy as np
import pytest
from scipy import stats

from gmac_core import Decoder, Encoder, InputError, Network
from gmac_core.units import as_complex
from support.coherent import assert_near_single_device_limit, error_rate, received

NETWORK = Network()
SPORADIC = Network(activity="sporadic")
ENGINES = ["tuned", "reference"]


@pytest.fixture(scope="module")
def rated():
    messages, frames = received(NETWORK, 4.0, 2000, seed=2)
    return messages, frames, Decoder(NETWORK).decode(frames)


@pytest.mark.parametrize("gain", [1e-4, 1.0, 1e4])
def test_rate_one_at_4_db_is_within_a_tenth_of_a_db_of_one_device_alone(rated, gain):
    messages, frames, _ = rated
    result = Decoder(NETWORK).decode(frames * gain)
    lost = (result.messages != messages) | ~result.ok[:, None]
    assert_near_single_device_limit(NETWORK, 4.0, lost)
    assert result.gain.mean() == pytest.approx(gain, rel=0.01)
    assert result.noise.mean() == pytest.approx(gain**2 / (16 * 10**0.4), rel=0.02)
    assert result.ebn0_db.mean() == pytest.approx(4.0, abs=0.1)


@pytest.mark.parametrize(("low", "high"), [(0.0, 0.7), (0.7, 0.95), (0.95, 0.999), (0.999, 1.0)])
def test_confidences_are_calibrated(rated, low, high):
    messages, _, result = rated
    chosen = (low < result.confidence) & (result.confidence <= high)
    expected = (1 - result.confidence[chosen].astype(float)).sum()
    least, most = stats.poisson.interval(0.9999, expected)
    assert least <= (result.messages != messages)[chosen].sum() <= most


@pytest.mark.long
def test_skipping_devices_leaves_no_error_floor():
    messages, frames = received(NETWORK, 8.0, 4000)
    assert error_rate(messages, Decoder(NETWORK).decode(frames)) == 0


@pytest.mark.parametrize("engine", ENGINES)
def test_noiseless_frames_decode_with_probabilities_of_at_most_one(engine):
    messages, frames = received(NETWORK, 300.0, 4)
    result = Decoder(NETWORK, engine=engine).decode(frames)
    assert error_rate(messages, result) == 0
    assert 0.999 < result.confidence.min() <= result.confidence.max() <= 1


@pytest.mark.parametrize("network", [NETWORK, Network(3, 8, 64), Network(40, 4, 400)])
def test_noise_and_other_networks_give_no_messages(network):
    other = Network(network.devices, network.bits, network.channel_uses, seed=1)
    for activity in (0.0, 1.0):
        _, frames = received(other, 10.0, 200, activity=activity)
        assert not Decoder(network).decode(frames).ok.any()


@pytest.mark.parametrize("codebook", ["gaussian", "constant-envelope"])
@pytest.mark.parametrize("channel", ["coherent", "radio"])
def test_an_inverted_spectrum_gives_no_messages(codebook, channel):
    network = Network(64, codebook=codebook, channel=channel)
    samples = as_complex(received(network, 10.0, 5)[1])
    assert Decoder(network).decode(samples).ok.all()
    for wrong in (samples.conj(), 1j * samples.conj()):
        assert not Decoder(network).decode(wrong).ok.any()


@pytest.mark.parametrize("activity", ["always", "sporadic"])
@pytest.mark.parametrize("seed", [0, 5], ids=["own", "foreign"])
def test_one_strong_constant_envelope_device_raises_no_false_alarms(activity, seed):
    network = Network(codebook="constant-envelope", activity=activity)
    messages = np.full((50, 256), -1)
    messages[:, 0] = np.arange(50)
    frames = Encoder(Network(codebook="constant-envelope", seed=seed)).frames(messages)
    result = Decoder(network).decode(frames + received(network, 35.0, 50, activity=0.0)[1])
    delivered = np.where(result.ok[:, None], result.messages, -1)
    assert (delivered[:, 1:] >= 0).mean() < 1.5e-3
    assert (delivered[:, 0] == messages[:, 0]).mean() == (seed == 0)


def test_a_crowded_sporadic_network_decodes():
    network = Network(4096, 8, 1400, activity="sporadic")
    messages, frames = received(network, 10.0, 10, activity=0.02)
    assert error_rate(messages, Decoder(network).decode(frames)) == 0


def test_overloaded_frames_are_flagged_after_bounded_work():
    network = Network(channel_uses=1024)
    result = Decoder(network).decode(received(network, 4.0, 50)[1])
    assert not result.ok.any()
    assert result.iterations.mean() < 16


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("bad", [np.nan, np.inf, 1e300])
def test_a_bad_sample_loses_only_its_frame(engine, bad):
    messages, frames = received(NETWORK, 8.0, 3)
    frames = frames.astype(float)
    frames[1, 77] = bad
    result = Decoder(NETWORK, engine=engine).decode(frames)
    assert result.ok.tolist() == [True, False, True]
    assert result.messages.tolist() == [messages[0].tolist(), [-1] * 256, messages[2].tolist()]


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(("network", "ok"), [(NETWORK, False), (SPORADIC, True)])
def test_a_blank_frame_has_no_messages(engine, network, ok):
    result = Decoder(network, engine=engine).decode(np.zeros(2048))
    assert (result.ok.tolist(), result.messages.max()) == ([ok], -1)
    assert result.confidence.min() == 1


@pytest.mark.parametrize("network", [NETWORK, SPORADIC], ids=["always", "sporadic"])
@pytest.mark.parametrize("ebn0_db", [10.0, 300.0])
@pytest.mark.parametrize("sending", [1, 8, 128, 240])
def test_any_number_of_devices_may_be_silent(network, ebn0_db, sending):
    messages = np.random.default_rng(sending).integers(0, 256, (20, 256))
    messages[:, sending:] = -1
    _, noise = received(network, ebn0_db, 20, activity=0.0)
    result = Decoder(network).decode(Encoder(network).frames(messages) + noise)
    assert result.ok.all()
    np.testing.assert_array_equal(result.messages, messages)


@pytest.mark.parametrize("activity", [0.0, 0.1, 0.5])
def test_sporadic_false_alarms_keep_to_the_setting(activity):
    messages, frames = received(SPORADIC, 7.0, 400, activity=activity)
    result = Decoder(SPORADIC).decode(frames)
    alarms = (result.messages >= 0)[messages < 0]
    assert result.ok.all()
    assert 4e-4 < alarms.mean() < 1.5e-3
    assert (result.messages != messages)[messages >= 0].sum() <= 1


def test_a_power_profile_decodes_past_the_limit_of_equal_power():
    shaped = Network(channel_uses=1024, power_profile=[(100, 0), (60, 4.8), (32, 7.4), (64, 10.4)])
    rates = []
    for network in (shaped, Network(channel_uses=1024)):
        messages, frames = received(network, 10.0, 200)
        rates.append(error_rate(messages, Decoder(network).decode(frames)))
    assert rates[0] < 2e-3 < 0.9 < rates[1]


def test_sixteen_thousand_devices_decode():
    network = Network(16384, 8, 131072)
    messages, frames = received(network, 4.0, 4)
    assert 3e-4 < error_rate(messages, Decoder(network).decode(frames)) < 1.2e-3


def test_complex_frames_pair_up_the_real_ones(rated):
    _, frames, result = rated
    decoded = Decoder(NETWORK).decode(as_complex(frames[:5]).astype(complex))
    np.testing.assert_array_equal(decoded.confidence, result.confidence[:5])


def test_input_is_left_alone_whatever_its_layout():
    messages = np.arange(256)
    frame = Encoder(NETWORK).codewords(messages).sum(axis=0)
    frame.flags.writeable = False
    for frames in (frame, np.asfortranarray([frame, frame]), (frame * 9000).astype(">i2")):
        assert (Decoder(NETWORK).decode(frames).messages == messages).all()


@pytest.mark.parametrize("engine", ENGINES)
def test_no_frames_give_an_empty_result(engine):
    result = Decoder(NETWORK, engine=engine).decode(np.zeros((0, 2048)))
    assert (result.messages.shape, result.ok.shape) == ((0, 256), (0,))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: Decoder(NETWORK).decode(np.zeros((2, 1024))), r"have shape \(n, 2048\)"),
        (lambda: Decoder(NETWORK).decode(np.zeros((2, 2048), complex)), r"\(n, 1024\)"),
        (lambda: Decoder(NETWORK).decode([["a"] * 2048]), "expected real or complex"),
        (lambda: Decoder(NETWORK, "bsamp"), "did you mean 'bs-amp'"),
        (lambda: Decoder(NETWORK, threads=0), "threads = 0"),
        (lambda: Decoder(Network(codebook="iid"), engine="tuned"), "use engine = 'reference'"),
        (lambda: Decoder(Network(6000, 16, 60000), engine="reference"), "over the memory limit"),
        (lambda: Decoder(256), "neither a Network nor the path"),
    ],
)
def test_bad_arguments_are_named(call, cause):
    with pytest.raises(InputError, match=cause):
        call()

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from gmac_core import Encoder, InputError, Network
from gmac_core.codebook.operator import codebook_of
from gmac_core.units import as_complex

CODEBOOKS = ["gaussian", "iid", "constant-envelope"]


def random_messages(network, *shape):
    return np.random.default_rng(0).integers(0, 1 << network.bits, (*shape, network.devices))


@pytest.mark.parametrize("codebook", ["gaussian", "iid"])
def test_codewords_are_gaussian_with_unit_energy(codebook):
    network = Network(codebook=codebook)
    words = Encoder(network).codewords(random_messages(network))
    assert (words.shape, words.dtype) == ((256, 2048), np.float32)
    np.testing.assert_allclose((words**2).sum(axis=1), 1, rtol=1e-5)
    # Every fourth device has a scrambler of its own. 0.006 is the 1e-4 level for 131,072 draws.
    assert stats.kstest(words[::4].ravel() * 2048**0.5, "norm").statistic < 0.006


def test_devices_correlate_like_independent_codewords():
    words = Encoder(Network()).codewords(np.full(256, 5))
    products = (words @ words.T)[np.triu_indices(256, 1)]
    assert products.var() * 2048 == pytest.approx(1, abs=0.06)


@pytest.mark.parametrize("channel", ["coherent", "radio"])
def test_constant_envelope_chips_turn_a_quarter_at_a_time(channel):
    network = Network(codebook="constant-envelope", channel=channel)
    chips = as_complex(Encoder(network).codewords(random_messages(network))) * 32
    np.testing.assert_allclose(np.abs(chips), 1, rtol=1e-6)
    np.testing.assert_allclose((chips[:, 1:] / chips[:, :-1]).real, 0, atol=1e-6)


def test_power_profile_sets_levels_with_a_mean_energy_of_one():
    network = Network(devices=4, power_profile=[(3, 0), (1, 10)])
    energies = (Encoder(network).codewords([1, 2, 3, 4]) ** 2).sum(axis=1)
    np.testing.assert_allclose(energies, np.array([1, 1, 1, 10]) * 4 / 13, rtol=1e-5)


@pytest.mark.parametrize("codebook", CODEBOOKS)
def test_adding_devices_keeps_the_codewords_of_the_others(codebook):
    small, large = (Encoder(Network(count, codebook=codebook)) for count in (7, 300))
    np.testing.assert_array_equal(small.device_codewords(6, [9]), large.device_codewords(6, [9]))


@pytest.mark.parametrize("bits", range(1, 13))
def test_the_shortest_frame_still_has_distinct_codewords(bits):
    network = Network(devices=3, bits=bits, channel_uses=bits + 1)
    words = Encoder(network).device_codewords(2, np.arange(1 << bits))
    assert len(np.unique(np.vstack([words, -words]), axis=0)) == 2 << bits


@given(
    devices=st.integers(1, 20),
    bits=st.integers(1, 10),
    chips=st.integers(11, 2200),
    codebook=st.sampled_from(CODEBOOKS),
    channel=st.sampled_from(["coherent", "radio"]),
)
def test_frames_are_the_sum_of_the_codewords(devices, bits, chips, codebook, channel):
    profile = [(1, 3.0), (devices - 1, 0.0)] if devices > 1 else []
    encoder = Encoder(Network(devices, bits, 2 * chips, 5, codebook, profile, channel))
    rng = np.random.default_rng(chips)
    messages = rng.integers(-1, 1 << bits, (2, devices))
    gains = rng.normal(size=devices) + 1j * rng.normal(size=devices)
    expected = [gains @ as_complex(encoder.codewords(row)) for row in messages]
    np.testing.assert_allclose(as_complex(encoder.frames(messages, gains)), expected, atol=2e-5)


@given(bits=st.integers(1, 6), chips=st.integers(7, 1200), codebook=st.sampled_from(CODEBOOKS))
def test_the_operator_is_the_matrix_of_codewords(bits, chips, codebook):
    book = codebook_of(Network(11, bits, 2 * chips, codebook=codebook))
    devices, rng = range(4, 11), np.random.default_rng(chips)
    matrix = np.array([book.words(device, np.arange(1 << bits)) for device in devices])
    weights, frames = rng.normal(size=(2, 7, 1 << bits)), rng.normal(size=(2, 2 * chips))
    forward, adjoint = np.einsum("ndb,dbm->nm", weights, matrix), np.inner(frames, matrix)
    np.testing.assert_allclose(book.forward(weights, devices), forward, atol=1e-4)
    np.testing.assert_allclose(book.adjoint(frames, devices), adjoint, atol=1e-4)


def test_silence_is_a_row_of_zeros():
    words = Encoder(Network(devices=2)).codewords([-1, 0])
    assert words.any(axis=1).tolist() == [False, True]


@pytest.mark.parametrize(
    ("messages", "cause"),
    [
        ([0, 256], "message = 256 is over the limit of 255"),
        ([0, -2], "message = -2 is under"),
        ([0, 1, 2], r"shape \(3,\)"),
        ([0.5, 1], "expected integers"),
        ([[0], [1, 2]], "unequal length"),
    ],
)
def test_bad_messages_are_named(messages, cause):
    with pytest.raises(InputError, match=cause):
        Encoder(Network(devices=2)).codewords(messages)


@pytest.mark.parametrize("gains", [None, [1, 2, 3]])
def test_bad_gains_are_named(gains):
    with pytest.raises(InputError, match="gains"):
        Encoder(Network(devices=2)).frames([[0, 1]], gains)


def test_an_array_past_the_memory_limit_is_refused():
    with pytest.raises(InputError, match=r"memory limit.*Encoder\.frames"):
        Encoder(Network(65536, 4, 262144)).codewords(np.zeros(65536, int))

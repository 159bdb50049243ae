import numpy as np
import pytest
from scipy import optimize, stats

from gmac_core import Decoder, Encoder, Network
from gmac_core.decoder.coherent.algorithms import (
    ALGORITHMS,
    Sections,
    minimax_threshold,
    relaxed_block_sparse,
    section_posterior,
)
from gmac_core.impairments.awgn import Channel
from gmac_core.network.model import CODEBOOKS
from gmac_core.scoring.traffic import Traffic

BASELINES = ["rbs-amp", "soft-threshold", "soft-sic"]


def received(network, ebn0_db, frames, activity=None):
    sent = Traffic(network, activity=activity, seed=1).messages(0, frames)
    return sent, Channel(network, ebn0_db, seed=2).apply(Encoder(network).frames(sent))


def sections(observed, variance=0.09, amplitude=1.2):
    values = [np.full((1, 1, 1), value) for value in (variance, amplitude, 0.999)]
    return Sections(observed, *values, section_posterior(observed, *values)[0])


def test_relaxed_denoiser_is_the_papers_equation_12():
    observed = np.linspace(-1, 2, 16).reshape(1, 1, 16)
    p, ratio = 0.999 / 16, np.exp((2 * observed * 1.2 - 1.2**2) / (2 * 0.09))
    estimate, _ = relaxed_block_sparse(sections(observed))
    np.testing.assert_allclose(estimate, 1.2 * p * ratio / (p * ratio + 1 - p), rtol=1e-4)


@pytest.mark.parametrize("name", ["bs-amp", "rbs-amp", "soft-threshold"])
def test_divergence_is_the_sum_of_the_derivatives(name):
    denoise, delta = ALGORITHMS[name].denoise, 1e-4
    observed = np.random.default_rng(0).normal(0.2, 0.3, (1, 1, 16))
    slopes = [
        denoise(sections(observed + nudge))[0] - denoise(sections(observed - nudge))[0]
        for nudge in delta * np.eye(16)
    ]
    numeric = np.trace(np.reshape(slopes, (16, 16))) / (2 * delta)
    assert denoise(sections(observed))[1][0] == pytest.approx(numeric, rel=0.01)


@pytest.mark.parametrize("sparsity", [1 / 2, 1 / 16, 1 / 256, 1 / 65536])
def test_threshold_minimises_the_worst_case_error(sparsity):
    def error(alpha):
        absent = stats.norm.expect(lambda z: (z - alpha) ** 2, lb=alpha)
        return sparsity * (1 + alpha**2) + (1 - sparsity) * absent

    best = optimize.minimize_scalar(error, bounds=(0, 6), method="bounded").x
    assert minimax_threshold(sparsity) == pytest.approx(best, abs=1e-3)


@pytest.mark.parametrize("codebook", CODEBOOKS)
@pytest.mark.parametrize("name", BASELINES)
def test_baseline_decodes_every_codebook_and_learns_gain_and_noise(name, codebook):
    network = Network(32, 6, 384, codebook=codebook, power_profile=[(16, 0), (16, 2)])
    sent, frames = received(network, 11, 20)
    result = Decoder(network, name).decode(1e3 * frames)
    np.testing.assert_array_equal(result.messages, sent)
    assert result.ok.all()
    assert result.gain.mean() == pytest.approx(1e3, rel=0.03)
    assert result.ebn0_db.mean() == pytest.approx(11, abs=0.5)


@pytest.mark.parametrize("name", BASELINES)
def test_baseline_finds_the_senders_of_a_sporadic_network(name):
    network = Network(64, 6, 384, activity="sporadic", false_alarm=1e-6)
    sent, frames = received(network, 12, 20)
    np.testing.assert_array_equal(Decoder(network, name).decode(frames).messages, sent)


@pytest.mark.parametrize("name", BASELINES)
def test_baseline_flags_noise(name):
    network = Network(16, 6, 128)
    _, frames = received(network, 4, 100, activity=0)
    assert not Decoder(network, name).decode(frames).ok.any()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("schedule", ["serial", "parallel"])
@pytest.mark.parametrize("name", BASELINES)
def test_hopeless_overload_is_flagged_and_stays_finite(name, schedule):
    network = Network(256, 8, 9)
    result = Decoder(network, name, schedule=schedule).decode(received(network, 10, 2)[1])
    assert not result.ok.any()
    assert np.isfinite(result.confidence).all()


def test_soft_sic_keeps_its_gain_at_full_load():
    network = Network(channel_uses=1920)
    sent, frames = received(network, 8, 4)
    np.testing.assert_array_equal(Decoder(network, "soft-sic").decode(frames).messages, sent)

import numpy as np
import pytest

from gmac_core import Encoder, InputError, Network, theory, units
from gmac_core.decoder.coherent.algorithms import ALGORITHMS
from gmac_core.decoder.coherent.solver import ReferenceSolver

VARIANTS = ["bs-amp", "rbs-amp", "soft-threshold"]
PROFILE = [(160, 0.0), (96, 4.7)]


@pytest.mark.parametrize(
    ("algorithm", "rates"), [("bs-amp", [1.20, 1.34, 1.48]), ("rbs-amp", [0.85, 1.19, 1.34])]
)
def test_highest_rates_have_their_reference_values(algorithm, rates):
    found = [theory.max_rate(algorithm, 8, ebn0_db, 1.5e-3) for ebn0_db in (4, 6, 10)]
    assert found == pytest.approx(rates, rel=0.005)


@pytest.mark.parametrize("algorithm", VARIANTS)
@pytest.mark.parametrize("profile", [(), PROFILE])
@pytest.mark.long
def test_state_evolution_follows_the_decoder(algorithm, profile):
    network = Network(256, 6, 2048, codebook="iid", power_profile=profile)
    random = np.random.default_rng(1)
    frames = Encoder(network).frames(random.integers(0, 64, (64, 256)))
    frames += random.normal(0, units.noise_variance(6, 6.0) ** 0.5, frames.shape)
    measured = ReferenceSolver(network, ALGORITHMS[algorithm], "parallel").trace(frames, 8)
    predicted = theory.state_evolution(network, 6.0, algorithm=algorithm, iterations=8)
    assert measured.mean(axis=0) == pytest.approx(predicted, rel=0.05)


@pytest.mark.parametrize("algorithm", VARIANTS)
@pytest.mark.parametrize("profile", [(), PROFILE])
def test_state_evolution_meets_the_target_just_under_the_highest_rate_only(algorithm, profile):
    def error_rate(rate):
        network = Network(channel_uses=round(2048 / rate), power_profile=profile)
        efficiency = theory.multiuser_efficiency(network, 7, algorithm=algorithm, iterations=300)
        counts, levels = np.transpose(profile or [(256, 0.0)])
        levels += 7 + units.to_db(efficiency[-1] * 256 / (counts @ units.from_db(levels)))
        return counts @ [theory.single_device_error_rate(8, level) for level in levels] / 256

    highest = theory.max_rate(algorithm, 8, 7, 1.5e-3, power_profile=profile)
    assert error_rate(0.995 * highest) < 1.5e-3 < error_rate(1.005 * highest)


def test_efficiency_rises_from_the_matched_filters_to_one():
    efficiency = theory.multiuser_efficiency(Network(), 6.0, iterations=12)
    assert efficiency.shape == (13,)
    assert efficiency[0] == pytest.approx(1 / (1 + 2 * 10**0.6))
    assert np.diff(efficiency).min() > -1e-12
    assert 0.9999 < efficiency[-1] <= 1


def test_an_overloaded_soft_threshold_diverges_without_warnings():
    network = Network(channel_uses=16)
    with np.errstate(all="raise", under="ignore"):
        efficiency = theory.multiuser_efficiency(
            network, 6, algorithm="soft-threshold", iterations=900
        )
    assert efficiency[-1] == 0


@pytest.mark.parametrize("bits", [1, 4, 16])
def test_the_variants_and_the_converse_keep_their_order(bits):
    rates = [theory.max_rate(algorithm, bits, 11) for algorithm in VARIANTS]
    assert theory.converse_rate(bits, 11) > rates[0] > rates[1] > rates[2] > 0


def test_the_highest_rate_is_zero_below_what_one_device_needs():
    assert theory.max_rate("bs-amp", 8, 3.62) == 0 < theory.max_rate("bs-amp", 8, 3.64)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: theory.max_rate("soft-sic"), "no state evolution.*gmac simulate"),
        (lambda: theory.max_rate("bsamp"), "did you mean 'bs-amp'"),
        (lambda: theory.max_rate(power_profile=[1, 2]), "power_profile is not a list"),
        (lambda: theory.max_rate(power_profile=[(0, 1)]), "power_profile count = 0"),
        (lambda: theory.state_evolution(Network(channel="radio"), 6), "channel = 'radio'"),
        (lambda: theory.state_evolution(Network(), 6, iterations=-1), "iterations = -1"),
    ],
)
def test_what_has_no_answer_is_explained(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_profile_may_be_an_iterator():
    rates = [
        theory.max_rate(ebn0_db=8, power_profile=profile)
        for profile in ([(5, 0), (5, 3)], zip((5, 5), (0, 3), strict=True), ())
    ]
    assert rates[0] == rates[1] > rates[2]

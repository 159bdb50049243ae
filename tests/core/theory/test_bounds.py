import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from gmac_core import InputError, theory


@pytest.mark.parametrize("ebn0_db", [-10, 0, 6, 12, 20])
def test_one_bit_is_binary_orthogonal_signalling(ebn0_db):
    expected = stats.norm.sf(10 ** (ebn0_db / 20))
    assert theory.single_device_error_rate(1, ebn0_db) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(("bits", "ebn0_db"), [(2, 3), (8, 0), (8, 4), (8, 8), (16, 2)])
def test_single_device_agrees_with_an_integral_over_the_best_rival(bits, ebn0_db):
    amplitude, rivals = math.sqrt(2 * bits * 10 ** (ebn0_db / 10)), 2**bits - 1

    def beaten_at(x):
        density = rivals * stats.norm.pdf(x) * stats.norm.cdf(x) ** (rivals - 1)
        return density * stats.norm.cdf(x - amplitude)

    expected, _ = integrate.quad(beaten_at, -8, 14, epsabs=0, points=[amplitude / 2])
    assert theory.single_device_error_rate(bits, ebn0_db) == pytest.approx(expected, rel=1e-6)


@given(st.integers(1, 16), st.floats(-100, 10))
def test_single_device_lies_between_one_rival_and_the_union_bound(bits, ebn0_db):
    pairwise = stats.norm.sf(math.sqrt(bits * 10 ** (ebn0_db / 10)))
    rate = theory.single_device_error_rate(bits, ebn0_db)
    assert 0.999 * pairwise <= rate <= 1.001 * min((2**bits - 1) * pairwise, 1 - 2**-bits)


@pytest.mark.parametrize(("ebn0_db", "rate"), [(4, 1.59), (6, 2.07), (10, 2.97)])
def test_converse_has_its_reference_values(ebn0_db, rate):
    assert theory.converse_rate(8, ebn0_db, 1.5e-3) == pytest.approx(rate, abs=0.005)


@pytest.mark.parametrize(("bits", "ebn0_db", "error"), [(1, 9, 0.01), (8, 5, 1e-3), (16, 30, 0.1)])
def test_converse_inverts_the_bound_on_ebn0(bits, ebn0_db, error):
    rate = theory.converse_rate(bits, ebn0_db, error)
    entropy = stats.entropy([error, 1 - error], base=2)
    information = rate / bits * (bits - error * np.log2(2**bits - 1) - entropy)
    assert (4**information - 1) / (2 * rate) == pytest.approx(10 ** (ebn0_db / 10))


def test_converse_is_zero_below_what_one_device_needs():
    least = 10 * math.log10((stats.norm.isf(1 / 256) - stats.norm.isf(1 - 1.5e-3)) ** 2 / 16)
    assert theory.converse_rate(8, least - 0.01) == 0 < theory.converse_rate(8, least + 0.01)


@pytest.mark.parametrize(
    ("key", "value"), [("bits", 0), ("bits", 17), ("ebn0_db", math.nan), ("error_rate", 0)]
)
def test_a_bad_argument_is_named(key, value):
    with pytest.raises(InputError, match=f"^{key} = "):
        theory.converse_rate(**{key: value})


def test_packet_bound_lies_under_orthogonal_codewords_and_falls_toward_shannons_limit():
    assert 0.01 < theory.packet_loss_bound(1, 2.0) / theory.single_device_error_rate(8, 2.0) < 1
    assert theory.packet_loss_bound(200, -1.7) > 0.5 > theory.packet_loss_bound(200, -1.5)
    # Q⁻¹(2⁻¹²⁸) = 13.056 and Q⁻¹(0.001) = 3.090, which add up to √(256·1.0183).
    assert theory.packet_loss_bound(16, 0.079) == pytest.approx(1e-3, rel=0.02)

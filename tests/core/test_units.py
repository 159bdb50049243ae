from fractions import Fraction

from hypothesis import example, given
from hypothesis import strategies as st

from gmac_core.units import split_time


@given(st.fractions(0, 2**63))
@example(1_800_000_000 - Fraction(1, 10**20))
def test_a_split_time_has_a_fraction_under_one_and_loses_under_a_femtosecond(time):
    seconds, fraction = split_time(time)
    assert 0 <= fraction < 1
    assert abs(seconds + Fraction(fraction) - time) < 1e-15

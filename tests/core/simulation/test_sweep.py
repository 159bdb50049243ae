from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gmac_core import InputError
from gmac_core.simulation.sweep import MAX_POINTS, numbers


@pytest.mark.parametrize(
    ("texts", "values"),
    [
        (["4"], [4]),
        (["3, 4", "-1"], [3, 4, -1]),
        (["3:5"], [3, 4, 5]),
        (["0:0.3:0.1"], [0, 0.1, 0.2, 0.3]),
        (["6:3:-2"], [6, 4]),
        (["1:2,2:3"], [1, 2, 3]),
    ],
)
def test_list_is_read(texts, values):
    assert numbers("ebn0", texts) == values


@pytest.mark.parametrize(
    "text", ["", "x", "5:3", "1:2:0", "1:2:3:4", "0:1e99", "0:inf", "0:nan", "0:1:inf", "sNaN"]
)
def test_bad_list_is_refused(text):
    with pytest.raises(InputError, match=f"ebn0 = '{text}'"):
        numbers("ebn0", [text])


@given(st.text("0123456789:.-e", max_size=20))
def test_any_text_gives_a_short_list_or_our_error(text):
    with suppress(InputError):
        assert 0 < len(numbers("ebn0", [text])) <= MAX_POINTS + 1

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gmac_core.impairments.capture import Capture
from gmac_core.radio import survey
from gmac_core.radio.survey import find_carrier
from support.air import NETWORK, PERIOD, RATE, beacons, chunks, heard, noise, turned


@settings(max_examples=25)
@given(
    rate=st.sampled_from([250e3, 312_345.6, 1e6, 2.4e6]),
    share=st.floats(-0.49, 0.49),
    lead=st.integers(0, 60_000),
    uplink=st.sampled_from([0.0, 0.5, 2.0]),
)
def test_the_carrier_is_found_anywhere_in_the_band_and_in_the_stream(rate, share, lead, uplink):
    sent = Capture(NETWORK, rate).feed(noise(2 * 512, uplink).reshape(2, 512))
    samples = np.r_[np.zeros(lead), turned(sent, share * rate, rate)]
    samples += noise(len(samples), 0.1) + 0.3
    found = find_carrier(NETWORK, rate, chunks(samples, 9999))
    assert found == pytest.approx(share * rate, abs=100)


def test_a_beacon_as_weak_as_the_noise_is_found_beside_a_far_stronger_signal():
    samples = heard(np.r_[np.zeros(9 * PERIOD), beacons(6)], hertz=130e3, snr_db=0)
    samples += turned(
        30 * np.convolve(noise(len(samples), seed=1), np.hanning(40), "same") / 4, -1e5
    )
    assert find_carrier(NETWORK, RATE, [samples]) == pytest.approx(130e3, abs=100)


def test_a_steady_signal_whose_first_beacons_are_spoilt_is_still_found():
    samples = np.r_[beacons(6).conj(), beacons(130)]
    samples = turned(samples, 130e3) + noise(len(samples), 0.1)
    assert find_carrier(NETWORK, RATE, [samples]) == pytest.approx(130e3, abs=100)


@pytest.mark.parametrize("hertz", [0, 40e3, -62.5e3, 130e3])
def test_an_inverted_beacon_is_not_taken_for_one_half_a_chip_rate_away(hertz):
    assert find_carrier(NETWORK, RATE, [heard(beacons(3).conj(), hertz=hertz, snr_db=30)]) is None


@pytest.mark.parametrize("value", [0, 1, np.nan, np.inf, 1e38])
def test_constant_samples_have_no_carrier(value):
    assert find_carrier(NETWORK, RATE, [np.full(3 * PERIOD, value, np.complex64)]) is None


def test_steady_noise_is_hardly_searched(monkeypatch):
    searches = []
    monkeypatch.setattr(survey, "search", lambda *arguments, **_: searches.append(arguments))
    assert find_carrier(NETWORK, RATE, [noise(100 * PERIOD)]) is None
    assert len(searches) < 10

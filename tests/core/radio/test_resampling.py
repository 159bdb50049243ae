import numpy as np
import pytest

from gmac_core import Encoder
from gmac_core.air.pulse import raised_cosine, root_raised_cosine
from gmac_core.radio.burst import PADDING, Burst, Timeline, shape_burst
from gmac_core.radio.resampling import PulseFilter, carrier
from gmac_core.units import as_complex, to_db
from support.air import NETWORK, noise


def test_two_pulses_make_the_decoders_raised_cosine():
    times = np.arange(-256, 257) / 32
    pulse = root_raised_cosine(times)
    assert np.convolve(pulse, pulse, "same") / 32 == pytest.approx(raised_cosine(times), abs=4e-3)


@pytest.mark.parametrize("oversampling", [2, 2.5, 8, 12.8])
def test_shaped_chips_come_back_at_any_rate_and_keep_their_power(oversampling):
    pulse, chips = PulseFilter(oversampling), noise(500)
    samples = pulse.shape(chips, 110.3, oversampling, int(520 * oversampling) + 110)
    back = pulse.sample(samples, 110.3, oversampling, 500)
    assert to_db(np.mean(np.abs(back - chips) ** 2)) < -45
    energy = np.sum(np.abs(samples) ** 2) / oversampling
    assert energy == pytest.approx(np.sum(np.abs(chips) ** 2), rel=0.01)


@pytest.mark.parametrize("first", [-1000.0, -20.5, 3.25, 45.0, 1000.0])
def test_kernels_equal_the_plain_sums_past_both_ends(first):
    pulse, chips, samples = PulseFilter(4), noise(9), noise(50, seed=1)
    matrix = root_raised_cosine((np.arange(50)[:, None] - first - 4.125 * np.arange(9)) / 4)
    assert pulse.shape(chips, first, 4.125, 50) == pytest.approx(matrix @ chips, abs=1e-5)
    assert pulse.sample(samples, first, 4.125, 9) == pytest.approx(samples @ matrix / 4, abs=1e-5)


def test_carrier_is_the_complex_exponential():
    expected = np.exp(2j * np.pi * 0.123 * (np.arange(1000) - 40.5))
    assert carrier(0.123, -40.5, 1000) == pytest.approx(expected, abs=1e-6)


def test_a_constant_envelope_burst_has_low_peaks_a_clean_spectrum_and_padding():
    chips = as_complex(Encoder(NETWORK).device_codewords(3, [77])[0]) * np.sqrt(512)
    samples = shape_burst(PulseFilter(8), chips, 100.0, 8.0).samples
    assert 1.8 < to_db(np.max(np.abs(samples) ** 2)) < 2.1
    power = np.abs(np.fft.fft(samples)) ** 2
    assert to_db(power[np.abs(np.fft.fftfreq(len(power))) > 0.7 / 8].sum() / power.sum()) < -45
    assert not samples[-PADDING:].any()


def test_a_timeline_adds_bursts_whatever_the_reads():
    timeline = Timeline()
    timeline.add(Burst(2, np.ones(4)))
    timeline.add(Burst(5, np.full(2, 2.0)))
    stream = np.concatenate([timeline.read(count) for count in (3, 0, 1, 5)])
    assert stream.tolist() == [0, 0, 1, 1, 1, 3, 2, 0, 0]

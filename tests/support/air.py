"""The air between a base station and a device's radio, written without the code under test."""

import numpy as np
from scipy import signal

from gmac_core import Network
from gmac_core.air.period import PeriodLayout
from gmac_core.impairments.capture import Capture

NETWORK = Network(devices=8, channel_uses=1024, channel="radio", codebook="constant-envelope")
RATE = 4 * NETWORK.chip_rate
LAYOUT = PeriodLayout.of(NETWORK)
PERIOD = 4 * LAYOUT.period  # samples


def beacons(frames, network=NETWORK, rate=RATE, first_frame=0):
    """Return the beacons of some periods, at an amplitude of 1."""
    capture = Capture(network, rate, beacon_amplitude=1.0, first_frame=first_frame)
    return capture.feed(np.zeros((frames, network.channel_uses)))


def noise(count, deviation=1.0, seed=0):
    """Return complex white noise of this rms."""
    pairs = np.random.default_rng(seed).standard_normal((count, 2)) * deviation / np.sqrt(2)
    return pairs.astype(np.float32).view(np.complex64).ravel()


def turned(samples, hertz, rate=RATE):
    """Return samples on a carrier."""
    return samples * np.exp(2j * np.pi * hertz / rate * np.arange(len(samples)))


def read_at(samples, positions):
    """Return a band-limited signal between its samples, and 0 outside them."""
    fine = signal.resample_poly(samples, 16, 1, window=("kaiser", 8.0))
    return np.interp(16 * positions, np.arange(len(fine)), fine, left=0, right=0)


def heard(samples, *, ppm=0.0, hertz=0.0, start=0.0, gain=1.0, snr_db=20.0, seed=0, rate=RATE):
    """Return what a radio receives that starts at sample `start` and whose clock runs fast.

    The signal-to-noise ratio is that of a chip of amplitude 1, at 4 samples a chip.
    """
    count = int((len(samples) - start) * (1 + ppm * 1e-6))
    received = turned(read_at(samples, start + np.arange(count) / (1 + ppm * 1e-6)), hertz, rate)
    return gain * (received + noise(count, 2 * 10 ** (-snr_db / 20), seed))


def chunks(samples, size):
    """Split samples into pieces of one size."""
    return [samples[start : start + size] for start in range(0, len(samples), size)]

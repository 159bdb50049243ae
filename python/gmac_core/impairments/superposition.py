"""The sum of codewords that each have their own gains, delay and frequency, at the chip rate."""

import math

import numpy as np
from scipy import fft

from gmac_core.air.pulse import raised_cosine
from gmac_core.codebook.encoder import Encoder
from gmac_core.network.frames import SILENT, chip_times
from gmac_core.network.model import complex_samples
from gmac_core.units import Array, as_complex

_INTERPOLATION_ERROR = 1e-3
# Zeros behind a frame, which keep the pulses of its end from wrapping round to its start.
_GUARD_CHIPS = 64


class Superposition:
    """Two ways to the same frames (n, A, M/2), for messages (n, D) and gains (n, D, A).

    Args:
        delay: (D,) in chips.
        frequency: (D,) in cycles a frame.
        roll_off: Of the raised-cosine pulse.
    """

    def __init__(self, encoder: Encoder, delay: Array, frequency: Array, roll_off: float) -> None:
        self._encoder, self._chips = encoder, complex_samples(encoder.network)
        self._delay, self._frequency, self._roll_off = delay, frequency, roll_off

    def interpolated(self, messages: Array, gains: Array) -> Array:
        """Let a few delays and frequencies stand in for all. It is quick if they lie close."""
        antennas = np.moveaxis(gains, 2, 0)
        return np.stack([self._on_one_antenna(messages, own) for own in antennas], axis=1)

    def by_sender(self, messages: Array, gains: Array) -> Array:
        """Filter each sender's codewords. The cost follows the senders, whatever their delays."""
        length = fft.next_fast_len(self._chips + _GUARD_CHIPS)
        spectra = np.zeros((len(messages), gains.shape[2], length), np.complex64)
        for device in np.flatnonzero((messages != SILENT).any(axis=0)):
            sent = np.flatnonzero(messages[:, device] != SILENT)
            words = as_complex(self._encoder.device_codewords(device, messages[sent, device]))
            arriving = fft.fft(words * self._carrier(self._frequency[device]), length)
            arriving *= self._response(self._delay[device], length).astype(np.complex64)
            spectra[sent] += gains[sent, device, :, None].astype(np.complex64) * arriving[:, None]
        return fft.ifft(spectra)[..., : self._chips]

    def _on_one_antenna(self, messages: Array, gains: Array) -> Array:
        signal = np.zeros(self._chips, np.complex64)
        for delay, share in _interpolation(self._delay):
            shifted = [
                as_complex(self._encoder.frames(messages, gains * share * weights))
                * self._carrier(frequency)
                for frequency, weights in _interpolation(self._frequency)
            ]
            signal = signal + self._delayed(np.sum(shifted, axis=0), delay)
        return signal

    def _delayed(self, frames: Array, delay: float) -> Array:
        if delay == 0:
            return frames
        length = self._chips + _GUARD_CHIPS
        spectra = np.fft.fft(frames, length) * self._response(delay, length)
        return np.fft.ifft(spectra)[:, : self._chips]

    def _response(self, delay: float, length: int) -> Array:
        return np.fft.fft(raised_cosine(np.fft.fftfreq(length, 1 / length) - delay, self._roll_off))

    def _carrier(self, frequency: float) -> Array:
        return np.exp(2j * np.pi * frequency * chip_times(self._chips)).astype(np.complex64)


def _interpolation(values: Array) -> list[tuple[float, Array]]:
    """Return Chebyshev nodes, and Lagrange weights that give exp(jωx) at `values` for |ω| ≤ π."""
    middle, reach = (values.max() + values.min()) / 2, np.ptp(values) / 2
    count = 1
    while 2 * (math.pi * reach / 2) ** count / math.factorial(count) > _INTERPOLATION_ERROR:
        count += 1
    nodes = middle + reach * np.polynomial.chebyshev.chebpts1(count)
    others = [np.delete(nodes, index) for index in range(count)]
    return [
        (node, np.prod((values[:, None] - rest) / (node - rest), axis=1))
        for node, rest in zip(nodes, others, strict=True)
    ]

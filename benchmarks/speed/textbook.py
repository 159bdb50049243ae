"""Textbook AMP in NumPy with a subsampled DCT: the yardstick for the tuned decoder.

It is written as well as NumPy allows without changing the recipe: float64, `scipy.fft` at a
power-of-two length, the parallel schedule, and a stop when τ² moves by under 1e-3. Unlike the
project's decoders it is told the gain.
"""

import numpy as np
from scipy import fft

from gmac_core import Network
from gmac_core.units import Array

TOLERANCE = 1e-3
MAX_ITERATIONS = 100


class TextbookAmp:
    """A codebook of random DCT rows, with its encoder and decoder."""

    def __init__(self, network: Network) -> None:
        self._shape = network.devices, 1 << network.bits
        size = network.devices << network.bits
        rng = np.random.default_rng(network.seed)
        self._rows = np.sort(rng.choice(np.arange(1, size), network.channel_uses, replace=False))
        self._scale = np.sqrt(size / network.channel_uses)

    def frames(self, messages: Array) -> Array:
        """Return the noiseless frames (n, M) for messages (n, D)."""
        one_hot = np.eye(self._shape[1])
        return np.array([self._forward(one_hot[row]) for row in messages])

    def decode(self, frames: Array) -> Array:
        """Return the messages (n, D)."""
        return np.array([self._decode_frame(frame) for frame in frames])

    def _decode_frame(self, frame: Array) -> Array:
        estimate, residual = np.zeros(self._shape), frame
        variance = frame @ frame / len(frame)
        for _ in range(MAX_ITERATIONS):
            estimate += self._adjoint(residual)
            estimate -= estimate.max(axis=1, keepdims=True)
            estimate /= variance
            np.exp(estimate, out=estimate)
            estimate /= estimate.sum(axis=1, keepdims=True)
            onsager = (len(estimate) - np.vdot(estimate, estimate)) / (variance * len(frame))
            residual = frame - self._forward(estimate) + onsager * residual
            old, variance = variance, residual @ residual / len(frame)
            if abs(old - variance) < TOLERANCE * old:
                break
        return estimate.argmax(axis=1)

    def _forward(self, weights: Array) -> Array:
        return fft.dct(weights.ravel(), norm="ortho")[self._rows] * self._scale

    def _adjoint(self, residual: Array) -> Array:
        spectrum = np.zeros(self._shape[0] * self._shape[1])
        spectrum[self._rows] = residual * self._scale
        return fft.idct(spectrum, norm="ortho", overwrite_x=True).reshape(self._shape)

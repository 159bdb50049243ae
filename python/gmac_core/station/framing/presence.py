"""`PresenceTest`: whether frames hold a network's codewords, also ones too faint to decide."""

import math

import numpy as np

from gmac_core.codebook.operator import codebook_of
from gmac_core.network.model import Network
from gmac_core.units import Array, as_complex, as_real

# The amplitude that is tested for, in deviations: about the least at which coded packets work.
_AMPLITUDE = 2.5
# Senders are taken as independent, which holds while each has at least this many channel uses.
_USES_FOR_EACH = 8
# A correlation counts as no more than this, so that one stray peak proves nothing.
_LARGEST = 6.0
_LIMIT = 4.0  # of a sample, in medians
# The mean of exp(amplitude × c) in noise, for a normal c and for the modulus of a complex one.
_REAL_MEAN = math.exp(_AMPLITUDE**2 / 2)
_COMPLEX_MEAN = 1 + _REAL_MEAN * _AMPLITUDE * math.sqrt(math.pi / 2) * math.erfc(
    -_AMPLITUDE / math.sqrt(2)
)


class PresenceTest:
    """A likelihood ratio of "some devices send in all of these frames" against noise."""

    def __init__(self, network: Network) -> None:
        self._network, self._codebook = network, codebook_of(network)
        most = min(network.channel_uses / _USES_FOR_EACH / network.devices, 0.5)
        # The shares of the devices that may be sending, from the most down to about one device.
        count = max(int(math.log(most * network.devices, 4)), 0) + 1
        self._shares = most / 4.0 ** np.arange(count)[:, None]

    def evidence(self, frames: Array, any_phase: bool) -> float:
        """Return the ratio's logarithm. Noise passes x with a chance of about e^-x."""
        ratios = np.zeros(self._network.devices)
        for frame in _novelties(as_real(frames) if np.iscomplexobj(frames) else frames):
            ratios += self._ratios(frame, any_phase)
        mixed = np.logaddexp(np.log1p(-self._shares), np.log(self._shares) + ratios)
        return float(mixed.sum(axis=1).max())

    def _ratios(self, frame: Array, any_phase: bool) -> Array:
        """Return each device's log-likelihood ratio in one real frame."""
        parts = np.array([frame, as_real(-1j * as_complex(frame))]) if any_phase else frame[None]
        found = self._codebook.adjoint(parts, range(self._network.devices))
        found = found / (np.sqrt(np.mean(np.square(found))) + np.float32(1e-30))
        if any_phase:
            sizes, mean = np.sqrt(np.square(found).sum(axis=0)), _COMPLEX_MEAN
        else:
            sizes, mean = found[0], _REAL_MEAN
        return np.log(np.exp(_AMPLITUDE * np.minimum(sizes, _LARGEST)).mean(axis=1) / mean)


def _novelties(frames: Array) -> Array:
    """Return what is new in each usable real frame, at a norm of 1.

    An impulse would raise all codewords of the devices whose chip is large there, so samples are
    limited. A tone would raise the same ones in every frame, so frames are made orthogonal.
    """
    frames = frames[np.isfinite(frames).all(axis=1)].astype(np.float64)
    levels = np.median(np.abs(frames), axis=1)
    limited = (frames[levels > 0] / levels[levels > 0, None]).clip(-_LIMIT, _LIMIT)
    basis, weights = np.linalg.qr(limited.T)
    return np.ascontiguousarray((basis * np.sign(weights.diagonal())).T, np.float32)

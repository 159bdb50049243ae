"""What samples show without being decoded."""

import math

import numpy as np

from gmac_core.units import Array

MAX_CLIPPED = 0.02

# One frame's codewords put 1/n of their power in its mean. This many times that is a DC offset.
_DC_EXCESS = 8
# White samples pass this many deviations of their correlation with a chance of e^-25.
_CORRELATED = 5.0


def clipping(samples: Array) -> str | None:
    """Return a remark if many values lie on the two extremes."""
    values = samples.view(np.float32)
    values = values[np.isfinite(values)]
    if not len(values) or values.min() == values.max():
        return None
    share = 2 * min(np.mean(values == values.min()), np.mean(values == values.max()))
    if share <= MAX_CLIPPED:
        return None
    return f"{share:.0%} of its values are clipped; record with less gain"


def has_one_channel(samples: Array) -> bool:
    """Tell whether complex samples hold one real signal, in I alone or in both I and Q."""
    varies = np.any(samples.real != samples.real[:1])
    return bool(varies and (np.array_equal(samples.real, samples.imag) or not samples.imag.any()))


def dc_offset(samples: Array, length: int) -> complex:
    """Return the samples' mean if it is more than frames of this length explain, or else 0."""
    finite = _finite(samples)
    if len(finite) < length:
        return 0
    mean, deviation = finite.mean(), finite.std()
    return complex(mean) if abs(mean) > deviation * math.sqrt(_DC_EXCESS / length) else 0


def is_oversampled(samples: Array) -> bool:
    """Tell whether neighbouring samples are correlated, which neighbouring chips are not."""
    products = _neighbour_products(samples)
    return bool(abs(products.sum()) > _CORRELATED * np.linalg.norm(products))


def mean_frequency(samples: Array) -> float:
    """Return the centre of the samples' power, in cycles a sample, or 0 if they are white."""
    if not is_oversampled(samples):
        return 0.0
    return float(np.angle(_neighbour_products(samples).sum())) / (2 * math.pi)


def _neighbour_products(samples: Array) -> Array:
    finite = _finite(samples)
    finite -= finite.sum() / max(len(finite), 1)
    return finite[1:] * finite[:-1].conj()


def _finite(samples: Array) -> Array:
    return samples[np.isfinite(samples)].astype(np.complex128)

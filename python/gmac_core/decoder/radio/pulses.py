"""The filters through which the decoder sees delayed devices.

Delays are rounded to a grid, so that many devices share one filter. The error that this leaves
is 30 dB under a device's power.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from gmac_core.air.pulse import ROLL_OFF, raised_cosine
from gmac_core.units import Array

MAX_DELAY = 1
STEPS_PER_CHIP = 16
DELAYS = np.linspace(-MAX_DELAY, MAX_DELAY, 2 * MAX_DELAY * STEPS_PER_CHIP + 1)
# Frequencies are rounded too, so that a device keeps its waveform. That leaves an error at −42 dB.
MAX_FREQUENCY = 2  # cycles a frame
STEPS_PER_CYCLE = 64

# The pulses that devices may turn out to use. A *shape* is an index into these.
ROLL_OFFS = (0.0, 0.08, 0.16, ROLL_OFF, 0.35, 0.5, 0.7, 1.0)
NOMINAL_SHAPE = ROLL_OFFS.index(ROLL_OFF)

# Taps on either side of the middle one.
REACH = 16

# The share of energy that may be cut from the tails of a pulse, and of its derivatives.
_TAILS = np.array([2e-4, 1e-2, 1e-2])[:, None]


class Pulses(NamedTuple):
    """One shape's filters, for each of `DELAYS`."""

    taps: Array  # (delays, 3, 2·REACH + 1) the unit pulse, and its derivatives by delay and shape
    slopes: Array  # (2, delays) the squared norms of those derivatives
    energy: Array  # (delays,) the share of a device's energy that its samples keep


def delay_index(delay: Array) -> Array:
    """Return where these delays are in `DELAYS`."""
    return np.rint((delay + MAX_DELAY) * STEPS_PER_CHIP).astype(np.intp)


def rounded_delay(delay: Array) -> Array:
    """Return the nearest delays that there are filters for, whole chips apart."""
    return np.rint(delay * STEPS_PER_CHIP) / STEPS_PER_CHIP


def rounded_frequency(frequency: Array) -> Array:
    """Return the nearest frequencies that there are carriers for."""
    return np.rint(frequency * STEPS_PER_CYCLE) / STEPS_PER_CYCLE


@cache
def pulses_of(shape: int) -> Pulses:
    """Return the filters of a shape."""
    time, nudge = np.arange(-REACH, REACH + 1) - DELAYS[:, None], 1e-3
    lower, upper = max(shape - 1, 0), min(shape + 1, len(ROLL_OFFS) - 1)
    pulse = _unit(time, shape)
    by_delay = (_unit(time - nudge, shape) - _unit(time + nudge, shape)) / (2 * nudge)
    by_shape = (_unit(time, upper) - _unit(time, lower)) / (upper - lower)
    # What a change of gain or delay explains says nothing about the shape.
    for known in (pulse, by_delay):
        by_shape -= known * (_dot(by_shape, known) / (_dot(known, known) + 1e-12))[:, None]
    taps = _trimmed(np.stack([pulse, by_delay, by_shape], axis=1))
    sampled = raised_cosine(time, ROLL_OFFS[shape])
    return Pulses(taps.astype(np.float32), _dot(taps, taps)[:, 1:].T, _dot(sampled, sampled))


def _unit(time: Array, shape: int) -> Array:
    pulse = raised_cosine(time, ROLL_OFFS[shape])
    return pulse / np.sqrt(_dot(pulse, pulse))[:, None]


def _dot(left: Array, right: Array) -> Array:
    return (left * right).sum(axis=-1)


def _trimmed(taps: Array) -> Array:
    """Return the filters with zeros for their tails, which the kernel then skips."""
    energy = taps**2
    cut = _TAILS / 2 * energy.sum(axis=-1, keepdims=True) + 1e-12
    before, after = energy.cumsum(axis=-1), energy[..., ::-1].cumsum(axis=-1)[..., ::-1]
    return np.where(np.minimum(before, after) > cut, taps, 0.0)

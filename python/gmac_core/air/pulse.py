"""The chip pulse. Part of the air interface (docs/spec/beacon.md): never change it."""

import math

import numpy as np
from numpy.typing import ArrayLike

from gmac_core.units import Array

SPAN = 8  # chips on each side of the peak


# Of the root-raised-cosine pulse. A wider one has lower peaks, but samples that are half a chip
# off keep only 1 − ROLL_OFF/2 of a device's energy.
ROLL_OFF = 0.25


def root_raised_cosine(chips: Array) -> Array:
    """Return the pulse of unit energy at these distances from its peak."""
    ahead, behind = np.sinc(ROLL_OFF * chips + 0.25), np.sinc(ROLL_OFF * chips - 0.25)
    skirts = ahead * np.cos(np.pi * (chips + 0.25)) + behind * np.cos(np.pi * (chips - 0.25))
    pulse = (1 - ROLL_OFF) * np.sinc((1 - ROLL_OFF) * chips) + ROLL_OFF * skirts
    return np.where(np.abs(chips) <= SPAN, pulse, 0.0)


def raised_cosine(time: ArrayLike, roll_off: float = ROLL_OFF) -> Array:
    """Return the pulse after the matched filter, at times in chips."""
    chips = np.asarray(time, np.float64)
    window = np.sinc(roll_off * chips + 0.5) + np.sinc(roll_off * chips - 0.5)
    return np.sinc(chips) * window * (math.pi / 4)

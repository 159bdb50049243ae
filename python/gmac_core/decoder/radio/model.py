"""What the parts of the radio decoder hand to each other.

With n complex samples, y = Σ P(δ)·F(f)·C·x + w over the devices. P delays, F shifts the
frequency, and x holds a device's complex gain at its message. Frames are scaled to a mean
power of 1 first.
"""

import math
from typing import NamedTuple, Protocol

import numpy as np

from gmac_core.decoder.rules import GainPrior, Sums
from gmac_core.units import Array


def worst_noise(power: float, skew: float, chips: int) -> float:
    """Return the τ to assume for a residual z, from the means of |z|² and of (-1)^t·z².

    Constant-envelope codewords are real but for j^t. What is left of a strong one may be so too,
    and then lies along one axis of every other device's r, with up to twice the variance.
    """
    by_chance = 9 * power**2 / chips
    return power + math.sqrt(max(skew**2 - by_chance, 0.0))


class AssumedPaths(NamedTuple):
    """What one attempt at a frame assumes of the devices. A block's devices share a delay."""

    order: Array  # (D,) the devices, block by block
    edges: Array  # (blocks + 1,) where the blocks start in `order`
    taps: Array  # (blocks, 3, taps) each block's filters, as in `Pulses`
    frequency: Array  # (D,) in cycles a frame
    levels: Array  # (D,) w, the amplitude that is expected of each device at a gain of 1


def sums_of(residual: float, parts: Array, chips: int) -> Sums:
    """Return a sweep's sums. Devices count alike in them, so that a strong one does not rule.

    `parts` are five sums over devices and codewords: of p·A·|r|/w, with A the mean cosine of the
    phase's error; of p·(|r|² − τ)/w²; of p; of the posterior variance that is due to undecided
    messages; and of all of that variance.
    """
    correlation, excess, active, doubt, variance = parts.tolist()
    noise = residual - variance / chips
    return Sums(residual, doubt / chips, noise, correlation, active, excess, active)


class Findings(NamedTuple):
    """Where AMP ended, for each device."""

    best: Array  # (D,) the likeliest message
    probability: Array  # (D,) of that message
    silence: Array  # (D,) the probability that the device sent nothing
    power: Array  # (D,) that message's |r|²
    noise: Array  # (D,) τ as the device sees it, behind its filter
    energy: Array  # (D,) of the estimated waveform s
    gradient: Array  # (3, D) Re⟨∂s, z⟩ by frequency, delay and shape

    @classmethod
    def blank(cls, devices: int) -> "Findings":
        """Return the findings of a frame that was not looked at."""
        best, gradient = np.zeros(devices, np.int64), np.zeros((3, devices))
        return cls._make([best, *np.zeros((5, devices)), gradient])


class Sweeper(Protocol):
    """One implementation of the steps of AMP."""

    def start(self, frame: Array, paths: AssumedPaths) -> None:
        """Begin a frame, complex64 (n,), with x = 0."""

    def sweep(self, prior: GainPrior) -> Sums:
        """Update each block once."""

    def findings(self) -> Findings:
        """Return the last sweep's decisions, and what the residual says of the paths."""

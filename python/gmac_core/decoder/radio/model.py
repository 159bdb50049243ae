"""What the parts of the radio decoder hand to each other.

With n complex samples, y = Σ P(δ)·F(f)·C·x + w over the devices. P delays, F shifts the
frequency, and x holds a device's complex gain at its message. Frames are scaled to a mean
power of 1 first.

A sweeper keeps its state in S *seats*, each for one device. `Decoder` seats every device, and
`PacketDecoder` only those that a screen has found.
"""

from typing import NamedTuple, Protocol

import numpy as np

from gmac_core.decoder.radio.screening import Screen
from gmac_core.decoder.rules import GainPrior
from gmac_core.decoder.soft import Soft
from gmac_core.units import Array

# A device's sums over its codewords on one antenna, with posterior p: of p·A·|r|, with A the mean
# cosine of the phase's error; of p·(|r|² − τ); of p; of the posterior variance that is due to an
# undecided message; and of all of that variance.
SEAT_SUMS = 5
EMPTY = -1  # the device of a seat that is not in use


class AssumedPaths(NamedTuple):
    """What sweeps assume of the seated devices. A block's devices share a delay."""

    devices: Array  # (S,) in each seat
    order: Array  # the seats that are in use, block by block
    edges: Array  # (blocks + 1,) where the blocks start in `order`
    taps: Array  # (blocks, filters, taps) each block's pulse and derivatives, as in `Pulses`
    frequency: Array  # (S,) in cycles a frame, rounded
    levels: Array  # (S,) w, the amplitude that is expected of each device at a gain of 1


class Findings(NamedTuple):
    """Where AMP stands for each seat. A sweeper's arrays have a first axis of frames."""

    best: Array  # (S,) the likeliest message
    probability: Array  # (S,) of that message
    silence: Array  # (S,) the probability that the device sent nothing
    power: Array  # (S,) that message's |r|², as a weighted sum over the antennas
    runner_up: Array  # (S,) the next largest |r|²
    noise: Array  # (S,) τ as the device sees it, behind its filter
    energy: Array  # (S,) of the estimated waveform s
    gradient: Array  # (3, S) Re⟨∂s, z⟩ by frequency, delay and shape
    sums: Array  # (S, antennas, SEAT_SUMS)

    @classmethod
    def blank(cls, frames: int, antennas: int, seats: int) -> "Findings":
        """Return the findings of frames that were not looked at."""
        best, gradient = np.zeros((frames, seats), np.int64), np.zeros((frames, 3, seats))
        sums = np.zeros((frames, seats, antennas, SEAT_SUMS))
        return cls._make([best, *np.zeros((6, frames, seats)), gradient, sums])


class Sweeper(Protocol):
    """One implementation of the steps of AMP, for frames that share their paths.

    Attributes:
        found: What the last visit to each seat found.
    """

    found: Findings

    def start(self, frames: Array, paths: AssumedPaths) -> None:
        """Begin frames, complex64 (frames, antennas, n), with x = 0."""

    def move(self, paths: AssumedPaths) -> None:
        """Cancel x along new paths. A seat with a new device starts from x = 0."""

    def sweep(self, prior: GainPrior, shares: Array, soft: Soft | None = None) -> Array:
        """Update each block once, and return `variance`. `shares` are as in `antennas`."""

    @property
    def variance(self) -> Array:
        """The residual's mean power τ, (frames, antennas)."""

    def measure(self, seats: Array) -> None:
        """Add the best message, the energy and the gradient to `found`, where `seats` is True."""

    def screen(self, job: Screen) -> Array:
        """Look for devices in the residual, until each is given up or found.

        Return (3, J): the log-likelihood ratio against silence, the frames that this took, and the
        mean of the largest x in them.
        """

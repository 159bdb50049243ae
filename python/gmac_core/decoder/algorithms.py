"""The algorithms, each a denoiser and a schedule for the one AMP loop."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gmac_core.units import Array


class Sections(NamedTuple):
    """What a denoiser sees of d devices in n frames. The arrays broadcast to (n, d, B)."""

    observed: Array  # v = x + Cᵀr: the true x in Gaussian noise
    variance: Array  # τ² of that noise
    amplitude: Array  # √P of each device
    activity: Array  # ρ, the chance that a device sends
    posterior: Array  # p of each codeword, from `section_posterior`


# Returns the estimate of x, (n, d, B), and the sum of its derivatives by v, (n,).
Denoiser = Callable[[Sections], tuple[Array, Array]]


@dataclass(frozen=True)
class Algorithm:
    """A denoiser, and the schedule that it runs on unless another is asked for."""

    denoise: Denoiser
    schedule: str = "serial"


def section_posterior(
    observed: Array, variance: Array, amplitude: Array, activity: Array
) -> tuple[Array, Array]:
    """Return the posterior of each codeword, (n, d, B), and of silence, (n, d, 1).

    With ρ = 1 this is the paper's softmax of √P·v/τ².
    """
    logits = observed * (amplitude / variance).astype(np.float32)
    silent = amplitude**2 / (2 * variance) + np.log(observed.shape[-1] * (1 - activity) / activity)
    top = np.maximum(logits.max(axis=-1, keepdims=True), silent.astype(np.float32))
    # The floor keeps denormal numbers, which are slow, out of the products that follow.
    odds, silence = np.exp(np.maximum(logits - top, -40)), np.exp(np.minimum(silent - top, 0))
    total = odds.sum(axis=-1, keepdims=True) + silence
    return odds / total.astype(np.float32), silence / total


def posterior_variance(probability: Array, amplitude: Array) -> Array:
    """Return P·Σ p(1 − p) over each frame's codewords, (n,)."""
    return (amplitude[..., 0] ** 2 * (probability * (1 - probability)).sum(axis=-1)).sum(axis=-1)


def block_sparse(sections: Sections) -> tuple[Array, Array]:
    """BS-AMP: the posterior mean when each device sends one codeword."""
    divergence = posterior_variance(sections.posterior, sections.amplitude)
    estimate = sections.amplitude.astype(np.float32) * sections.posterior
    return estimate, divergence / sections.variance.ravel()


DEFAULT_ALGORITHM = "bs-amp"

ALGORITHMS = {DEFAULT_ALGORITHM: Algorithm(block_sparse)}

"""The AMP loop in plain NumPy, for any algorithm, schedule and codebook.

With the parallel schedule this is the paper's recursion, for y = Cx + w:

    v = x + Cᵀr        x = η(v)        r = y − Cx + r·div η(v)/M        τ² = ‖r‖²/M

With more blocks, each keeps its own part of the last (Onsager) term. Whatever the denoiser, gain,
activity and confidence come from the exact posterior given v, so a baseline loses nothing there.
"""

from collections.abc import Iterator
from dataclasses import dataclass, fields

import numpy as np

from gmac_core.codebook.operator import codebook_of
from gmac_core.decoder import rules
from gmac_core.decoder.coherent.algorithms import (
    Algorithm,
    Sections,
    posterior_variance,
    section_posterior,
)
from gmac_core.decoder.coherent.schedule import blocks_of
from gmac_core.decoder.coherent.verdict import judge
from gmac_core.decoder.result import Posterior, Result
from gmac_core.network.model import Network, amplitudes
from gmac_core.units import Array

# Frames are decoded side by side, for the sake of matrix products, up to this many floats.
_BATCH_FLOATS = 1 << 22

# The denoiser's error is known to a few percent, so less noise than this share of τ² is not seen.
_LEAST_NOISE = 0.05

# Without the Onsager term, learning pulls the gain down until the frame collapses. So the gain
# waits while undecided devices make up more than this share of τ².
_BIASED = 0.5

# Soft thresholding diverges in an overloaded frame. The residual is held to this, and stays finite.
_RESIDUAL_LIMIT = 1e6


@dataclass
class _Frames:
    """The frames that are still being decoded, along the first axis of each array."""

    index: Array  # in the posterior
    estimate: Array  # x, (n, D, B)
    residual: Array  # r, (n, M)
    onsager: Array  # (n, blocks, M)
    doubt: Array  # (n, blocks) the posterior variance, for each channel use
    variance: Array  # τ²
    gain: Array
    activity: Array
    lowest: Array  # τ² when it last made progress
    waited: Array  # sweeps since then

    def where(self, keep: Array) -> "_Frames":
        return _Frames(*(getattr(self, field.name)[keep] for field in fields(self)))


class ReferenceEngine:
    """Decodes a coherent network with NumPy."""

    def __init__(
        self, network: Network, algorithm: Algorithm, schedule: str, max_iterations: int
    ) -> None:
        self._network = network
        self._algorithm = algorithm
        self._max_iterations = max_iterations
        self._patience = rules.patience(schedule) / algorithm.step
        self._blocks = blocks_of(network, schedule)
        self._codebook = codebook_of(network)
        self._levels = amplitudes(network)[:, None]
        self._prior = rules.prior_of(network)

    def decode(self, frames: Array) -> Result:
        posterior = Posterior.blank(len(frames), self._network.devices)
        for state in self._batches(frames, posterior):
            for _ in range(self._max_iterations):
                done = self._iterate(state, posterior)
                if done.all():
                    break
                state = state.where(~done) if done.any() else state
        return judge(self._network, posterior, frames)

    def trace(self, frames: Array, iterations: int) -> Array:
        """Return τ² at the start and after each iteration, (n, iterations + 1), never stopping."""
        posterior = Posterior.blank(len(frames), self._network.devices)
        variances = np.ones((len(frames), iterations + 1))
        for state in self._batches(frames, posterior):
            for iteration in range(1, iterations + 1):
                self._iterate(state, posterior)
                variances[state.index, iteration] = state.variance
        return variances * posterior.scale[:, None] ** 2

    def reset(self) -> None:
        """Frames are decoded independently, so there is nothing to forget."""

    def close(self) -> None:
        """There are no threads to end."""

    def _batches(self, frames: Array, posterior: Posterior) -> Iterator[_Frames]:
        scale = np.sqrt(np.square(frames, dtype=np.float64).mean(axis=1))
        posterior.scale[:] = np.where(np.isfinite(scale), scale, np.nan)
        usable = np.flatnonzero(posterior.scale > 0)
        shape = self._network.devices, 1 << self._network.bits
        size = max(1, _BATCH_FLOATS // max(shape[0] * shape[1], frames.shape[1]))
        for start in range(0, len(usable), size):
            index = usable[start : start + size]
            ones = np.ones(len(index))
            yield _Frames(
                index=index,
                estimate=np.zeros((len(index), *shape), np.float32),
                residual=(frames[index] / scale[index, None]).astype(np.float32),
                onsager=np.zeros((len(index), len(self._blocks), frames.shape[1]), np.float32),
                doubt=np.zeros((len(index), len(self._blocks))),
                variance=ones,
                gain=ones * self._prior.gain,
                activity=ones * self._prior.activity,
                lowest=ones,
                waited=0 * ones,
            )

    def _iterate(self, state: _Frames, posterior: Posterior) -> Array:
        """Sweep the blocks once, learn from them, and return which frames are finished."""
        old_variance, old_gain, old_activity = state.variance, state.gain, state.activity
        sums = sum(self._update(state, block, posterior) for block in range(len(self._blocks)))
        correlation, energy, active, excess = np.asarray(sums)
        interference = state.doubt.sum(axis=1)
        # What the posterior mean would leave. A cruder denoiser's own error is not noise.
        residual = np.maximum(state.variance - excess, _LEAST_NOISE * state.variance)
        state.gain = rules.learn_gain(self._prior, correlation, energy, residual - interference)
        if not self._algorithm.onsager:
            state.gain = np.where(interference > _BIASED * residual, old_gain, state.gain)
        state.activity = rules.learn_activity(self._prior, active)

        posterior.gain[state.index] = state.gain
        posterior.residual[state.index] = residual
        posterior.interference[state.index] = interference
        posterior.iterations[state.index] += 1

        progressed = state.variance < (1 - rules.PROGRESS) * state.lowest
        state.lowest = np.where(progressed, state.variance, state.lowest)
        state.waited = np.where(progressed, 0, state.waited + 1)
        steady = rules.is_steady(state.gain, old_gain, state.activity, old_activity)
        converged = rules.has_converged(state.variance, old_variance, interference)
        return steady & converged | (state.waited >= self._patience)

    def _update(self, state: _Frames, block: int, posterior: Posterior) -> Array:
        """Take one AMP step for a block of devices, and return its sums for learning."""
        devices, uses = self._blocks[block], self._network.channel_uses
        part = slice(devices.start, devices.stop)
        variance, activity = state.variance[:, None, None], state.activity[:, None, None]
        amplitude = state.gain[:, None, None] * self._levels[part]

        observed = state.estimate[:, part] + self._codebook.adjoint(state.residual, devices)
        probability, silence = section_posterior(observed, variance, amplitude, activity)
        sections = Sections(observed, variance, amplitude, activity, probability)
        state.doubt[:, block] = posterior_variance(probability, amplitude) / uses
        self._cancel(state, block, *self._algorithm.denoise(sections))

        posterior.best[state.index, part] = observed.argmax(axis=-1)
        posterior.probability[state.index, part] = probability.max(axis=-1)
        posterior.silence[state.index, part] = silence[..., 0]
        posterior.peak[state.index, part] = observed.max(axis=-1) / np.sqrt(variance[..., 0])

        levels, sending = self._levels[part, 0], 1 - silence[..., 0]
        return np.array(
            [
                ((probability * observed).sum(axis=-1) * levels).sum(axis=-1) / variance.ravel(),
                (sending * levels**2).sum(axis=-1) / variance.ravel(),
                sending.sum(axis=-1),
                np.square(state.estimate[:, part] - sections.mean).sum(axis=(1, 2)) / uses,
            ]
        )

    def _cancel(self, state: _Frames, block: int, estimate: Array, divergence: Array) -> None:
        """Take a block's new estimate out of the residual, and measure τ²."""
        algorithm, devices = self._algorithm, self._blocks[block]
        part = slice(devices.start, devices.stop)
        change = algorithm.step * (estimate - state.estimate[:, part])
        state.estimate[:, part] += change
        coefficient = algorithm.onsager * divergence[:, None] / self._network.channel_uses
        onsager = state.residual * coefficient.astype(np.float32)
        state.residual += (
            onsager - state.onsager[:, block] - self._codebook.forward(change, devices)
        )
        state.residual.clip(-_RESIDUAL_LIMIT, _RESIDUAL_LIMIT, out=state.residual)
        state.onsager[:, block] = onsager
        energy = np.square(state.residual, dtype=np.float64).mean(axis=1)
        hidden = algorithm.hidden * state.doubt.sum(axis=1)
        state.variance = np.maximum(energy + hidden, rules.RESIDUAL_FLOOR)

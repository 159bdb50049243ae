"""The coherent sweep in plain NumPy, for any algorithm, schedule and codebook.

With the parallel schedule this is the paper's recursion, for y = Cx + w:

    v = x + Cᵀr        x = η(v)        r = y − Cx + r·div η(v)/M        τ² = ‖r‖²/M

With more blocks, each keeps its own part of the last (Onsager) term. Whatever the denoiser, gain,
activity and confidence come from the exact posterior given v, so a baseline loses nothing there.
"""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from gmac_core.codebook.operator import Codebook, codebook_of
from gmac_core.decoder.coherent.algorithms import (
    Algorithm,
    Sections,
    posterior_variance,
    section_posterior,
)
from gmac_core.decoder.coherent.schedule import blocks_of
from gmac_core.decoder.coherent.start import first_prior, rules_of
from gmac_core.decoder.coherent.verdict import judge
from gmac_core.decoder.loop import Decoding, converge
from gmac_core.decoder.result import Posterior, Result
from gmac_core.decoder.rules import RESIDUAL_FLOOR, GainPrior, Sums, learn
from gmac_core.network.model import Network, amplitudes
from gmac_core.units import Array

# Frames are decoded side by side, for the sake of matrix products, up to this many floats.
_BATCH_FLOATS = 1 << 22

# The denoiser's error is known to a few percent, so less noise than this share of τ² is not seen.
_LEAST_NOISE = 0.05

# Without the Onsager term, learning pulls the gain down until the frame collapses. So the gain
# waits while undecided devices are more than this many times the noise.
_BIASED = 1.0

# Soft thresholding diverges in an overloaded frame. The residual is held to this, and stays finite.
_RESIDUAL_LIMIT = 1e6


@dataclass
class _Frames:
    """The frames that are still being decoded, along the first axis of each array."""

    index: Array  # in the batch
    estimate: Array  # x, (n, D, B)
    residual: Array  # r, (n, M)
    onsager: Array  # (n, blocks, M)
    doubt: Array  # (n, blocks) the posterior variance, for each channel use
    variance: Array  # τ²

    def where(self, keep: Array) -> "_Frames":
        return _Frames(*(getattr(self, field.name)[keep] for field in fields(self)))


class ReferenceEngine:
    """Decodes a coherent network with NumPy."""

    def __init__(
        self, network: Network, algorithm: Algorithm, schedule: str, max_iterations: int
    ) -> None:
        self._network, self._algorithm = network, algorithm
        rules = rules_of(network, schedule, max_iterations)
        self._rules = rules._replace(
            patience=round(rules.patience / algorithm.step),
            biased=rules.biased if algorithm.onsager else _BIASED,
        )
        self._prior = first_prior(network)
        self._blocks = blocks_of(network, schedule)
        self._codebook = codebook_of(network)

    def decode(self, frames: Array) -> Result:
        posterior = Posterior.blank(len(frames), self._network.devices)
        for rows, batch in self._batches(frames, posterior):
            posterior.iterations[rows] = converge(batch, self._rules, self._prior)
        return judge(self._network, posterior, frames)

    def trace(self, frames: Array, iterations: int) -> Array:
        """Return τ² at the start and after each iteration, (n, iterations + 1), never stopping."""
        posterior = Posterior.blank(len(frames), self._network.devices)
        variances = np.ones((len(frames), iterations + 1))
        for rows, batch in self._batches(frames, posterior):
            prior = self._prior
            for iteration in range(1, iterations + 1):
                sums = batch.sweep(prior, 1.0, True)
                variances[rows, iteration], prior = sums.residual, learn(self._rules, prior, sums)
        return variances * posterior.scale[:, None] ** 2

    def reset(self) -> None:
        """Frames are decoded independently, so there is nothing to forget."""

    def close(self) -> None:
        """There are no threads to end."""

    def _batches(self, frames: Array, posterior: Posterior) -> Iterator[tuple[Array, Decoding]]:
        scale = np.sqrt(np.square(frames, dtype=np.float64).mean(axis=1))
        posterior.scale[:] = np.where(np.isfinite(scale), scale, np.nan)
        usable = np.flatnonzero(posterior.scale > 0)
        shape = self._network.devices, 1 << self._network.bits
        size = max(1, _BATCH_FLOATS // max(shape[0] * shape[1], frames.shape[1]))
        for start in range(0, len(usable), size):
            rows = usable[start : start + size]
            scaled = (frames[rows] / scale[rows, None]).astype(np.float32)
            parts = self._network, self._codebook, self._algorithm, self._blocks
            yield rows, _Batch(*parts, scaled, posterior, rows)


class _Batch:
    """Frames side by side, as the loop's `Decoding`. Their results go to `rows` of `out`."""

    def __init__(
        self,
        network: Network,
        codebook: Codebook,
        algorithm: Algorithm,
        blocks: list[range],
        frames: Array,
        out: Posterior,
        rows: Array,
    ) -> None:
        self._network, self._codebook, self._algorithm = network, codebook, algorithm
        self._blocks, self._out, self._rows = blocks, out, rows
        self._levels = amplitudes(network)[:, None]
        count = len(frames)
        self._sums = np.zeros((len(Sums._fields), count))
        self._state = _Frames(
            index=np.arange(count),
            estimate=np.zeros((count, network.devices, 1 << network.bits), np.float32),
            residual=frames,
            onsager=np.zeros((count, len(blocks), frames.shape[1]), np.float32),
            doubt=np.zeros((count, len(blocks))),
            variance=np.ones(count),
        )

    def sweep(self, prior: GainPrior, temperature: Any, live: Any) -> Sums:
        wanted = np.broadcast_to(live, len(self._rows))[self._state.index]
        state = self._state = self._state if wanted.all() else self._state.where(wanted)
        own = GainPrior(*(np.broadcast_to(value, len(self._rows))[state.index] for value in prior))
        sums = sum(self._update(state, block, own) for block in range(len(self._blocks)))
        correlation, energy, active, excess = np.asarray(sums)
        doubt = state.doubt.sum(axis=1)
        # What the posterior mean would leave. A cruder denoiser's own error is not noise.
        residual = np.maximum(state.variance - excess, _LEAST_NOISE * state.variance)
        self._out.residual[self._rows[state.index]] = residual
        self._sums[:, state.index] = Sums(
            state.variance, doubt, residual - doubt, correlation, energy, 0 * doubt, active
        )
        return Sums(*self._sums.copy())

    def is_finished(self, at_rest: Any, prior: GainPrior, sums: Sums) -> Any:
        return at_rest

    def keep(self, chosen: Any, prior: GainPrior, sums: Sums) -> None:
        self._out.gain[self._rows[chosen]] = prior.gain[chosen]
        self._out.interference[self._rows[chosen]] = sums.doubt[chosen]

    def _update(self, state: _Frames, block: int, prior: GainPrior) -> Array:
        """Take one AMP step for a block of devices, and return its sums for learning."""
        devices, uses = self._blocks[block], self._network.channel_uses
        part = slice(devices.start, devices.stop)
        variance, activity = state.variance[:, None, None], prior.activity[:, None, None]
        amplitude = prior.gain[:, None, None] * self._levels[part]

        observed = state.estimate[:, part] + self._codebook.adjoint(state.residual, devices)
        probability, silence = section_posterior(observed, variance, amplitude, activity)
        sections = Sections(observed, variance, amplitude, activity, probability)
        state.doubt[:, block] = posterior_variance(probability, amplitude) / uses
        self._cancel(state, block, *self._algorithm.denoise(sections))

        posterior, rows = self._out, self._rows[state.index]
        posterior.best[rows, part] = observed.argmax(axis=-1)
        posterior.probability[rows, part] = probability.max(axis=-1)
        posterior.silence[rows, part] = silence[..., 0]
        posterior.peak[rows, part] = observed.max(axis=-1) / np.sqrt(variance[..., 0])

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
        state.variance = np.maximum(energy + hidden, RESIDUAL_FLOOR)

"""The steps of the radio decoder in plain NumPy, for any codebook.

For each block, with P its filter and A = F·C for each of its devices:

    r = x + AᴴPᵀz        x = η(r)        z = y − P·A·x + b·P·Pᵀz        b = Σ Var(x | r)/(τn)
"""

from typing import NamedTuple

import numpy as np

from gmac_core.codebook.operator import codebook_of
from gmac_core.decoder.radio.model import AssumedPaths, Findings, sums_of, worst_noise
from gmac_core.decoder.radio.pulses import REACH
from gmac_core.decoder.rules import RESIDUAL_FLOOR, GainPrior, Sums
from gmac_core.network.frames import chip_times
from gmac_core.network.model import Network, complex_samples
from gmac_core.units import Array, as_complex, as_real


class Denoised(NamedTuple):
    """The posterior of d devices."""

    estimate: Array  # (d, B) its mean
    probability: Array  # (d, B)
    silence: Array  # (d,)
    sums: Array  # the parts that `sums_of` takes


def denoise(observed: Array, noise: float, levels: Array, prior: GainPrior) -> Denoised:
    """Return the posterior for r = x + CN(0, τ), (d, B), from devices of amplitudes w, (d, 1)."""
    from scipy.special import i0e, i1e, softmax  # slow to load, and the tuned path needs none

    mean, total = prior.gain * levels, noise + prior.spread * levels**2  # μ and T
    trust, size = 1 - noise / total, np.abs(observed)  # γ and |r|
    kappa = 2 * mean * size / total
    cosine = i1e(kappa) / i0e(kappa)  # A

    logits = trust * size**2 / noise - mean**2 / total + kappa + np.log(i0e(kappa) * noise / total)
    silent = np.log(observed.shape[1] * (1 - prior.activity) / prior.activity)
    shares = softmax(np.column_stack([logits, np.full(len(logits), silent)]), axis=1)
    probability, silence = shares[:, :-1], shares[:, -1]

    gain = trust * observed + (1 - trust) * mean * cosine * np.exp(1j * np.angle(observed))  # m
    gain_variance = trust * noise + ((1 - trust) * mean) ** 2 * (1 - cosine**2)
    doubt = (1 - probability) * np.abs(gain) ** 2
    terms = cosine * size / levels, (size**2 - noise) / levels**2, 1, doubt, doubt + gain_variance
    sums = np.array([(probability * term).sum() for term in terms])
    return Denoised(probability * gain, probability, silence, sums)


class ReferenceSweeper:
    """Sweeps one frame at a time with NumPy."""

    def __init__(self, network: Network) -> None:
        self._codebook = codebook_of(network)
        self._shape = network.devices, 1 << network.bits
        self._time = chip_times(complex_samples(network))

    def start(self, frame: Array, paths: AssumedPaths) -> None:
        self._paths, self._blocks = paths, np.split(paths.order, paths.edges[1:-1])
        self._residual = frame.astype(complex)
        self._estimate = np.zeros(self._shape, complex)
        self._onsager = np.zeros((len(self._blocks), len(frame)), complex)
        self._found = Findings.blank(self._shape[0])

    def sweep(self, prior: GainPrior) -> Sums:
        sums = np.sum([self._update(block, prior) for block in range(len(self._blocks))], axis=0)
        return sums_of(_power(self._residual), sums, len(self._time))

    def findings(self) -> Findings:
        for devices, taps in zip(self._blocks, self._paths.taps, strict=True):
            seen, by_delay, by_shape = (_filtered(self._residual, row[::-1]) for row in taps)
            slopes = np.array([-2j * np.pi * self._time * seen, by_delay, by_shape])
            for device in devices:
                waveform = self._spread(device, self._estimate[device])
                self._found.gradient[:, device] = (slopes @ waveform.conj()).real
        self._found.energy[:] = (np.abs(self._estimate) ** 2).sum(axis=1)
        return self._found

    def _update(self, block: int, prior: GainPrior) -> Array:
        devices, pulse = self._blocks[block], self._paths.taps[block, 0]
        seen = _filtered(self._residual, pulse[::-1])
        skew = abs(np.mean(seen**2 * (-1) ** np.arange(len(seen))))
        noise = worst_noise(_power(seen), skew, len(seen))
        observed = self._estimate[devices] + [self._despread(device, seen) for device in devices]
        posterior = denoise(observed, noise, self._paths.levels[devices, None], prior)

        onsager = seen * posterior.sums[-1] / (noise * len(seen))
        change = sum(map(self._spread, devices, posterior.estimate - self._estimate[devices]))
        self._residual += _filtered(onsager - self._onsager[block] - change, pulse)
        self._estimate[devices], self._onsager[block] = posterior.estimate, onsager

        self._found.best[devices] = np.abs(observed).argmax(axis=1)
        self._found.probability[devices] = posterior.probability.max(axis=1)
        self._found.silence[devices] = posterior.silence
        self._found.power[devices] = np.abs(observed).max(axis=1) ** 2
        self._found.noise[devices] = noise
        return posterior.sums

    def _despread(self, device: int, samples: Array) -> Array:
        """Return Aᴴ·samples, from the codebook's real operator."""
        still = samples / self._carrier(device)
        parts = self._codebook.adjoint(
            as_real(np.outer([1, -1j], still)), range(device, device + 1)
        )
        return parts[0, 0] + 1j * parts[1, 0]

    def _spread(self, device: int, weights: Array) -> Array:
        """Return A·weights."""
        parts = np.array([[weights.real], [weights.imag]])
        real, imaginary = as_complex(self._codebook.forward(parts, range(device, device + 1)))
        return (real + 1j * imaginary) * self._carrier(device)

    def _carrier(self, device: int) -> Array:
        return np.exp(2j * np.pi * self._paths.frequency[device] * self._time)


def _filtered(samples: Array, taps: Array) -> Array:
    return np.convolve(samples, taps)[REACH:-REACH]


def _power(samples: Array) -> float:
    return max(float(np.mean(np.abs(samples) ** 2)), RESIDUAL_FLOOR)

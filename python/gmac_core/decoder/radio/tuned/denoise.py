"""The denoiser for one device, as in `radio.reference.denoise`.

With s = √(κ² + 1.3), I₀(κ) is within 5% of e^s/√(2π(s + ½)), and A is about κ/(s + ½).
So neither a Bessel function nor |r| itself is needed.
"""

import math
from typing import Any

from gmac_core.decoder.coherent.verdict import MIN_CONFIDENCE
from gmac_core.decoder.radio.model import Findings
from gmac_core.decoder.radio.tuned.workspace import RadioTables, RadioWorkspace
from gmac_core.decoder.rules import GainPrior
from gmac_core.kernels import simd
from gmac_core.kernels.jit import step
from gmac_core.kernels.simd import LANES, load, sqrt, store, total, zeros
from gmac_core.kernels.vector import maximum
from gmac_core.units import Array

_BESSEL_OFFSET = 1.3
_LOG2_E = 1 / math.log(2)
# Odds are held within e^±28, so that their products are never denormal and slow.
_RANGE = 28.0


@step
def denoise(
    tables: RadioTables,
    work: RadioWorkspace,
    found: Findings,
    sums: Array,
    device: int,
    prior: GainPrior,
    level: float,
    noise: float,
) -> bool:
    """Turn Aᴴz in the section into the change of x, and tell whether there is any.

    The device's parts of the sweep's sums are added to `sums`.
    """
    mean, variance = prior.gain * level, noise + prior.spread * level**2  # μ and T
    trust, slope = 1 - noise / variance, 2 * mean / variance  # γ and κ/|r|
    estimate = work.estimate[device]

    peak = _observe(tables, work, estimate)
    root = math.sqrt(slope**2 * peak + _BESSEL_OFFSET)
    top = trust / noise * peak + root - mean**2 / variance
    prior_odds = tables.codewords * (1 - prior.activity) / prior.activity
    odds = prior_odds * math.sqrt(2 * math.pi) * variance / noise
    silent = math.exp(min(math.log(odds) - top, _RANGE))
    mass, best = _weigh(tables, work, peak, trust / noise, slope)
    whole = mass + silent
    found.probability[device], found.silence[device] = best / whole, silent / whole
    found.power[device], found.noise[device] = peak, noise

    # A device that is surely silent keeps x = 0, which spares most of a light load's work.
    sending = mass / whole
    if sending < MIN_CONFIDENCE and not work.live[device]:
        return False
    work.live[device] = True
    pull = (1 - trust) * mean
    cosine, power, squared, doubt = _settle(tables, work, estimate, whole, trust, pull * slope)
    sums[0] += slope * cosine / level
    sums[1] += (power - sending * noise) / level**2
    sums[2] += sending
    sums[3] += doubt
    sums[4] += doubt + sending * trust * noise + pull**2 * max(sending - slope**2 * squared, 0)
    return True


@step
def _observe(tables: RadioTables, work: RadioWorkspace, estimate: Array) -> float:
    """Leave r = x + Aᴴz in the section and |r|² in the scratch, and return the largest |r|²."""
    peak = lanes = zeros(LANES)
    unit = tables.unit
    for i in range(0, unit, LANES):
        real = load(tables.real, i, lanes)
        a = (load(work.section, i, lanes) + load(estimate, i, lanes)) * real
        b = (load(work.section, i + unit, lanes) + load(estimate, i + unit, lanes)) * real
        power = a * a + b * b
        store(work.section, i, a)
        store(work.section, i + unit, b)
        store(work.scratch, i, power)
        peak = maximum(peak, power)
    return _largest(peak)


@step
def _weigh(
    tables: RadioTables, work: RadioWorkspace, peak: float, rate: float, slope: float
) -> Any:
    """Leave each codeword's odds and 1/(s + ½) in the scratch; return their sum and the largest."""
    mass = best = lanes = zeros(LANES)
    top = sqrt((lanes + peak) * slope**2 + _BESSEL_OFFSET)
    for i in range(0, tables.unit, LANES):
        power = load(work.scratch, i, lanes)
        root = sqrt(power * slope**2 + _BESSEL_OFFSET)
        exponent = maximum((power - peak) * rate + (root - top), -_RANGE)
        inverse = 1.0 / (root + 0.5)
        odds = simd.exp2(exponent * _LOG2_E) * sqrt(inverse) * load(tables.real, i, lanes)
        store(work.scratch, i, odds)
        store(work.scratch, i + tables.unit, inverse)
        mass += odds
        best = maximum(best, odds)
    return total(mass), _largest(best)


@step
def _settle(
    tables: RadioTables,
    work: RadioWorkspace,
    estimate: Array,
    whole: float,
    trust: float,
    pull: float,
) -> Any:
    """Store the posterior mean as x and its change in the section, and return four moments."""
    cosine = energy = squared = doubt = lanes = zeros(LANES)
    unit = tables.unit
    for i in range(0, unit, LANES):
        a, b = load(work.section, i, lanes), load(work.section, i + unit, lanes)
        # A true division gives exactly 1 for a certain codeword, and so exactly no doubt.
        probability = load(work.scratch, i, lanes) / whole
        inverse = load(work.scratch, i + unit, lanes)
        factor = inverse * pull + trust
        weighted = probability * (a * a + b * b)
        cosine += weighted * inverse
        energy += weighted
        squared += weighted * inverse * inverse
        doubt += weighted * (1.0 - probability) * factor * factor
        for at, part in ((i, a), (i + unit, b)):
            new = part * (probability * factor)
            store(work.section, at, new - load(estimate, at, lanes))
            store(estimate, at, new)
    return total(cosine), total(energy), total(squared), total(doubt)


@step
def _largest(lanes: Any) -> float:
    return total(simd.spread_max(lanes, lanes)) / LANES

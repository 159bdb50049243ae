"""The denoiser for one device, as in `radio.reference.denoise`.

With s = √(κ² + 1.3), I₀(κ) is within 5% of e^s/√(2π(s + ½)), and A is about κ/(s + ½).
So neither a Bessel function nor |r| itself is needed.
"""

import math
from typing import Any

from gmac_core.decoder.radio.model import Findings
from gmac_core.decoder.radio.tuned.workspace import RadioTables, RadioWorkspace
from gmac_core.decoder.rules import MIN_CONFIDENCE, GainPrior
from gmac_core.decoder.soft import Soft
from gmac_core.kernels import simd
from gmac_core.kernels.jit import step
from gmac_core.kernels.simd import LANES, load, sqrt, store, total, zeros
from gmac_core.kernels.vector import maximum, minimum
from gmac_core.units import Array

_BESSEL_OFFSET = 1.3
_LOG2_E = 1 / math.log(2)
# Odds are held within e^±28, so that their products are never denormal and slow.
_RANGE = 28.0
_HUGE = 1e30


@step
def denoise(
    tables: RadioTables,
    work: RadioWorkspace,
    found: Findings,
    soft: Soft | None,
    seat: int,
    prior: GainPrior,
    level: float,
    noise: float,
) -> bool:
    """Turn Aᴴz in the section into the change of x, and tell whether there is any."""
    if soft is None:
        odds = math.log(prior.activity / (1 - prior.activity))
    else:
        odds, level = soft.odds[seat], level * soft.gain[seat]
    mean, spread, estimate = prior.gain * level, prior.spread * level**2, work.estimate[seat]
    peak, mass, best, offset = weigh_section(tables, work, estimate, mean, spread, noise)
    if soft is not None:
        soft.evidence[seat] = offset + math.log(mass)
        mass, best = _exchange(work.scratch, soft.priors[seat], soft.likelihoods[seat])
    silent = math.exp(min(-offset - odds, _RANGE))
    whole = mass + silent
    found.probability[seat], found.silence[seat] = best / whole, silent / whole
    found.power[seat], found.noise[seat] = peak, noise

    # A device that is surely silent keeps x = 0, which spares most of a light load's work.
    sending = mass / whole
    if sending < MIN_CONFIDENCE and not work.live[seat]:
        return False
    work.live[seat] = True
    if soft is None:
        found.runner_up[seat] = _runner_up(tables, work.section)
    trust, slope = spread / (noise + spread), 2 * mean / (noise + spread)  # γ and κ/|r|
    pull, sums = (1 - trust) * mean, found.sums[seat]
    cosine, power, squared, doubt = _settle(tables, work, estimate, whole, trust, pull * slope)
    sums[0] = slope * cosine / level
    sums[1] = (power - sending * noise) / level**2
    sums[2], sums[3] = sending, doubt
    sums[4] = doubt + sending * trust * noise + pull**2 * max(sending - slope**2 * squared, 0)
    return True


@step
def weigh_section(
    tables: RadioTables,
    work: RadioWorkspace,
    estimate: Array | None,
    mean: float,
    spread: float,
    noise: float,
) -> tuple[float, float, float, float]:
    """Leave each codeword's odds in the scratch, for a gain of μ·e^jφ + CN(0, v).

    Return the largest |r|², the sum of the odds and the largest of them, and what to add to the
    logarithm of that sum for the log-likelihood ratio of sending against silence.
    """
    variance = noise + spread  # T
    rate, slope = spread / (variance * noise), 2 * mean / variance  # γ/τ and κ/|r|
    peak = _observe(tables, work, estimate)
    top = rate * peak + math.sqrt(slope**2 * peak + _BESSEL_OFFSET) - mean**2 / variance
    mass, best = _weigh(tables, work, peak, rate, slope)
    scale = tables.codewords * math.sqrt(2 * math.pi) * variance / noise
    return peak, mass, best, top - math.log(scale)


@step
def _exchange(odds: Array, priors: Array, likelihoods: Array) -> Any:
    """Give the odds out as likelihoods and multiply them by the priors. Return as `_weigh` does."""
    mass = best = lanes = zeros(LANES)
    for i in range(0, len(priors), LANES):
        likelihood = load(odds, i, lanes)
        posterior = likelihood * load(priors, i, lanes)
        store(likelihoods, i, likelihood)
        store(odds, i, posterior)
        mass += posterior
        best = maximum(best, posterior)
    return total(mass), _largest(best)


@step
def _observe(tables: RadioTables, work: RadioWorkspace, estimate: Array | None) -> float:
    """Leave r = x + Aᴴz in the section and |r|² in the scratch, and return the largest |r|²."""
    peak = lanes = zeros(LANES)
    unit = tables.unit
    for i in range(0, unit, LANES):
        a, b = load(work.section, i, lanes), load(work.section, i + unit, lanes)
        if estimate is not None:
            a, b = a + load(estimate, i, lanes), b + load(estimate, i + unit, lanes)
        real = load(tables.real, i, lanes)
        a, b = a * real, b * real
        power = a * a + b * b
        store(work.section, i, a)
        store(work.section, i + unit, b)
        store(work.scratch, i, power)
        peak = maximum(peak, power)
    return _largest(peak)


@step
def _runner_up(tables: RadioTables, section: Array) -> float:
    """Return the second largest |r|² of a section."""
    first = second = lanes = zeros(LANES)
    for i in range(0, tables.unit, LANES):
        a, b = load(section, i, lanes), load(section, i + tables.unit, lanes)
        power = a * a + b * b
        first, second = maximum(first, power), maximum(second, minimum(first, power))
    beaten = minimum(first, (simd.spread_max(first, first) - first) * _HUGE)  # 0 in the top lane
    return _largest(maximum(second, beaten))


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

"""Kernel steps on whole signals, taken once for each block."""

import math

import numpy as np

from gmac_core.codebook.tables import STRIP
from gmac_core.decoder.radio.pulses import REACH
from gmac_core.decoder.radio.tuned.workspace import RadioTables
from gmac_core.decoder.rules import RESIDUAL_FLOOR, unevenness
from gmac_core.kernels.jit import step
from gmac_core.kernels.simd import LANES, load, store, total, zeros
from gmac_core.units import Array

_ALTERNATING = np.resize(np.array([1, -1], np.float32), LANES)


@step
def convolve(
    tables: RadioTables, taps: Array, way: int, signal: Array, out: Array, keep: float
) -> None:
    """Set out = keep·out + P·signal, or the same with Pᵀ if `way` is -1."""
    first, stop = 0, len(taps)
    while first < stop and taps[first] == 0:
        first += 1
    while first < stop and taps[stop - 1] == 0:
        stop -= 1
    strip, plane = zeros(STRIP), tables.plane
    for i in range(REACH, REACH + tables.padded, STRIP):
        real, imaginary = load(out, i, strip) * keep, load(out, i + plane, strip) * keep
        for tap in range(first, stop):
            at = i - way * (tap - REACH)
            real += load(signal, at, strip) * taps[tap]
            imaginary += load(signal, at + plane, strip) * taps[tap]
        store(out, i, real)
        store(out, i + plane, imaginary)
    for i in range(REACH + tables.chips, REACH + tables.padded):
        out[i] = out[i + plane] = 0


@step
def power(tables: RadioTables, signal: Array) -> float:
    """Return a signal's mean power."""
    energy = strip = zeros(STRIP)
    for i in range(REACH, REACH + tables.padded, STRIP):
        real, imaginary = load(signal, i, strip), load(signal, i + tables.plane, strip)
        energy += real * real + imaginary * imaginary
    return max(total(energy) / tables.chips, RESIDUAL_FLOOR)


@step
def look(tables: RadioTables, pulse: Array, residual: Array, signal: Array) -> float:
    """Set `signal` to a residual behind a pulse's matched filter, and return the τ to assume."""
    convolve(tables, pulse, -1, residual, signal, 0.0)
    gather_tail(tables, signal)
    along = across = lanes = zeros(LANES)
    for i in range(REACH, REACH + tables.padded, LANES):
        real, imaginary = load(signal, i, lanes), load(signal, i + tables.plane, lanes)
        along += real * real - imaginary * imaginary
        across += real * imaginary
    signs = load(_ALTERNATING, 0, lanes)
    skew = math.hypot(total(along * signs), 2 * total(across * signs)) / tables.chips
    mean = power(tables, signal)
    return mean * unevenness(skew, mean, tables.chips)


@step
def swap_onsager(
    tables: RadioTables, seen: Array, factor: float, onsager: Array, change: Array
) -> None:
    """Set change = new Onsager term − old one − change, and keep the new term."""
    strip = zeros(STRIP)
    for start in (REACH, REACH + tables.plane):
        for i in range(start, start + tables.padded, STRIP):
            term = load(seen, i, strip) * factor
            store(change, i, term - load(onsager, i, strip) - load(change, i, strip))
            store(onsager, i, term)


@step
def ramp(tables: RadioTables, signal: Array) -> None:
    """Multiply a signal by -j·2πt: the adjoint of a derivative by frequency."""
    for t in range(tables.chips):
        i, j = REACH + t, REACH + t + tables.plane
        signal[i], signal[j] = signal[j] * tables.time[t], -signal[i] * tables.time[t]


@step
def gather_tail(tables: RadioTables, signal: Array) -> None:
    """Copy a signal's last chips to its tail."""
    for i, slot in enumerate(tables.slots):
        chip, at = REACH + tables.ordered + i, tables.tail + slot
        signal[at], signal[at + tables.unit] = signal[chip], signal[chip + tables.plane]


@step
def scatter_tail(tables: RadioTables, signal: Array) -> None:
    """Copy a signal's tail back to its last chips."""
    for i, slot in enumerate(tables.slots):
        chip, at = REACH + tables.ordered + i, tables.tail + slot
        signal[chip], signal[chip + tables.plane] = signal[at], signal[at + tables.unit]


@step
def clear(floats: Array) -> None:
    """Set a signal or a section to zero."""
    for i in range(0, len(floats), LANES):
        store(floats, i, zeros(LANES))


@step
def copy(source: Array, target: Array) -> None:
    """Copy a signal or a section."""
    for i in range(0, len(source), LANES):
        store(target, i, load(source, i, zeros(LANES)))

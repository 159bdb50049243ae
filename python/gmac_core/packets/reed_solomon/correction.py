"""Errors-and-erasures decoding of shortened Reed-Solomon codes with roots α, α², …, α^r.

Symbol i of an n-symbol word is the coefficient of x^(n-1-i). The decoder's own polynomials
hold their constant term first.
"""

import numpy as np

from gmac_core.kernels.jit import step
from gmac_core.packets.field import Field
from gmac_core.units import Array

SCRATCH_ROWS = 4


@step
def find_syndromes(field: Field, word: Array, syndromes: Array) -> None:
    """Evaluate `word` at each root of the code."""
    syndromes[:] = 0
    for symbol in word:
        for j in range(len(syndromes)):
            syndromes[j] = field.exp[field.log[syndromes[j]] + j + 1] ^ symbol


@step
def correct(field: Field, word: Array, syndromes: Array, erased: Array, scratch: Array) -> bool:
    """Mend e erasures and up to (r - e)/2 errors in place. False leaves `word` spoilt.

    `erased` holds positions, and `scratch` has SCRATCH_ROWS rows of more than r.
    """
    size = len(syndromes) + 1
    locator, evaluator, slope = scratch[0, :size], scratch[1, :size], scratch[2, :size]
    locator[:] = 0
    locator[0] = 1
    for position in erased:
        for j in range(size - 1, 0, -1):
            locator[j] ^= field.exp[field.log[locator[j - 1]] + len(word) - 1 - position]
    degree = _berlekamp_massey(field, syndromes, len(erased), locator, scratch[3, :size])
    if 2 * degree - len(erased) > len(syndromes):
        return False
    for j in range(degree):
        evaluator[j] = _product_term(field, locator, syndromes, j)
        slope[j] = 0 if j % 2 else locator[j + 1]
    return _mend(field, word, locator[: degree + 1], evaluator[:degree], slope[:degree]) == degree


@step
def _berlekamp_massey(
    field: Field, syndromes: Array, erasures: int, locator: Array, previous: Array
) -> int:
    """Extend the erasures' locator Λ to the errors, and return how many places it names."""
    for j in range(len(locator)):
        previous[j] = locator[j]
    degree = erasures
    for k in range(erasures, len(syndromes)):
        discrepancy = _product_term(field, locator, syndromes, k)
        grows = discrepancy != 0 and 2 * degree <= k + erasures
        for j in range(len(locator) - 1, -1, -1):
            shifted = previous[j - 1] if j else 0
            previous[j] = _divide(field, locator[j], discrepancy) if grows else shifted
            locator[j] ^= _multiply(field, discrepancy, shifted)
        if grows:
            degree = k + 1 + erasures - degree
    return degree


@step
def _mend(field: Field, word: Array, locator: Array, evaluator: Array, slope: Array) -> int:
    """Add Forney's Ω/Λ' at each root of Λ that lies in the word, and count those roots."""
    roots = 0
    for position in range(len(word) if len(slope) else 0):
        power = field.order - (len(word) - 1 - position)
        if _evaluate(field, locator, power) == 0:
            denominator = _evaluate(field, slope, power)
            if denominator:
                word[position] ^= _divide(field, _evaluate(field, evaluator, power), denominator)
                roots += 1
    return roots


@step
def _product_term(field: Field, first: Array, second: Array, k: int) -> int:
    """Return the coefficient of x^k in a product of polynomials."""
    total = 0
    for j in range(k + 1):
        total ^= _multiply(field, first[j], second[k - j])
    return total


@step
def _evaluate(field: Field, polynomial: Array, power: int) -> int:
    """Return a polynomial's value at α^power."""
    total = 0
    for j in range(len(polynomial) - 1, -1, -1):
        total = field.exp[field.log[total] + power] ^ polynomial[j]
    return total


@step
def _multiply(field: Field, a: int, b: int) -> np.int64:
    return np.int64(field.exp[field.log[a] + field.log[b]])


@step
def _divide(field: Field, a: int, b: int) -> np.int64:
    return np.int64(field.exp[field.log[a] + field.order - field.log[b]])

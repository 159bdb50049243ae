"""The code of coded packets. Part of the air interface: never change it.

Each symbol is in two parity checks, so the code is a graph: checks are its vertices, and symbols
its edges. The parity symbols form a ring through all checks, which makes encoding a running sum.
The data symbols are chords, each placed so that the cycles it closes are long and of full rank.
"""

from collections import Counter
from functools import cache
from typing import NamedTuple

import numpy as np

from gmac_core.codebook.generator import Purpose, stream_key, words
from gmac_core.units import Array

_EXPONENT_STREAM = 1

# How many walks end at each check, with each sum of exponents.
Walks = Counter[tuple[int, int]]


class CodeGraph(NamedTuple):
    """For each symbol s, in the order of sending: check `first` holds s, and `second` α^e·s.

    The first `checks` symbols are the parity, and the others the data.
    """

    checks: int
    first: Array
    second: Array
    exponents: Array  # e

    def has_cycle(self, symbols: Array) -> bool:
        """Tell whether some of these symbols form a cycle."""
        groups = np.arange(self.checks)
        for first, second in zip(self.first[symbols], self.second[symbols], strict=True):
            if groups[first] == groups[second]:
                return True
            groups[groups == groups[first]] = groups[second]
        return False


@cache
def graph_of(bits: int, data: int, frames: int) -> CodeGraph:
    """Return the code over GF(2^bits) with `data` data symbols among `frames`."""
    checks, order = frames - data, (1 << bits) - 1
    graph = _Growth(checks, order)
    # Neighbours in time share no check, so a run of lost frames closes no cycle for long.
    for check in [*range(0, checks, 2), *range(1, checks, 2)]:
        graph.add(check, (check + 1) % checks, int(check == checks - 1))
    for draw in words(stream_key(0, Purpose.PACKET, _EXPONENT_STREAM), data).tolist():
        graph.add_chord(draw % order)
    return CodeGraph(checks, *np.array(graph.symbols).T.copy())


class _Growth:
    """A graph that grows by one symbol at a time."""

    def __init__(self, checks: int, order: int) -> None:
        self.symbols: list[tuple[int, int, int]] = []
        self._order = order
        self._neighbours: list[list[tuple[int, int]]] = [[] for _ in range(checks)]
        self._latest = [0] * checks

    def add(self, first: int, second: int, exponent: int) -> None:
        self._neighbours[first].append((second, exponent))
        self._neighbours[second].append((first, -exponent))
        self._latest[first] = self._latest[second] = len(self.symbols)
        self.symbols.append((first, second, exponent))

    def add_chord(self, draw: int) -> None:
        """Join the least used check to the one that is farthest from it."""
        checks = range(len(self._neighbours))
        first = min(checks, key=self._use)
        walks, unseen = Counter({(first, 0): 1}), set(checks) - {first}
        while unseen:
            walks, farthest = self._longer(walks), unseen
            unseen = unseen - {check for check, _ in walks}
        ways: Counter[int] = Counter()
        for (check, _), count in walks.items():
            ways[check] += count
        second = min(farthest, key=lambda check: (ways[check], self._use(check)))
        # A cycle is singular if its exponents add up to 0, and then holds a codeword of its own.
        longer = self._longer(walks)
        exponents = ((draw + step) % self._order for step in range(self._order))
        self.add(first, second, min(exponents, key=lambda e: (walks[second, e], longer[second, e])))

    def _use(self, check: int) -> tuple[int, int, int]:
        return len(self._neighbours[check]), self._latest[check], check

    def _longer(self, walks: Walks) -> Walks:
        result: Walks = Counter()
        for (check, total), count in walks.items():
            for neighbour, exponent in self._neighbours[check]:
                result[neighbour, (total + exponent) % self._order] += count
        return result

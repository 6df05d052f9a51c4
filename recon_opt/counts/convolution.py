"""Add independent counts two at a time, and split a given sum back into them.

If a sum is k, its left part is l with a probability proportional to left(l) × right(k − l).
"""

from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Indices

_LEAST_MASS = 1e-30  # beside the largest
_NOISE_OF_FFT = 1e-14
_MOST_PRODUCTS = 4e6  # of a convolution without FFT
_WORTH_REJECTION = 256  # counts in the narrower part
_REJECTION_ROUNDS = 20
_TABLE_ENTRIES = 2**21


class Masses(NamedTuple):
    """The probabilities of the counts from `low` on, scaled so that the largest is 1. If empty, nothing is possible."""

    low: int
    values: Array

    @classmethod
    def trimmed(cls, low: int, values: Array) -> "Masses":
        peak = values.max(initial=0.0)
        kept = np.flatnonzero(values > _LEAST_MASS * peak)
        return cls(low + int(kept[0]), values[kept[0] : kept[-1] + 1] / peak) if len(kept) else cls(low, values[:0])

    def at(self, counts: Indices) -> Array:
        padded = np.concatenate([[0.0], self.values, [0.0]])
        return padded.take(counts - (self.low - 1), mode="clip")

    def plus(self, other: "Masses") -> "Masses":
        """The distribution of the sum."""
        if len(self.values) * len(other.values) <= _MOST_PRODUCTS:
            return Masses.trimmed(self.low + other.low, np.convolve(self.values, other.values))
        from scipy.fft import irfft, next_fast_len, rfft  # it is slow to load

        size = len(self.values) + len(other.values) - 1
        length = next_fast_len(size, real=True)
        values = irfft(rfft(self.values, length) * rfft(other.values, length), length)[:size]
        return Masses.trimmed(self.low + other.low, np.where(values > _NOISE_OF_FFT * values.max(), values, 0.0))

    def times(self, other: "Masses") -> "Masses":
        """The distribution of a count that has both."""
        return Masses.trimmed(self.low, self.values * other.at(self.low + np.arange(len(self.values))))

    def draw(self, size: int, random: np.random.Generator) -> Indices:
        cumulative = np.cumsum(self.values)
        return self.low + np.searchsorted(cumulative, random.random(size) * cumulative[-1], side="right")


class Node(NamedTuple):
    """A bottom series, which has a `column` among the draws; or the sum of two `parts`."""

    masses: Masses
    column: int = -1
    parts: tuple["Node", ...] = ()


def sum_of(nodes: Iterable[Node]) -> Node:
    """Pair the nodes, and then the pairs, so that the convolutions are of like sizes."""
    queue = deque(nodes)
    while len(queue) > 1:
        left = queue.popleft()
        right = queue.popleft()
        queue.append(Node(left.masses.plus(right.masses), parts=(left, right)))
    return queue[0]


def share_out(root: Node, totals: Indices, random: np.random.Generator) -> Iterable[tuple[int, Indices]]:
    """Each bottom series under the root, with its draw for each of the totals."""
    pending = [(root, totals)]
    while pending:
        node, sums = pending.pop()
        if node.parts:
            narrow, wide = sorted(node.parts, key=lambda part: len(part.masses.values))
            drawn = _split(narrow.masses, wide.masses, sums, random)
            pending += [(narrow, drawn), (wide, sums - drawn)]
        else:
            yield node.column, sums


def _split(narrow: Masses, wide: Masses, sums: Indices, random: np.random.Generator) -> Indices:
    """The narrow part of each sum. Rejection is quicker than tables where they are large, and just as exact."""
    drawn = np.empty(len(sums), np.intp)
    pending = np.arange(len(sums))
    for _ in range(_REJECTION_ROUNDS if len(narrow.values) >= _WORTH_REJECTION else 0):
        drawn[pending] = narrow.draw(len(pending), random)
        pending = pending[random.random(len(pending)) >= wide.at(sums[pending] - drawn[pending])]
    size = max(_TABLE_ENTRIES // len(narrow.values), 1)
    for start in range(0, len(pending), size):
        block = pending[start : start + size]
        drawn[block] = _by_table(narrow, wide, sums[block], random)
    return drawn


def _by_table(narrow: Masses, wide: Masses, sums: Indices, random: np.random.Generator) -> Indices:
    """Each distinct sum has a row of cumulative probabilities. Row r is raised by r, so that one search serves all."""
    distinct, rows = np.unique(sums, return_inverse=True)
    counts = narrow.low + np.arange(len(narrow.values))
    cumulative = np.cumsum(narrow.values * wide.at(distinct[:, None] - counts), axis=1)
    cumulative /= cumulative[:, -1:]
    cumulative += np.arange(len(distinct))[:, None]
    chances = np.minimum(rows + random.random(len(sums)), np.nextafter(rows + 1.0, 0))
    return counts[np.searchsorted(cumulative.ravel(), chances, side="right") - rows * len(counts)]

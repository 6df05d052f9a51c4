"""MinT across time scales by its normal equations, where W has one block W_k for all the spans of scale k.

With S the summing matrix across series, and K_k the spans of scale k, the equations' matrix is

    Σ_k K_k'K_k ⊗ S'W_k⁻¹S

In the basis of `Kronecker.patterns` it is block diagonal, so only a few small dense matrices are factored.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve, lapack

from ..numerics.maps import Array, LinearMap
from ..problems import MinTrace
from ..problems.covariance import BlockCovariance, diagonal_of, factor_of
from ..problems.kronecker import Kronecker

_LEAST_VARIANCE = 1e-5  # as a share of the sum of its parts'. Normal equations lose that many digits
_MOST_PERIODS = 400
_MOST_ENTRIES = 3e7  # of the dense matrices
_SPARSE_SET_UP = 2e8  # what a sparse factorisation costs at least, in multiplications
_SPARSE_SOLVE = 100  # the same for one of its solves, for each joint value


@dataclass(frozen=True, eq=False)
class ScaleProjection(LinearMap):
    """P', as the dense factors of the normal equations."""

    problem: MinTrace
    kronecker: Kronecker
    weighted: list[Array]  # W_k⁻¹S
    factors: list[Array]  # Cholesky's, for each group of patterns

    @classmethod
    def of(cls, problem: MinTrace) -> "ScaleProjection | None":
        """None if W has no such blocks, if digits would be lost, or if a sparse factorisation is quicker."""
        kronecker = problem.kronecker
        if kronecker is None or not _is_worthwhile(problem, kronecker):
            return None
        blocks = _blocks_by_scale(problem, kronecker)
        if blocks is None or not _is_well_scaled(problem):
            return None
        S = kronecker.series.toarray()
        weighted = [_divided(S, *block) for block in blocks]
        across_series = S.T @ np.array(weighted)
        spans = kronecker.spans.toarray()
        factors = []
        for patterns in kronecker.patterns:
            sums = spans @ patterns
            across_time = np.array([sums[slots].T @ sums[slots] for slots in kronecker.slots])
            factor, failure = lapack.dpotrf(_sum_of_products(across_time, across_series).T, True, False, True)
            if failure:
                return None
            factors.append(factor)
        return cls(problem, kronecker, weighted, factors)

    @property
    def shape(self) -> tuple[int, int]:
        m = self.problem.S.shape[0]
        return m, m

    def apply(self, x: Array) -> Array:
        kronecker = self.kronecker
        m, n = kronecker.series.shape
        by_span = np.ascontiguousarray(x.reshape(-1, m, len(kronecker.scales)).transpose(2, 0, 1))
        count = by_span.shape[1]
        parts = zip(kronecker.slots, self.weighted, strict=True)
        by_bottom = np.vstack([by_span[slots].reshape(-1, m) @ weighted for slots, weighted in parts])
        right_side = kronecker.spans.T @ by_bottom.reshape(len(by_span), count * n)
        bottom = self._solved(right_side, count).reshape(len(right_side), count, n)
        by_series = bottom.transpose(2, 0, 1).reshape(self.problem.S.shape[1], count)
        return (self.problem.S @ by_series).T.reshape(x.shape)

    def _solved(self, right_side: Array, count: int) -> Array:
        """Solve the equations. Each period has a row, which holds `count` right sides of n values."""
        n = self.kronecker.series.shape[1]
        solutions = []
        for patterns, factor in zip(self.kronecker.patterns, self.factors, strict=True):
            size = patterns.shape[1]
            rotated = (patterns.T @ right_side).reshape(size, count, n).transpose(1, 0, 2)
            solution = cho_solve((factor, True), rotated.reshape(count, size * n).T, check_finite=False).T
            solutions.append(solution.reshape(count, size, n).transpose(1, 0, 2).reshape(size, count * n))
        return np.hstack(self.kronecker.patterns) @ np.vstack(solutions)


def _is_worthwhile(problem: MinTrace, kronecker: Kronecker) -> bool:
    if kronecker.spans.shape[1] > _MOST_PERIODS:
        return False
    m, n = kronecker.series.shape
    rank = factor_of(problem.W).shape[0]
    orders = n * np.array([float(patterns.shape[1]) for patterns in kronecker.patterns])
    inverted = len(kronecker.slots) * m * (m if rank else n)
    dense = np.sum(orders**3) / 6 + inverted * n
    by_constraints = _SPARSE_SET_UP + rank**3 / 6 + _SPARSE_SOLVE * rank * problem.S.shape[0]
    return bool(dense <= by_constraints and orders @ orders + inverted <= _MOST_ENTRIES)


def _blocks_by_scale(problem: MinTrace, kronecker: Kronecker) -> list[tuple[Array, Array]] | None:
    """Each W_k, as a diagonal and a factor."""
    W = problem.W
    m = kronecker.series.shape[0]
    diagonal = (W.weight * W.variances).reshape(m, -1)
    firsts = np.array([slots.start for slots in kronecker.slots])
    if not np.array_equal(diagonal, diagonal[:, firsts[kronecker.scales]]):
        return None
    if not factor_of(W).shape[0]:
        return [(diagonal[:, first], np.zeros((0, m))) for first in firsts]
    if not isinstance(W, BlockCovariance) or len(W.roots) != len(firsts):
        return None
    joint = np.arange(diagonal.size).reshape(diagonal.shape).T
    if not all(np.array_equal(places, joint[slots]) for places, slots in zip(W.places, kronecker.slots, strict=True)):
        return None
    return [(diagonal[:, first], root) for first, root in zip(firsts, W.roots, strict=True)]


def _is_well_scaled(problem: MinTrace) -> bool:
    W = problem.W
    of_parts = problem.squares @ diagonal_of(W)[problem.bottom]
    return bool((W.weight * W.variances > _LEAST_VARIANCE * of_parts).all())


def _divided(S: Array, diagonal: Array, root: Array) -> Array:
    """W_k⁻¹S."""
    if not len(root):
        return S / diagonal[:, None]
    return cho_solve(cho_factor(root.T @ root + np.diag(diagonal), check_finite=False), S, check_finite=False)


def _sum_of_products(first: Array, second: Array) -> Array:
    """Σ_k first[k] ⊗ second[k]."""
    count, size, _ = first.shape
    n = second.shape[1]
    products = first.reshape(count, -1).T @ second.reshape(count, -1)
    return products.reshape(size, size, n, n).transpose(0, 2, 1, 3).reshape(size * n, size * n)

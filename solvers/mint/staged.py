"""Solve with a sparse factorisation for many right-hand sides at once.

SuperLU takes them one at a time. But the constraints of one level of a hierarchy do not depend on each other, so
each such stage is a single sparse product with all the columns.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU

from ..numerics.maps import Array, Indices

_LEAST_ENTRIES = 50_000  # of the factor
_ENTRIES_PER_STAGE = 500  # with fewer, the calls cost more than they save


class StagedFactor:
    """The factors LDL' of a symmetric matrix, from `factor_in_order`, arranged to be solved in stages."""

    def __init__(self, below: sparse.csc_array, pivots: Array, stages: list[Indices]) -> None:
        by_row = sparse.csr_array(below)
        self._forwards = [(rows, by_row[rows]) for rows in stages[1:]]
        self._backwards = [(rows, below[:, rows].T) for rows in reversed(stages[:-1])]
        self._pivots = pivots[:, None]

    @classmethod
    def of(cls, factor: SuperLU) -> "StagedFactor | None":
        """Arrange the factor in stages, or return None where that would gain nothing."""
        in_order = np.arange(factor.shape[0])
        is_permuted = (factor.perm_r != in_order).any() or (factor.perm_c != in_order).any()
        if factor.nnz < _LEAST_ENTRIES or is_permuted:
            return None
        below = sparse.csc_array(factor.L)
        below.setdiag(0.0)
        below.eliminate_zeros()
        stages = _stages(below, most=below.nnz // _ENTRIES_PER_STAGE)
        pivots = factor.U.diagonal()
        return cls(below, pivots, stages) if stages and (pivots > 0).all() else None

    def whitened(self, B: Array) -> Array:
        """Z with Z'Z = B'(LDL')⁻¹B, in the place of the C-ordered B."""
        self._substitute_forwards(B)
        B /= np.sqrt(self._pivots)
        return B

    def _substitute_forwards(self, B: Array) -> None:
        for rows, part in self._forwards:
            B[rows] -= part @ B

    def solve(self, B: Array) -> Array:
        X = np.array(B, order="C")
        self._substitute_forwards(X)
        X /= self._pivots
        for rows, part in self._backwards:
            X[rows] -= part @ X
        return X


def _stages(below: sparse.csc_array, most: int) -> list[Indices] | None:
    """Sets of rows that depend only on earlier sets; None if there are too many."""
    waiting_for = np.bincount(below.indices, minlength=below.shape[0])
    stages: list[Indices] = []
    while len(ready := np.flatnonzero(waiting_for == 0)):
        if len(stages) >= most:
            return None
        stages.append(ready)
        waiting_for[ready] = -1
        np.subtract.at(waiting_for, below[:, ready].indices, 1)
    return stages

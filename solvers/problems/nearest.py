"""The nearest coherent forecasts within bounds.

Each row of `targets` is a problem of its own, with that row of `lower` and `upper`. Symbols as in min_trace.py.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from ..numerics.maps import Array, Indices
from .base import Problem
from .min_trace import Covariance, orthogonal_complement

if TYPE_CHECKING:
    import cvxpy as cp

_LEAST_VARIANCE = 1e-8  # for a series with none, as a share of the least that another has
_LEAST_WEIGHT = 1e-9


@dataclass(frozen=True, eq=False)
class NearestFeasible(Problem):
    """min over y of  ½ (y − target)' W⁻¹ (y − target)  subject to  S⊥'y = 0,  lower ≤ y ≤ upper.

    Bounds may be infinite, or equal. A singular W is the limit of `metric`, which has a little more on its diagonal.
    """

    S: sparse.csr_array
    bottom: Indices
    W: Covariance
    targets: Array
    lower: Array
    upper: Array

    description = "bounded reconciliation"
    kind = "quadratic"

    @property
    def multiplications(self) -> float:
        return float(self.W.U.size)

    @cached_property
    def S_perp(self) -> sparse.csc_array:
        return orthogonal_complement(self.S, self.bottom)

    @cached_property
    def metric(self) -> Covariance:
        weight = max(self.W.weight, _LEAST_WEIGHT)
        variances = self.W.units() ** 2 * np.where(self.W.variances > 0, 1.0, _LEAST_VARIANCE / weight)
        return Covariance(variances, weight, self.W.U)

    def violation(self) -> Array:
        """For each row, the target's largest step past a bound."""
        return np.maximum(self.lower - self.targets, self.targets - self.upper).max(axis=1).clip(min=0)

    def to_cvxpy(self) -> "cp.Problem":
        """The statement, with the variables "y" and "u", where y = target + Fu and FF' = W. It inverts nothing."""
        import cvxpy as cp

        from .statement import Statement, require_model_memory

        F, (rows, m) = self.metric.root(), self.targets.shape
        require_model_memory(rows * (F.nnz + 3.0 * self.S_perp.nnz), self.description)

        def state(size: Array, spread: float) -> cp.Problem:
            """With each row of y over its `size`."""
            y, u = cp.Variable((rows, m), name="y"), cp.Variable((rows, F.shape[1]), name="u")
            constraints = [y == self.targets / size + u @ (F.T / spread)]
            constraints += [y @ self.S_perp == 0] if self.S_perp.shape[1] else []
            for bound, sign in ((self.lower / size, 1), (self.upper / size, -1)):
                if (finite := np.isfinite(bound)).any():
                    constraints.append(sign * y[finite] >= sign * bound[finite])
            return cp.Problem(cp.Minimize(cp.sum_squares(u) / 2), constraints)

        size, spread = self.violation()[:, None], float(np.median(self.W.units()))
        size = np.maximum(size, 1e-3 * np.abs(self.targets).max(axis=1, keepdims=True))
        size[size == 0] = 1.0
        return Statement(state(np.ones((rows, 1)), 1.0), state(size, spread), {"y": size, "u": size / spread})

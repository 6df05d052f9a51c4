"""The nearest coherent forecasts within bounds (symbols as in min_trace.py)."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from ..numerics.linalg import orthogonal_complement
from ..numerics.maps import Array, Indices, LinearMap
from .base import Problem, Units
from .covariance import Covariance, factor_of, with_diagonal
from .kronecker import Kronecker

if TYPE_CHECKING:
    import cvxpy as cp

_LEAST_VARIANCE = 1e-8  # for a series with none, as a share of the least that another has
_LEAST_WEIGHT = 1e-9


@dataclass(frozen=True, eq=False)
class NearestFeasible(Problem):
    """min over y of  ½ (y − target)' W⁻¹ (y − target)  subject to  S⊥'y = 0,  lower ≤ y ≤ upper.

    Parameters
    ----------
    S, bottom, W, kronecker
        As in `MinTrace`. A singular W is the limit of `metric`, which has a little more on its diagonal.
    targets, lower, upper : ndarray of shape (rows, m)
        Each row is a problem of its own. Bounds may be infinite, or equal.
    projection : LinearMap, optional
        MinT's map for this W, if it is at hand. It only saves time.

    Examples
    --------
    >>> problem = MinT("ols").fit(hierarchy).bounded_problem([10, -4, 5], nonnegative=True)
    >>> solve(problem).map.dense().round(9)
    array([[7.5, 0. , 7.5]])
    """

    S: sparse.csr_array
    bottom: Indices
    W: Covariance
    targets: Array
    lower: Array
    upper: Array
    kronecker: Kronecker | None = field(default=None, kw_only=True)
    projection: LinearMap | None = field(default=None, kw_only=True)

    description = "bounded reconciliation"
    kind = "quadratic"

    def to_cvxpy(self) -> "cp.Problem":
        """The statement, with the variables "y" and "u", where y = target + Fu and FF' = W. It inverts nothing."""
        import cvxpy as cp

        from .statement import Statement

        F = self.metric.root()
        y = cp.Variable(self.targets.shape, name="y")
        u = cp.Variable((len(self.targets), F.shape[1]), name="u")
        constraints = [y == self.targets + u @ F.T]
        if self.S_perp.shape[1]:
            constraints.append(y @ self.S_perp == 0)
        if (finite := np.isfinite(self.lower)).any():
            constraints.append(y[finite] >= self.lower[finite])
        if (finite := np.isfinite(self.upper)).any():
            constraints.append(y[finite] <= self.upper[finite])
        return Statement(cp.Minimize(cp.sum_squares(u) / 2), constraints, self).affordable()

    def units(self) -> Units:
        # A forecast moves by about its violation, though a very small one may be rounding.
        sizes = np.abs(self.targets).max(axis=1)
        moves = np.maximum(self.violation(), 1e-3 * sizes)
        moves[moves == 0] = 1.0
        whitened = moves / np.median(self.W.units())
        # y must be resolved both at its own size and at that of its move.
        between = np.sqrt(np.maximum(sizes, moves) * moves)
        return Units({"y": between[:, None], "u": whitened[:, None]}, float(whitened @ whitened))

    @property
    def multiplications(self) -> float:
        return float(np.prod(factor_of(self.W).shape))

    @cached_property
    def S_perp(self) -> sparse.csc_array:
        return orthogonal_complement(self.S, self.bottom)

    @cached_property
    def metric(self) -> Covariance:
        """W, made positive definite."""
        weight = max(self.W.weight, _LEAST_WEIGHT)
        variances = self.W.units() ** 2 * np.where(self.W.variances > 0, 1.0, _LEAST_VARIANCE / weight)
        return with_diagonal(self.W, variances, weight)

    def violation(self) -> Array:
        """The largest step of each row's target past a bound."""
        return np.maximum(self.lower - self.targets, self.targets - self.upper).max(axis=1).clip(min=0)

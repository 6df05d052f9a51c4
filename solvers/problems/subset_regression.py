"""Group subset selection (symbols as in least_squares.py)."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..numerics.linalg import thin_svd
from ..numerics.maps import Array
from .base import SCIP_OBJECTIVE, Units
from .least_squares import LeastSquares, coefficient_units

if TYPE_CHECKING:
    import cvxpy as cp


@dataclass(frozen=True, eq=False)
class SubsetRegression(LeastSquares):
    """min over B of  ‖Y − XB‖²_r / 2T + λ Σ_j w_j 1(B_j ≠ 0) + γ/2 ‖B‖²_F.  Not convex.

    Parameters
    ----------
    X, Y, lam, penalty_weights, row_weights
        As in `LeastSquares`: X is T × k and Y is T × m.
    ridge : float
        γ.

    References
    ----------
    Thompson and Vahid (2024), "Group selection and shrinkage: Structured sparsity for semiparametric additive models".

    Examples
    --------
    >>> solve(SubsetRegression(np.eye(2), np.array([[3.0], [0.5]]), lam=0.5)).map.dense()
    array([[3.],
           [0.]])
    """

    ridge: float = 0.0

    description = "group subset selection"
    kind = "integer"

    def to_cvxpy(self) -> "cp.Problem":
        """The mixed-integer statement, with the variables "B" and "z" (1 for a row kept) and the parameter "lam"."""
        import cvxpy as cp

        from .statement import Statement

        X, Y = self.weighted
        B = cp.Variable(self.shape, name="B")
        z = cp.Variable(len(self.w), boolean=True, name="z")
        lam = cp.Parameter(nonneg=True, name="lam", value=self.lam)
        objective = cp.sum_squares(Y - X @ B) / (2 * len(Y)) + lam * (self.w @ z)
        if self.ridge:
            objective += self.ridge / 2 * cp.sum_squares(B)
        zero_unless_kept = cp.max(cp.abs(B), axis=1) <= cp.multiply(self._entry_bounds(), z)
        return Statement(cp.Minimize(objective), [zero_unless_kept], self).affordable()

    def units(self) -> Units:
        rows = coefficient_units(*self.weighted, l2=self.ridge) / np.sqrt(SCIP_OBJECTIVE)
        return Units({"B": rows[:, None]}, (self.objective_scale() or 1.0) / SCIP_OBJECTIVE)

    def objective(self, value: Array) -> float:
        return self.loss(value) + self.lam * float(self.w @ value.any(axis=1)) + self.ridge / 2 * np.sum(value**2)

    def _entry_bounds(self) -> Array:
        """For each row of B. On unit columns, no fit on any subset has a norm above ‖Y‖ ÷ the least singular value.

        That holds for independent columns; for others the least non-zero one stands in.
        """
        X, Y = self.weighted
        columns = np.vstack([X, np.sqrt(len(X) * self.ridge) * np.eye(X.shape[1])])
        lengths = np.linalg.norm(columns, axis=0)
        lengths[lengths == 0] = 1.0
        _, spectrum, _ = thin_svd(columns / lengths)
        return (np.linalg.norm(Y) or 1.0) / (spectrum.min(initial=1.0) * lengths)

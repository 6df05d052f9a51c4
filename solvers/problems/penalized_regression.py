"""Least squares, ridge, the group lasso and the elastic net (symbols as in least_squares.py)."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..numerics.linalg import row_factor, thin_svd
from ..numerics.maps import Array
from .base import Kind, Units
from .least_squares import LeastSquares, coefficient_units

if TYPE_CHECKING:
    import cvxpy as cp

    from .statement import Statement


@dataclass(frozen=True, eq=False)
class PenalizedRegression(LeastSquares):
    """min over B of  ‖Y − XB‖²_r / 2T + λ Σ_j w_j [ α ‖B_j‖₂ + (1 − α)/2 ‖B_j‖₂² ].

    No constraint asks for coherence: the rows of the minimiser obey every linear constraint that the rows of Y obey.

    Parameters
    ----------
    X, Y, lam, penalty_weights, row_weights
        As in `LeastSquares`: X is T × k and Y is T × m. λ = 0 is least squares.
    l1_ratio : float
        α. 0 is ridge, and 1 the group lasso.

    References
    ----------
    Nguyen, Vahid and Wickramasuriya (2025), "Hierarchical forecasting: The role of information".

    Examples
    --------
    >>> lasso = PenalizedRegression(np.eye(2), np.array([[3.0], [0.5]]), lam=0.5, l1_ratio=1.0)
    >>> solve(lasso).map.dense().round(6)
    array([[2.],
           [0.]])
    """

    l1_ratio: float = 0.0

    def to_cvxpy(self) -> "cp.Problem":
        """The statement, with the variable "B" and, unless λ = 0, the parameter "lam"."""
        return self.formula().affordable()

    def formula(self) -> "Statement":
        import cvxpy as cp

        from .statement import Statement

        X, Y = self.weighted
        alpha = self.l1_ratio
        B = cp.Variable(self.shape, name="B")
        lam = cp.Parameter(nonneg=True, name="lam", value=self.lam)
        objective = cp.sum_squares(Y - X @ B) / (2 * len(Y))
        if self.lam > 0 and alpha > 0:
            objective += lam * alpha * (self.w @ cp.norm(B, 2, axis=1))
        if self.lam > 0 and alpha < 1:
            objective += lam * (1 - alpha) / 2 * cp.sum_squares(cp.multiply(np.sqrt(self.w)[:, None], B))
        return Statement(cp.Minimize(objective), [], self)

    def units(self) -> Units:
        weights = self.lam * self.w
        rows = coefficient_units(*self.weighted, self.l1_ratio * weights, (1 - self.l1_ratio) * weights)
        return Units({"B": rows[:, None]}, self.objective_scale() or 1.0)

    @property
    def is_quadratic(self) -> bool:
        return self.lam == 0 or self.l1_ratio == 0

    @property
    def kind(self) -> Kind:
        return "quadratic" if self.is_quadratic else "conic"

    @property
    def fast_backend(self) -> str:
        return "closed_form" if self.is_quadratic else "newton"

    @property
    def description(self) -> str:
        if self.lam == 0:
            return "least squares"
        return {0.0: "ridge", 1.0: "the group lasso"}.get(self.l1_ratio, "the elastic net")

    def objective(self, value: Array) -> float:
        norms = np.linalg.norm(value, axis=1)
        penalties = self.l1_ratio * norms + (1 - self.l1_ratio) / 2 * norms**2
        return self.loss(value) + self.lam * float(self.w @ penalties)

    def tidy(self, value: Array) -> Array:
        """Of all least-squares solutions, the one of least norm. For the lasso, clear each row for which zero is
        best given the others."""
        X, Y = self.weighted
        if self.lam == 0:
            _, _, row_space = thin_svd(X)
            return row_space.T @ (row_space @ value)
        if self.l1_ratio > 0:
            residuals = Y - X @ value
            thresholds = len(Y) * self.lam * self.l1_ratio * self.w
            for j, x in enumerate(X.T):
                without_row = residuals + np.outer(x, value[j])
                if np.linalg.norm(x @ without_row) <= thresholds[j]:
                    value[j] = 0.0
                    residuals = without_row
        return value


def largest_correlation(X: Array, Y: Array) -> float:
    """max_j ‖X_j'Y‖₂ / T: the least λα at which B = 0 is optimal."""
    products = X.T @ row_factor(Y)
    return float(np.sqrt(np.einsum("jc,jc->j", products, products).max(initial=0.0))) / len(Y)

"""The IComb problem.

T periods, k regressors, m responses. X is T × k, Y is T × m, B is k × m, and B_j is row j of B.
"""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from ..maps import Array

if TYPE_CHECKING:
    import cvxpy as cp

# A perfect fit has objective zero, so a gap is measured against at least this share of the objective at B = 0.
OBJECTIVE_FLOOR = 1e-9


@dataclass(frozen=True, eq=False)
class PenalizedRegression:
    """min over B of  ‖Y − XB‖²_F / 2T + λ [ α Σ_j ‖B_j‖₂ + (1 − α)/2 ‖B‖²_F ],  with α = `l1_ratio`.

    λ = 0 is least squares, α = 0 ridge and α = 1 the group lasso. No constraint asks for coherence:
    the rows of the minimiser obey every linear constraint that the rows of Y obey.
    """

    X: Array
    Y: Array
    lam: float = 0.0
    l1_ratio: float = 0.0

    @property
    def is_quadratic(self) -> bool:
        return self.lam == 0 or self.l1_ratio == 0

    @property
    def description(self) -> str:
        if self.lam == 0:
            return "least squares"
        return {0.0: "ridge", 1.0: "the group lasso"}.get(self.l1_ratio, "the elastic net")

    def at(self, lam: float) -> "PenalizedRegression":
        """The same problem at another λ."""
        return replace(self, lam=float(lam))

    def objective(self, B: Array) -> float:
        norms = np.linalg.norm(B, axis=1)
        penalty = self.l1_ratio * norms.sum() + (1 - self.l1_ratio) / 2 * (norms @ norms)
        return float(np.sum((self.Y - self.X @ B) ** 2) / (2 * len(self.Y)) + self.lam * penalty)

    def smallest_objective(self) -> float:
        """The least figure that a gap is divided by."""
        at_zero = float(np.vdot(self.Y, self.Y)) / (2 * len(self.Y))
        return max(OBJECTIVE_FLOOR * at_zero, float(np.finfo(float).tiny))

    def to_cvxpy(self) -> "cp.Problem":
        """The statement, with the variable "B" and, unless λ = 0, the parameter "lam"."""
        import cvxpy as cp

        from .statement import Statement, require_model_memory

        (T, k), m, alpha = self.X.shape, self.Y.shape[1], self.l1_ratio
        require_model_memory((T + 4.0) * k * m, self.description, "closed_form" if self.is_quadratic else "newton")
        lam = cp.Parameter(nonneg=True, name="lam", value=self.lam)

        def state(X: Array, Y: Array, l1_weights: Array, l2_weights: Array) -> cp.Problem:
            B = cp.Variable((k, m), name="B")
            objective = cp.sum_squares(Y - X @ B) / (2 * T)
            if self.lam > 0 and alpha > 0:
                objective += lam * alpha * (l1_weights @ cp.norm(B, 2, axis=1))
            if self.lam > 0 and alpha < 1:
                most = l2_weights.max()  # kept outside the square, so that its cone stays near one
                rows = cp.multiply(np.sqrt(l2_weights / most)[:, None], B)
                objective += lam * (1 - alpha) / 2 * most * cp.sum_squares(rows)
            return cp.Problem(cp.Minimize(objective))

        # In the twin Y has norm one, and no row of B, at size one, costs much more than the loss at B = 0.
        size = float(np.linalg.norm(self.Y)) or 1.0
        stiffness = np.sqrt(np.sum(self.X**2, axis=0) + T * self.lam * (1 - alpha)) + T * self.lam * alpha / size
        unit = 1 / np.where(stiffness > 0, stiffness, 1.0)
        twin = cp.Problem(state(self.X * unit, self.Y / size, unit / size, unit**2).objective * (2 * T))
        return Statement(state(self.X, self.Y, np.ones(k), np.ones(k)), twin, lambda B: size * unit[:, None] * B)


def largest_correlation(X: Array, Y: Array) -> float:
    """max_j ‖X_j'Y‖₂ / T: the least λα at which B = 0 is optimal."""
    T, m = Y.shape
    if m > T:
        Y = np.transpose(np.linalg.qr(Y.T, mode="r"))  # same YY', so no k × m product is needed
    return float(np.linalg.norm(X.T @ Y, axis=1).max(initial=0.0)) / T

"""The IComb problems.

T periods, k regressors, m responses. X is T × k, Y is T × m, B is k × m, and B_j is row j of B. Period t has the
weight r_t, and regressor j the penalty weight w_j; both are 1 unless given. ‖E‖²_r is Σ_t r_t ‖E_t‖².
"""

from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..numerics.linalg import row_factor, thin_svd
from ..numerics.maps import Array
from .base import Kind, PathProblem

if TYPE_CHECKING:
    import cvxpy as cp


@dataclass(frozen=True, eq=False)
class LeastSquares(PathProblem):
    """The loss ‖Y − XB‖²_r / 2T, to which a subclass adds its penalty."""

    X: Array
    Y: Array
    lam: float = 0.0
    _: KW_ONLY
    penalty_weights: Array | None = None
    row_weights: Array | None = None

    @property
    def shape(self) -> tuple[int, int]:
        return self.X.shape[1], self.Y.shape[1]

    @property
    def multiplications(self) -> float:
        return float(max(self.X.size, self.Y.size) * min(*self.Y.shape, self.X.shape[1]))

    @property
    def w(self) -> Array:
        return np.ones(self.X.shape[1]) if self.penalty_weights is None else self.penalty_weights

    @cached_property
    def weighted(self) -> tuple[Array, Array]:
        """X and Y with row t times √r_t."""
        if self.row_weights is None:
            return self.X, self.Y
        root = np.sqrt(self.row_weights)[:, None]
        return self.X * root, self.Y * root

    def loss(self, B: Array) -> float:
        X, Y = self.weighted
        return float(np.sum((Y - X @ B) ** 2) / (2 * len(Y)))

    def objective_scale(self) -> float:
        Y = self.weighted[1]
        return float(np.einsum("ti,ti->", Y, Y)) / (2 * len(Y))

    def _loss_expression(self, X: Array, Y: Array, B: "cp.Variable") -> "cp.Expression":
        import cvxpy as cp

        errors = Y - X @ B
        if self.row_weights is not None:
            errors = cp.multiply(np.sqrt(self.row_weights)[:, None], errors)
        return cp.sum_squares(errors) / (2 * len(Y))


@dataclass(frozen=True, eq=False)
class PenalizedRegression(LeastSquares):
    """min over B of  ‖Y − XB‖²_r / 2T + λ Σ_j w_j [ α ‖B_j‖₂ + (1 − α)/2 ‖B_j‖₂² ],  with α = `l1_ratio`.

    λ = 0 is least squares, α = 0 ridge and α = 1 the group lasso. No constraint asks for coherence:
    the rows of the minimiser obey every linear constraint that the rows of Y obey.
    """

    l1_ratio: float = 0.0

    @property
    def is_quadratic(self) -> bool:
        return self.lam == 0 or self.l1_ratio == 0

    @property
    def kind(self) -> Kind:
        return "quadratic" if self.is_quadratic else "conic"

    @property
    def description(self) -> str:
        if self.lam == 0:
            return "least squares"
        return {0.0: "ridge", 1.0: "the group lasso"}.get(self.l1_ratio, "the elastic net")

    def objective(self, value: Array) -> float:
        norms = np.linalg.norm(value, axis=1)
        penalties = self.l1_ratio * norms + (1 - self.l1_ratio) / 2 * norms**2
        return self.loss(value) + self.lam * float(self.w @ penalties)

    def to_cvxpy(self) -> "cp.Problem":
        """The statement, with the variable "B" and, unless λ = 0, the parameter "lam"."""
        import cvxpy as cp

        from .statement import Statement, require_model_memory

        (T, k), m, alpha, w = self.X.shape, self.Y.shape[1], self.l1_ratio, self.w
        require_model_memory((T + 4.0) * k * m, self.description, "closed_form" if self.is_quadratic else "newton")
        lam = cp.Parameter(nonneg=True, name="lam", value=self.lam)

        def state(X: Array, Y: Array, l1_weights: Array, l2_weights: Array) -> cp.Problem:
            B = cp.Variable((k, m), name="B")
            objective = self._loss_expression(X, Y, B)
            if self.lam > 0 and alpha > 0:
                objective += lam * alpha * (l1_weights @ cp.norm(B, 2, axis=1))
            if self.lam > 0 and alpha < 1:
                most = l2_weights.max() or 1.0  # kept outside the square, so that its cone stays near one
                rows = cp.multiply(np.sqrt(l2_weights / most)[:, None], B)
                objective += lam * (1 - alpha) / 2 * most * cp.sum_squares(rows)
            return cp.Problem(cp.Minimize(objective))

        # In the twin Y has norm one, and no row of B, at size one, costs much more than the loss at B = 0.
        size, nu = float(np.linalg.norm(self.weighted[1])) or 1.0, T * self.lam * w
        stiffness = np.sqrt(np.sum(self.weighted[0] ** 2, axis=0) + nu * (1 - alpha)) + nu * alpha / size
        unit = 1 / np.where(stiffness > 0, stiffness, 1.0)
        twin = cp.Problem(state(self.X * unit, self.Y / size, w * unit / size, w * unit**2).objective * (2 * T))
        return Statement(state(self.X, self.Y, w, w), twin, {"B": size * unit[:, None]})

    def tidy(self, value: Array) -> Array:
        """Of all least-squares solutions, the one of least norm. For the lasso, clear each row for which zero is
        best given the others."""
        X, Y = self.weighted
        if self.lam == 0:
            row_space = thin_svd(X)[2]
            return row_space.T @ (row_space @ value)
        if self.l1_ratio > 0:
            R, thresholds = Y - X @ value, len(Y) * self.lam * self.l1_ratio * self.w
            for j, x in enumerate(X.T):
                without = R + np.outer(x, value[j])
                if np.linalg.norm(x @ without) <= thresholds[j]:
                    value[j], R = 0.0, without
        return value


@dataclass(frozen=True, eq=False)
class SubsetRegression(LeastSquares):
    """min over B of  ‖Y − XB‖²_r / 2T + λ Σ_j w_j 1(B_j ≠ 0) + γ/2 ‖B‖²_F,  with γ = `ridge`. Not convex."""

    ridge: float = 0.0

    description = "group subset selection"
    kind = "integer"

    def objective(self, value: Array) -> float:
        return self.loss(value) + self.lam * float(self.w @ value.any(axis=1)) + self.ridge / 2 * np.sum(value**2)

    def to_cvxpy(self) -> "cp.Problem":
        """The mixed-integer statement, with the variables "B" and "z" (1 for a row kept) and the parameter "lam"."""
        import cvxpy as cp

        from .statement import Statement, require_model_memory

        (T, k), m = self.X.shape, self.Y.shape[1]
        require_model_memory((T + 4.0) * k * m, self.description)
        lam = cp.Parameter(nonneg=True, name="lam", value=self.lam)
        size = float(np.linalg.norm(self.weighted[1])) or 1.0
        lengths = np.sqrt(np.sum(self.weighted[0] ** 2, axis=0) + T * self.ridge)
        unit = 1 / np.where(lengths > 0, lengths, 1.0)
        # On unit columns, no fit on any subset has a norm above ‖Y‖ ÷ the least singular value. That holds for
        # independent columns; for others the least non-zero one stands in.
        spectrum = thin_svd(np.vstack([self.weighted[0], np.sqrt(T * self.ridge) * np.eye(k)]) * unit)[1]
        bound = 1 / spectrum.min(initial=1.0)

        def state(X: Array, Y: Array, cost: float, row_unit: Array, bounds: Array) -> cp.Problem:
            B, z = cp.Variable((k, m), name="B"), cp.Variable(k, boolean=True, name="z")
            objective = self._loss_expression(X, Y, B) + lam * cost * (self.w @ z)
            if self.ridge:
                objective += cp.sum_squares(cp.multiply(np.sqrt(self.ridge / 2) * row_unit[:, None], B))
            return cp.Problem(cp.Minimize(objective), [cp.max(cp.abs(B), axis=1) <= cp.multiply(bounds, z)])

        # SCIP's tolerances are absolute, so the twin's loss starts well above one.
        unit, size = unit * np.sqrt(2 * T), size / np.sqrt(2 * T) / 10
        twin = state(self.X * unit, self.Y / size, 1 / size**2, unit, np.full(k, 10 * bound))
        stated = state(self.X, self.Y, 1.0, np.ones(k), 10 * bound * size * unit)
        return Statement(stated, twin, {"B": size * unit[:, None]})


def largest_correlation(X: Array, Y: Array) -> float:
    """max_j ‖X_j'Y‖₂ / T: the least λα at which B = 0 is optimal."""
    products = X.T @ row_factor(Y)
    return float(np.sqrt(np.einsum("jc,jc->j", products, products).max(initial=0.0))) / len(Y)

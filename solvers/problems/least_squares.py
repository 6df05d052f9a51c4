"""The IComb problems: least squares, ridge, the group lasso, the elastic net and subset selection.

T periods, k regressors, m responses. X is T × k, Y is T × m, B is k × m, and B_j is row j of B. Period t has the
weight r_t, and regressor j the penalty weight w_j; both are 1 unless given. ‖E‖²_r is Σ_t r_t ‖E_t‖².
"""

from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..numerics.linalg import row_factor, thin_svd
from ..numerics.maps import Array
from .base import SCIP_OBJECTIVE, Kind, PathProblem, Units

if TYPE_CHECKING:
    import cvxpy as cp

    from .statement import Statement


@dataclass(frozen=True, eq=False)
class LeastSquares(PathProblem):
    """The loss ‖Y − XB‖²_r / 2T, to which a subclass adds its penalty.

    Parameters
    ----------
    X : ndarray of shape (T, k)
    Y : ndarray of shape (T, m)
    lam : float
    penalty_weights : ndarray of shape (k,), optional
        w.
    row_weights : ndarray of shape (T,), optional
        r.

    Examples
    --------
    >>> PenalizedRegression(np.eye(2), np.ones((2, 1))).loss(np.zeros((2, 1)))
    0.5
    """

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
        """The loss ‖Y − XB‖²_r / 2T."""
        X, Y = self.weighted
        return float(np.sum((Y - X @ B) ** 2) / (2 * len(Y)))

    def objective_scale(self) -> float:
        _, Y = self.weighted
        return float(np.einsum("ti,ti->", Y, Y)) / (2 * len(Y))


def coefficient_units(X: Array, Y: Array, l1: Array | float = 0.0, l2: Array | float = 0.0) -> Array:
    """Each regressor's unit: the coefficient that costs about as much as the loss at zero, in fit or in penalty."""
    T = len(X)
    size = float(np.linalg.norm(Y)) or 1.0
    cost = np.sqrt(np.einsum("tj,tj->j", X, X) + T * l2) + T * l1 / size
    return size / np.where(cost > 0, cost, cost.max(initial=0.0) or 1.0)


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
    """The least λα at which B = 0 is optimal: max_j ‖X_j'Y‖₂ / T."""
    products = X.T @ row_factor(Y)
    return float(np.sqrt(np.einsum("jc,jc->j", products, products).max(initial=0.0))) / len(Y)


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
        """Bound each row of B. On unit columns, no fit on any subset has a norm above ‖Y‖ ÷ the least singular value.

        That holds for independent columns; for others the least non-zero one stands in.
        """
        X, Y = self.weighted
        columns = np.vstack([X, np.sqrt(len(X) * self.ridge) * np.eye(X.shape[1])])
        lengths = np.linalg.norm(columns, axis=0)
        lengths[lengths == 0] = 1.0
        _, spectrum, _ = thin_svd(columns / lengths)
        return (np.linalg.norm(Y) or 1.0) / (spectrum.min(initial=1.0) * lengths)

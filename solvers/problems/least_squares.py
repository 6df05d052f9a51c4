"""The loss of the IComb problems.

T periods, k regressors, m responses. X is T × k, Y is T × m, B is k × m, and B_j is row j of B. Period t has the
weight r_t, and regressor j the penalty weight w_j; both are 1 unless given. ‖E‖²_r is Σ_t r_t ‖E_t‖².
"""

from dataclasses import KW_ONLY, dataclass
from functools import cached_property

import numpy as np

from ..numerics.maps import Array
from .base import PathProblem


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
        """‖Y − XB‖²_r / 2T."""
        X, Y = self.weighted
        return float(np.sum((Y - X @ B) ** 2) / (2 * len(Y)))

    def objective_scale(self) -> float:
        _, Y = self.weighted
        return float(np.einsum("ti,ti->", Y, Y)) / (2 * len(Y))


def coefficient_units(X: Array, Y: Array, l1: Array | float = 0.0, l2: Array | float = 0.0) -> Array:
    """For each regressor, the coefficient that costs about as much as the loss at zero, in fit or in penalty."""
    T = len(X)
    size = float(np.linalg.norm(Y)) or 1.0
    cost = np.sqrt(np.einsum("tj,tj->j", X, X) + T * l2) + T * l1 / size
    return size / np.where(cost > 0, cost, cost.max(initial=0.0) or 1.0)

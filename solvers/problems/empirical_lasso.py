"""The empirical group lasso (symbols as in bottom_regression.py)."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..numerics.maps import Array
from .bottom_regression import BottomRegression

if TYPE_CHECKING:
    import cvxpy as cp

    from .statement import Statement


@dataclass(frozen=True, eq=False, kw_only=True)
class EmpiricalLasso(BottomRegression):
    """min over G of  ‖Y − XG'S'‖²_F / 2T + λ Σ_j w_j ‖G_j‖₂.

    Parameters
    ----------
    X : ndarray of shape (T, k)
    Y : ndarray of shape (T, m)
    S : sparse array of shape (m, n)
    bottom : ndarray of shape (n,)
        The rows of S that form the identity.
    lam : float
    w : ndarray of shape (k,)

    References
    ----------
    Wang, Hyndman and Wickramasuriya (2025), "Optimal forecast reconciliation with time series selection".

    Examples
    --------
    >>> problem = EmpiricalLasso(fitted, actual, hierarchy.S, hierarchy.bottom, w=np.ones(3))
    >>> solve(problem.at(0.9 * problem.largest_lam())).map.used_inputs()
    array([0])
    """

    w: Array

    description = "the empirical lasso"
    kind = "conic"

    def to_cvxpy(self) -> "cp.Problem":
        """The statement, with the variable "G" and the parameter "lam". `var_dict["F"]` gives XG'."""
        return self.formula().affordable()

    def formula(self) -> "Statement":
        import cvxpy as cp

        from .statement import Statement

        G = cp.Variable(self.shape, name="G")
        lam = cp.Parameter(nonneg=True, name="lam", value=self.lam)
        loss = cp.sum_squares(self.Y - self.X @ G.T @ self.S.T) / (2 * len(self.Y))
        penalty = self.w @ cp.norm(G, 2, axis=0)
        return Statement(cp.Minimize(loss + lam * penalty), [], self, {"F": self.X @ G.T})

    def penalty(self, G: Array) -> float:
        return float(self.w @ np.linalg.norm(G, axis=0))

    def largest_lam(self) -> float:
        return float(np.max(np.linalg.norm(self.pull(np.zeros(self.shape)), axis=0) / self.w))

    def tidy(self, value: Array) -> Array:
        pull_without_column = self.pull(value) + self.Q @ value * np.mean(self.X**2, axis=0)
        return value * (np.linalg.norm(pull_without_column, axis=0) > self.lam * self.w)

"""The lasso form of ERM (symbols as in bottom_regression.py)."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..numerics.maps import Array
from .bottom_regression import BottomRegression

if TYPE_CHECKING:
    import cvxpy as cp

    from .statement import Statement


@dataclass(frozen=True, eq=False)
class EntrywiseLasso(BottomRegression):
    """min over G of  ‖Y − XG'S'‖²_F / 2T + λ Σ_ij |G_ij|.

    Parameters
    ----------
    X, Y, S, bottom, lam
        As in `EmpiricalLasso`: X is T × k, Y is T × m and S is m × n.

    References
    ----------
    Ben Taieb and Koo (2019), "Regularized regression for hierarchical forecasting without unbiasedness conditions".

    Examples
    --------
    >>> solve(EntrywiseLasso(fitted, actual, hierarchy.S, hierarchy.bottom, lam=1.0)).report.backend
    'active_set'
    """

    description = "the lasso form of ERM"
    kind = "quadratic"

    def to_cvxpy(self) -> "cp.Problem":
        """The statement, with the variable "G" and the parameter "lam". `var_dict["F"]` gives XG'."""
        return self.formula().affordable()

    def formula(self) -> "Statement":
        import cvxpy as cp

        from .statement import Statement

        G = cp.Variable(self.shape, name="G")
        lam = cp.Parameter(nonneg=True, name="lam", value=self.lam)
        loss = cp.sum_squares(self.Y - self.X @ G.T @ self.S.T) / (2 * len(self.Y))
        return Statement(cp.Minimize(loss + lam * cp.sum(cp.abs(G))), [], self, {"F": self.X @ G.T})

    def penalty(self, G: Array) -> float:
        return float(np.abs(G).sum())

    def largest_lam(self) -> float:
        return float(np.abs(self.pull(np.zeros(self.shape))).max())

    def tidy(self, value: Array) -> Array:
        pull_without_entry = self.pull(value) + value * np.outer(np.diag(self.Q), np.mean(self.X**2, axis=0))
        return value * (np.abs(pull_without_entry) > self.lam)

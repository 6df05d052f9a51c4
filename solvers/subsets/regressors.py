"""Group subset selection's closed form: ridge on the regressors kept (symbols as in problems/regression.py).

On unit columns, with J the set and A = (X_J'X_J + ridge)⁻¹: taking member i out adds ‖B_i‖²/A_ii to the squared
error, and putting j in removes ‖X_j'R‖²/p_j, where p_j is the squared length of X_j that J leaves unexplained.
"""

import numpy as np
from scipy.linalg import qr, solve_triangular

from ..numerics.linalg import row_factor
from ..numerics.maps import Array, Factored, Indices, LinearMap
from ..problems import SubsetRegression
from .search import Neighbours, Subsets

_DEPENDENT = 1e-12  # p_j


class RegressorSubsets(Subsets):
    def __init__(self, problem: SubsetRegression) -> None:
        self._problem, (T, k) = problem, problem.X.shape
        lengths = np.sqrt(np.einsum("tj,tj->j", problem.X, problem.X) + T * problem.ridge)
        self._unit = 1 / np.where(lengths > 0, lengths, 1.0)
        self._X, self._Y = problem.X * self._unit, row_factor(problem.Y) / np.sqrt(2 * T)
        self._ridge = T * problem.ridge * self._unit**2
        self.costs, self.largest = problem.w, k if problem.ridge else min(T, k)
        self.least_value = 0.0
        if k < T:
            basis = qr(self._X, mode="economic")[0]
            self.least_value = float(np.sum((self._Y - basis @ (basis.T @ self._Y)) ** 2))

    def _factor(self, members: Indices) -> tuple[Array, Array]:
        """Q and U⁻¹ of the kept columns, with the ridge term as further rows."""
        columns = np.vstack([self._X[:, members], np.diag(np.sqrt(self._ridge[members]))])
        Q, U = np.linalg.qr(columns)
        return Q, solve_triangular(U, np.eye(len(members)), check_finite=False)

    def neighbours(self, members: Indices, swaps: bool) -> Neighbours:
        X, Y, (Q, inverse) = self._X, self._Y, self._factor(members)
        Q, below = Q[: len(X)], Q[len(X) :]
        QX, QY = Q.T @ X, Q.T @ Y
        R, unexplained = Y - Q @ QY, X - Q @ QX
        value = float(np.sum(R**2) + np.sum((below @ QY) ** 2))
        p = np.sum(unexplained**2, axis=0) + np.sum((below @ QX) ** 2, axis=0) + self._ridge
        B, A, C = inverse @ QY, np.sum(inverse**2, axis=1), X.T @ R
        pulls, losses = np.sum(C**2, axis=1), np.sum(B**2, axis=1) / A
        p[members] = -np.inf
        toggles = _after_entry(value, pulls, p)
        toggles[members] = value + losses
        if not swaps:
            return Neighbours(value, toggles)
        along = inverse @ QX  # each candidate's regression on the members
        freed = along / A[:, None]
        pulls = pulls + 2 * freed * (B @ C.T) + freed * along * losses[:, None]
        return Neighbours(value, toggles, _after_entry(toggles[members, None], pulls, p + freed * along))

    def solution(self, members: Indices, lam: float) -> tuple[LinearMap, float]:
        problem, (Q, inverse) = self._problem, self._factor(members)
        B = self._unit[members, None] * (inverse @ (Q[: len(problem.Y)].T @ problem.Y))
        loss = np.sum((problem.Y - problem.X[:, members] @ B) ** 2) / (2 * len(problem.Y))
        objective = loss + lam * self.costs[members].sum() + problem.ridge / 2 * np.sum(B**2)
        return Factored(len(self.costs), members, B), float(objective)


def _after_entry(value: Array | float, pulls: Array, p: Array) -> Array:
    return np.where(p > _DEPENDENT, np.maximum(value - pulls / np.maximum(p, _DEPENDENT), 0.0), np.inf)

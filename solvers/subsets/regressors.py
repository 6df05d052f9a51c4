"""Group subset selection's closed form: ridge on the regressors kept (symbols as in problems/least_squares.py).

On unit columns, with J the set and A = (X_J'X_J + ridge)⁻¹: taking member i out adds ‖B_i‖²/A_ii to the squared
error, and putting j in removes ‖X_j'R‖²/p_j, where p_j is the squared length of X_j that J leaves unexplained.
"""

import numpy as np
from scipy.linalg import qr, solve_triangular

from ..numerics.linalg import row_factor
from ..numerics.maps import Array, Factored, Indices, LinearMap, Mask
from ..problems import SubsetRegression
from .base import Neighbours, Subsets

_DEPENDENT = 1e-12  # p_j


class RegressorSubsets(Subsets):
    cheap_count = 2**10

    def __init__(self, problem: SubsetRegression) -> None:
        self._problem = problem
        T, k = problem.X.shape
        lengths = np.sqrt(np.einsum("tj,tj->j", problem.X, problem.X) + T * problem.ridge)
        self._unit = 1 / np.where(lengths > 0, lengths, 1.0)
        self._X = problem.X * self._unit
        self._Y = row_factor(problem.Y) / np.sqrt(2 * T)
        self._ridge = T * problem.ridge * self._unit**2
        self.costs = problem.w
        self.largest = k if problem.ridge else min(T, k)
        self.least_value = 0.0
        if k < T:
            basis = qr(self._X, mode="economic")[0]
            self.least_value = float(np.sum((self._Y - basis @ (basis.T @ self._Y)) ** 2))

    def members(self, kept: Mask) -> Indices:
        return np.flatnonzero(kept)

    def _factor(self, members: Indices) -> tuple[Array, Array]:
        """Q and U⁻¹ of the kept columns, with the ridge term as further rows."""
        columns = np.vstack([self._X[:, members], np.diag(np.sqrt(self._ridge[members]))])
        Q, U = np.linalg.qr(columns)
        return Q, solve_triangular(U, np.eye(len(members)), check_finite=False)

    def neighbours(self, members: Indices, swaps: bool) -> Neighbours:
        X = self._X
        Y = self._Y
        Q, inverse = self._factor(members)
        below = Q[len(X) :]  # the ridge term's rows
        Q = Q[: len(X)]
        QX = Q.T @ X
        QY = Q.T @ Y
        R = Y - Q @ QY
        unexplained = X - Q @ QX
        value = float(np.sum(R**2) + np.sum((below @ QY) ** 2))
        p = np.sum(unexplained**2, axis=0) + np.sum((below @ QX) ** 2, axis=0) + self._ridge
        B = inverse @ QY
        A = np.sum(inverse**2, axis=1)
        C = X.T @ R
        pulls = np.sum(C**2, axis=1)
        losses = np.sum(B**2, axis=1) / A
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
        problem = self._problem
        Q, inverse = self._factor(members)
        B = self._unit[members, None] * (inverse @ (Q[: len(problem.Y)].T @ problem.Y))
        loss = np.sum((problem.Y - problem.X[:, members] @ B) ** 2) / (2 * len(problem.Y))
        objective = loss + lam * self.costs[members].sum() + problem.ridge / 2 * np.sum(B**2)
        return Factored(len(self.costs), members, B), float(objective)


def _after_entry(value: Array | float, pulls: Array, p: Array) -> Array:
    return np.where(p > _DEPENDENT, np.maximum(value - pulls / np.maximum(p, _DEPENDENT), 0.0), np.inf)

"""Least squares and ridge in closed form: one SVD serves every λ.

With X = U diag(s) V', Z = U'Y and ν = Tλ, the solution is B = V diag(s / (s² + ν)) Z. At λ = 0 it is the
least-squares solution of least norm. Penalty weights rescale the columns first.
"""

from collections.abc import Iterator
from time import perf_counter

import numpy as np

from ..linalg import thin_svd
from ..maps import Array, Factored
from ..problems import PenalizedRegression, Problem
from ..solution import Report, Solution
from .base import PathBackend


class _Spectral:
    """The factors, and the objective and gap at each λ."""

    def __init__(self, problem: PenalizedRegression, lams: Array) -> None:
        X, Y, T = problem.X, problem.Y, len(problem.Y)
        unit = 1 / np.sqrt(problem.w) if lams.min() > 0 and problem.penalty_weights is not None else None
        X = X if unit is None else X * unit
        U, s, Vt = thin_svd(X, negligible=np.sqrt(T * lams.min()))
        self.V, self.Z = Vt.T, U.T @ Y
        nu = T * lams[:, None]
        self.filters = s / (s**2 + nu)
        squares = np.einsum("ij,ij->i", self.Z, self.Z)
        self.objectives = (np.sum((Y - U @ self.Z) ** 2) + (nu / (s**2 + nu)) @ squares) / (2 * T)
        # B's excess is at most ‖(XV − US) diag(filter) Z‖² / 2T, so the SVD's own residual certifies every λ.
        residuals = np.linalg.norm(X @ self.V - U * s, axis=0)
        excess = (self.filters @ (residuals * np.sqrt(squares))) ** 2 / (2 * T)
        self.gaps = excess / np.maximum(self.objectives, problem.smallest_objective())
        if unit is not None:
            self.V = self.V * unit[:, None]


class RidgeSvd(PathBackend):
    name = "closed_form"

    def accepts(self, problem: Problem) -> bool:
        return isinstance(problem, PenalizedRegression) and problem.is_quadratic

    def path(self, problem: PenalizedRegression, lams: Array, tol: float, aim: float) -> Iterator[Solution]:
        start = perf_counter()
        fit, k = _Spectral(problem, lams), problem.X.shape[1]
        seconds, rows = (perf_counter() - start) / len(lams), np.arange(k)
        for filters, objective, gap in zip(fit.filters, fit.objectives, fit.gaps, strict=True):
            report = Report.judge(self.name, objective, gap, tol, 0, seconds)
            yield Solution(Factored(k, rows, fit.V, filters, fit.Z), report)

    def predict_path(self, problem: PenalizedRegression, lams: Array, x: Array, tol: float) -> tuple[Array, Array]:
        fit = _Spectral(problem, lams)
        return (fit.filters * (x @ fit.V)) @ fit.Z, fit.gaps

"""Least squares and ridge in closed form: one SVD serves every λ.

With X = U diag(s) V', Z = U'Y and ν = Tλ, the solution is B = V diag(s / (s² + ν)) Z. At λ = 0 it is the
least-squares solution of least norm. Penalty weights rescale the columns first.

A large wide X takes its spectrum from XX' instead, wherever that loses no accuracy that matters.
"""

from collections.abc import Iterator
from time import perf_counter

import numpy as np

from ..backend import PathBackend
from ..numerics.linalg import is_large_and_wide, thin_svd
from ..numerics.maps import Array, Factored, LinearMap, Product
from ..numerics.shortcuts import ONLY_FORECASTS
from ..problems import PenalizedRegression
from ..solution import Report, Solution

_GRAM_ROUNDING = 8 * float(np.finfo(float).eps)  # of XX', relative to its trace
_GRAM_GAP = 1e-14
_INVERSE_ERROR = 1e-9
_MANY_PERIODS = 250  # then XX' saves time in a validation fold even if X is square


class _Spectral:
    """The factors, and the objective and gap at each λ."""

    def __init__(self, problem: PenalizedRegression, lams: Array) -> None:
        X = problem.X
        Y = problem.Y
        T = len(problem.Y)
        unit = 1 / np.sqrt(problem.w) if lams.min() > 0 and problem.penalty_weights is not None else None
        X = X if unit is None else X * unit
        U, s, Vt = thin_svd(X, negligible=np.sqrt(T * lams.min()))
        self.V = Vt.T
        self.Z = U.T @ Y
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

    def map(self, filters: Array) -> LinearMap:
        return Factored(len(self.V), np.arange(len(self.V)), self.V, filters, self.Z)

    def predict(self, x: Array) -> Array:
        return _filtered(self.filters, x @ self.V) @ self.Z


class _Gram:
    """The same from XX' = U diag(s²) U', with B = X'U diag(1 / (s² + ν)) U'Y left as that product."""

    def __init__(self, problem: PenalizedRegression, lams: Array) -> None:
        X = problem.X
        self._Y = problem.Y
        T = len(problem.Y)
        self._Xt = X.T if problem.penalty_weights is None else (X / problem.w).T
        spectrum, self._U = np.linalg.eigh(X @ self._Xt)
        nu = T * lams[:, None]
        if self._Y.shape[1] > 2 * T:
            squares = np.sum(self._U * (self._Y @ self._Y.T @ self._U), axis=0).clip(min=0)
        else:
            squares = np.sum((self._U.T @ self._Y) ** 2, axis=1)
        self.filters = 1 / (spectrum.clip(min=0) + nu)
        self.objectives = (nu * self.filters) @ squares / (2 * T)
        excess = (_GRAM_ROUNDING * spectrum.sum() * self.filters) ** 2 @ squares / (2 * T)
        self.gaps = excess / np.maximum(self.objectives, problem.smallest_objective())

    def map(self, filters: Array) -> LinearMap:
        k, T = self._Xt.shape
        inner = Factored(k, np.arange(k), self._Xt, right=self._U)
        return Product(inner, Factored(T, np.arange(T), filters[:, None] * self._U.T, right=self._Y))

    def predict(self, x: Array) -> Array:
        return _filtered(self.filters, x @ self._Xt @ self._U) @ self._U.T @ self._Y


def _by_inverse(problem: PenalizedRegression, lam: float) -> tuple[LinearMap, float] | None:
    """B = X'(XX' + νI)⁻¹Y and a bound on its relative error, if X is wide and the bound is small."""
    T, k = problem.X.shape
    if k < T or lam == 0:
        return None
    units = 1 / np.sqrt(problem.w)
    X = problem.X * units
    gram = X @ X.T
    error = _GRAM_ROUNDING * (1 + np.trace(gram) / (T * lam))
    if not error <= _INVERSE_ERROR:
        return None
    gram[np.diag_indices(T)] += T * lam
    X *= units
    inner = Factored(k, np.arange(k), X.T)
    inverse = np.asarray(np.linalg.inv(gram), dtype=float)
    return Product(inner, Factored(T, np.arange(T), inverse, right=problem.Y)), error


def _filtered(filters: Array, scores: Array) -> Array:
    """A row for each λ and period, so that one matrix product serves them all."""
    return (filters[:, None] * scores).reshape(len(filters) * len(scores), filters.shape[1])


def _decomposed(problem: PenalizedRegression, lams: Array, tries_gram: bool) -> _Spectral | _Gram:
    if lams.min() > 0 and tries_gram:
        gram = _Gram(problem, lams)
        if gram.gaps.max() <= _GRAM_GAP:
            return gram
    return _Spectral(problem, lams)


class RidgeSvd(PathBackend[PenalizedRegression]):
    name = "closed_form"

    def accepts(self, problem: PenalizedRegression) -> bool:
        return problem.is_quadratic

    def path(self, problem: PenalizedRegression, lams: Array, tol: float, aim: float) -> Iterator[Solution]:
        start = perf_counter()
        if ONLY_FORECASTS and len(lams) == 1 and (quick := _by_inverse(problem, lams[0])):
            yield Solution(quick[0], Report.judge(self.name, np.nan, quick[1], tol, 0, perf_counter() - start))
            return
        fit = _decomposed(problem, lams, is_large_and_wide(problem.X))
        seconds = (perf_counter() - start) / len(lams)
        for filters, objective, gap in zip(fit.filters, fit.objectives, fit.gaps, strict=True):
            report = Report.judge(self.name, objective, gap, tol, 0, seconds)
            yield Solution(fit.map(filters), report)

    def predict_path(self, problem: PenalizedRegression, lams: Array, x: Array, tol: float) -> tuple[Array, Array]:
        T, k = problem.X.shape
        fit = _decomposed(problem, lams, is_large_and_wide(problem.X) or k >= T >= _MANY_PERIODS)
        return fit.predict(x).reshape(len(lams), len(x), -1), fit.gaps

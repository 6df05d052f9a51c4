"""The automatic choice for the group lasso and elastic net: Newton's method, on a working set if X is wide.

A regressor outside the set is rightly zero while ‖X_j'R‖ < Tλαw_j. That norm moves by at most ‖X_j‖ ‖ΔR‖ from one λ to
the next, so most regressors are cleared by a bound, and never multiplied. benchmarks/crossover.py measures this choice
against plain Newton and coordinate descent.
"""

from collections.abc import Iterator
from dataclasses import replace
from time import perf_counter

import numpy as np

from ..backend import PathBackend
from ..numerics.linalg import row_basis
from ..numerics.maps import Array, Product, Sparse
from ..problems import PenalizedRegression
from ..solution import Solution
from .newton import Newton

_WIDE = 1000  # regressors
_FIRST_SET = 200
_MARGIN = 1 - 1e-6  # so that a copy of an active regressor joins the set, and shares its weight
_BLOCK = 4096


class _Pulls:
    """Upper bounds on ‖X_j'R‖ / w_j, which are made exact wherever they reach the threshold."""

    def __init__(self, X: Array, w: Array, R: Array) -> None:
        self._X = X
        self._w = w
        self._R = R
        self._lengths = np.sqrt(np.einsum("tj,tj->j", X, X)) / w
        self.bounds = np.full(len(w), np.inf)

    def update(self, R: Array, threshold: float) -> None:
        largest = np.sqrt(np.linalg.eigvalsh(R.T @ R)[-1].clip(min=0))
        drifted = self.bounds + self._lengths * np.linalg.norm(R - self._R)
        self.bounds = np.minimum(drifted, self._lengths * largest)
        self._R = R
        doubtful = np.flatnonzero(self.bounds >= threshold)
        for start in range(0, len(doubtful), _BLOCK):
            block = doubtful[start : start + _BLOCK]
            self.bounds[block] = np.linalg.norm(R.T @ self._X[:, block], axis=0) / self._w[block]


class ScreenedNewton(PathBackend[PenalizedRegression]):
    name = "auto"
    compiles = True

    def accepts(self, problem: PenalizedRegression) -> bool:
        return not problem.is_quadratic

    def path(self, problem: PenalizedRegression, lams: Array, tol: float, aim: float) -> Iterator[Solution]:
        T, k = problem.X.shape
        done = 0
        if not _is_wide(problem):
            yield from Newton().path(problem, lams, tol, aim)
            return
        start = perf_counter()
        Y, back = row_basis(problem.Y)
        thresholds = _MARGIN * T * problem.l1_ratio * lams
        pulls = _Pulls(problem.X, problem.w, Y)
        pulls.update(Y, thresholds[0] / 2)
        working = np.zeros(0, np.intp)
        while done < len(lams):
            ranking = pulls.bounds.copy()
            ranking[working] = np.inf
            working = np.sort(np.argsort(-ranking, kind="stable")[: max(2 * len(working), _FIRST_SET)])
            part = replace(problem, X=problem.X[:, working], Y=Y, penalty_weights=problem.w[working])
            chosen = Sparse.selecting(working, k)
            for solution in Newton().path(part, lams[done:], tol, aim):
                pulls.update(Y - solution.map.apply(part.X), thresholds[done])
                if np.delete(pulls.bounds, working).max(initial=0.0) >= thresholds[done]:
                    break
                done += 1
                linear = Product(chosen, solution.map)
                report = replace(solution.report, seconds=perf_counter() - start)
                yield Solution(linear if back is None else Product(linear, back), report)
                start = perf_counter()

    def predict_path(self, problem: PenalizedRegression, lams: Array, x: Array, tol: float) -> tuple[Array, Array]:
        if _is_wide(problem):
            return super().predict_path(problem, lams, x, tol)
        return Newton().predict_path(problem, lams, x, tol)


def _is_wide(problem: PenalizedRegression) -> bool:
    T, k = problem.X.shape
    return k >= max(_WIDE, T)

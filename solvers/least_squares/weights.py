"""Let a fast regression backend take row weights and unpenalised regressors.

Row weights rescale the rows. Unpenalised regressors U are projected out: given the other rows of B, theirs are
U⁺(Y − XB).
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..backend import PathBackend
from ..numerics.linalg import thin_svd
from ..numerics.maps import Array, Factored, Product, Sparse, Sum
from ..problems import LeastSquares, Problem
from ..solution import Solution


def plain(problem: LeastSquares) -> LeastSquares:
    """The equivalent problem in the penalised rows of B, without row weights."""
    (X, Y), w = problem.weighted, problem.penalty_weights
    if w is not None and not w.all():
        U, lengths = thin_svd(X[:, w == 0])[0], np.linalg.norm(X[:, w > 0], axis=0)
        X, Y, w = X[:, w > 0] - U @ (U.T @ X[:, w > 0]), Y - U @ (U.T @ Y), w[w > 0]
        X[:, np.linalg.norm(X, axis=0) <= 1e-13 * lengths] = 0.0
        if not len(w):
            X, w = np.zeros((len(X), 1)), np.ones(1)
    return replace(problem, X=X, Y=Y, penalty_weights=w, row_weights=None)


class Weighted(PathBackend):
    def __init__(self, inner: PathBackend) -> None:
        self.inner, self.name, self.releases_gil = inner, inner.name, inner.releases_gil

    def accepts(self, problem: Problem) -> bool:
        return self.inner.accepts(problem)

    def path(self, problem: LeastSquares, lams: Array, tol: float, aim: float) -> Iterator[Solution]:
        if lams.max() == 0:
            problem = replace(problem, penalty_weights=None)
        solutions = self.inner.path(plain(problem), lams, tol, aim)
        if problem.w.all():
            yield from solutions
            return
        (X, Y), k = problem.weighted, len(problem.w)
        free, penalised = np.flatnonzero(problem.w == 0), np.flatnonzero(problem.w)
        U, s, Vt = thin_svd(X[:, free])
        others = Sparse.selecting(penalised, k) if len(penalised) else Sparse.selecting(free[:1], k, np.zeros(1))
        for solution in solutions:
            rest = Product(others, solution.map)
            own = Factored(k, free, Vt.T / s, right=U.T @ Y - rest.apply(U.T @ X))
            yield Solution(Sum.of(rest, own), solution.report)

    def predict_path(self, problem: LeastSquares, lams: Array, x: Array, tol: float) -> tuple[Array, Array]:
        if problem.w.all():
            return self.inner.predict_path(plain(problem), lams, x, tol)
        return super().predict_path(problem, lams, x, tol)

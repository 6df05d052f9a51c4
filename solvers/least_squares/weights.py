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
from ..problems import LeastSquares
from ..solution import Solution


def plain(problem: LeastSquares) -> LeastSquares:
    """The equivalent problem in the penalised rows of B, without row weights."""
    X, Y = problem.weighted
    w = problem.penalty_weights
    if w is not None and not w.all():
        U, _, _ = thin_svd(X[:, w == 0])
        penalised = X[:, w > 0]
        X = penalised - U @ (U.T @ penalised)
        Y = Y - U @ (U.T @ Y)
        w = w[w > 0]
        X[:, np.linalg.norm(X, axis=0) <= 1e-13 * np.linalg.norm(penalised, axis=0)] = 0.0  # only rounding is left
        if not len(w):
            X = np.zeros((len(X), 1))
            w = np.ones(1)
    return replace(problem, X=X, Y=Y, penalty_weights=w, row_weights=None)


class Weighted(PathBackend[LeastSquares]):
    def __init__(self, inner: PathBackend) -> None:
        self.inner = inner
        self.name = inner.name
        self.releases_gil = inner.releases_gil
        self.compiles = inner.compiles

    def accepts(self, problem: LeastSquares) -> bool:
        return self.inner.accepts(problem)

    def path(self, problem: LeastSquares, lams: Array, tol: float, aim: float) -> Iterator[Solution]:
        if lams.max() == 0:
            problem = replace(problem, penalty_weights=None)
        solutions = self.inner.path(plain(problem), lams, tol, aim)
        if problem.w.all():
            yield from solutions
            return
        X, Y = problem.weighted
        k = len(problem.w)
        free = np.flatnonzero(problem.w == 0)
        penalised = np.flatnonzero(problem.w)
        U, s, Vt = thin_svd(X[:, free])
        others = Sparse.selecting(penalised, k) if len(penalised) else Sparse.selecting(free[:1], k, np.zeros(1))
        for solution in solutions:
            rest = Product(others, solution.map)
            own = Factored(k, free, Vt.T / s, right=U.T @ Y - rest.apply(U.T @ X))
            yield Solution(Sum((rest, own), np.ones(2)), solution.report)

    def predict_path(self, problem: LeastSquares, lams: Array, x: Array, tol: float) -> tuple[Array, Array]:
        if problem.w.all():
            return self.inner.predict_path(plain(problem), lams, x, tol)
        return super().predict_path(problem, lams, x, tol)

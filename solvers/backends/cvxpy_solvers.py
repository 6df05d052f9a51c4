"""Solve a problem's own cvxpy statement with OSQP, ECOS or Clarabel."""

import warnings
from collections.abc import Iterator
from contextlib import suppress
from time import perf_counter
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import BackendError
from ..maps import Array, Factored
from ..problems import MinTrace, PenalizedRegression, Problem
from ..solution import Report, Solution
from .base import Backend, PathBackend, certified_projection
from .factorisations import thin_svd
from .newton import Newton
from .ridge_svd import RidgeSvd

if TYPE_CHECKING:
    import cvxpy as cp

_TOLERANCE_NAMES = {
    "osqp": ("eps_abs", "eps_rel"),
    "ecos": ("abstol", "reltol", "feastol"),
    "clarabel": ("tol_gap_abs", "tol_gap_rel", "tol_feas"),
}
_OTHER_SETTINGS: dict[str, dict[str, Any]] = {
    "osqp": {"max_iter": 20_000, "polishing": True},
    "ecos": {"max_iters": 200},
}
SOLVERS = tuple(_TOLERANCE_NAMES)
# A solver is pushed to its limit, and eased off if it breaks down there. The certificate judges the answer.
_SOLVER_TOLERANCES = (1e-13, 1e-10, 1e-8)


def _run(statement: "cp.Problem", solver: str, fast: str) -> tuple[Array, int]:
    """The value of the statement's one variable, and the iterations taken."""
    import cvxpy as cp

    for tolerance in _SOLVER_TOLERANCES:
        settings = dict.fromkeys(_TOLERANCE_NAMES[solver], tolerance) | _OTHER_SETTINGS.get(solver, {})
        with warnings.catch_warnings(), suppress(cp.SolverError):
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            statement.solve(solver=solver.upper(), warm_start=False, **settings)
            value = statement.variables()[0].value
            if value is not None and np.isfinite(value).all():
                return value, statement.solver_stats.num_iters or 0
    raise BackendError(f"{solver} found no solution ({statement.status or 'numerical failure'}). Use backend={fast!r}.")


class CvxpyRegression(PathBackend):
    """Solves for all m responses as stated, with none of the fast backends' reductions."""

    releases_gil = False

    def __init__(self, solver: str) -> None:
        self.name = solver

    def accepts(self, problem: Problem) -> bool:
        return isinstance(problem, PenalizedRegression) and (problem.is_quadratic or self.name != "osqp")

    def path(self, problem: PenalizedRegression, lams: Array, tol: float, aim: float) -> Iterator[Solution]:
        fast = RidgeSvd() if problem.is_quadratic else Newton()
        # The solvers' own duals are too rough to certify with, so the lower bound is the fast backend's.
        bounds = fast.path(problem, lams, tol, 1e-4 * tol)
        for lam in lams:
            start, here = perf_counter(), problem.at(lam)
            B, iterations = self._minimiser(here, fast.name)
            seconds, bound = perf_counter() - start, next(bounds).report
            objective, floor = here.objective(B), here.smallest_objective()
            lowest = bound.objective - bound.gap * max(bound.objective, floor)
            gap = max(objective - lowest, 0.0) / max(objective, floor)
            report = Report.judge(self.name, objective, gap, tol, iterations, seconds)
            yield Solution(Factored.from_dense(B), report)

    def _minimiser(self, problem: PenalizedRegression, fast: str) -> tuple[Array, int]:
        X, Y = problem.X, problem.Y
        if not (X.any() and Y.any()):
            return np.zeros((X.shape[1], Y.shape[1])), 0
        B, iterations = _run(problem.to_cvxpy(), self.name, fast)
        if problem.lam == 0:
            row_space = thin_svd(X)[2]
            B = row_space.T @ (row_space @ B)  # of all the minimisers, the one of least norm
        elif not problem.is_quadratic:
            B = _with_exact_zeros(problem, B)
        return B, iterations


def _with_exact_zeros(problem: PenalizedRegression, B: Array) -> Array:
    """An interior-point answer has no zeros. Clear each row for which zero is best, given the others."""
    X, l1 = problem.X, len(problem.Y) * problem.lam * problem.l1_ratio
    R = problem.Y - X @ B
    for j, x in enumerate(X.T):
        without = R + np.outer(x, B[j])
        if np.linalg.norm(x @ without) <= l1:
            B[j], R = 0.0, without
    return B


class CvxpyMinTrace(Backend):
    releases_gil = False

    def __init__(self, solver: str) -> None:
        self.name = solver

    def accepts(self, problem: Problem) -> bool:
        return isinstance(problem, MinTrace)

    def solve(self, problem: MinTrace, tol: float) -> Solution:
        start, (m, n) = perf_counter(), problem.S.shape
        G, iterations = _run(problem.to_cvxpy(), self.name, "closed_form")
        if problem.form == "constraint" and m > n:
            G = np.eye(m)[problem.bottom] - G[problem.bottom] @ problem.S_perp.T  # the bottom rows of I − KS⊥'
        projection = Factored.from_dense((problem.S @ G).T)
        return certified_projection(self.name, problem, projection, tol, iterations, perf_counter() - start)

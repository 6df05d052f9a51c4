"""Solve a convex problem's own cvxpy statement with OSQP, ECOS or Clarabel, with none of the fast reductions."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from ..errors import BackendError
from ..numerics.maps import Array
from ..problems import LeastSquares, MinTrace, PathProblem

# The kinds of problem that each can take.
SOLVERS = {
    "osqp": ("quadratic",),
    "ecos": ("quadratic", "conic"),
    "clarabel": ("quadratic", "conic", "semidefinite"),
}
_TOLERANCE_NAMES = {
    "osqp": ("eps_abs", "eps_rel"),
    "ecos": ("abstol", "reltol", "feastol"),
    "clarabel": ("tol_gap_abs", "tol_gap_rel", "tol_feas"),
}
_OTHER_SETTINGS: dict[str, dict[str, Any]] = {
    "osqp": {"max_iter": 20_000, "polishing": True},
    "ecos": {"max_iters": 200},
}
# A solver is pushed to its limit, and eased off if it breaks down there. The certificate judges the answer.
_SOLVER_TOLERANCES = (1e-13, 1e-10, 1e-8)


def settings(solver: str, tolerance: float) -> dict[str, Any]:
    return dict.fromkeys(_TOLERANCE_NAMES[solver], tolerance) | _OTHER_SETTINGS.get(solver, {})


@contextmanager
def attempt() -> Iterator[None]:
    """A solve that may fail, and whose accuracy is judged by the caller."""
    import cvxpy as cp

    with warnings.catch_warnings(), suppress(cp.SolverError):
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        yield


def run(statement: Any, solver: str, variable: str) -> tuple[Array, int]:
    """The variable's value, and the iterations taken."""
    for tolerance in _SOLVER_TOLERANCES:
        with attempt():
            statement.solve(solver=solver.upper(), warm_start=False, **settings(solver, tolerance))
            value = statement.var_dict[variable].value
            if value is not None and np.isfinite(value).all():
                return value, statement.solver_stats.num_iters or 0
    raise BackendError(f"{solver} found no solution ({statement.status or 'numerical failure'}). Use backend='auto'.")


def minimise(solver: str, problem: MinTrace | PathProblem) -> tuple[Array, int]:
    if isinstance(problem, MinTrace):
        statement = problem.to_cvxpy()
        if "G" in statement.var_dict:
            return run(statement, solver, "G")
        K, iterations = run(statement, solver, "K")
        return np.eye(len(K))[problem.bottom] - K[problem.bottom] @ problem.S_perp.T, iterations  # of I − KS⊥'
    if isinstance(problem, LeastSquares) and not (problem.X.any() and problem.Y.any()):
        return np.zeros(problem.shape), 0
    value, iterations = run(problem.to_cvxpy(), solver, problem.variable)
    return problem.tidy(value), iterations

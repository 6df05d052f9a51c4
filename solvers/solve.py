"""The entry points: choose a backend, run it, and warn if the certificate misses the tolerance."""

from contextlib import AbstractContextManager

import numpy as np
from numpy.typing import ArrayLike

from .errors import ConvergenceWarning, OptionError, warn
from .numerics.maps import Array
from .numerics.threads import blas_threads_for
from .problems import PathProblem, Problem
from .registry import choose_backend, path_backend
from .solution import DEFAULT_TOLERANCE, Solution, gaps_to_meet


def solve(problem: Problem, backend: str = "auto", tol: float = DEFAULT_TOLERANCE) -> Solution:
    """Solve one problem to the relative tolerance `tol`."""
    with threads_for(problem):
        solution = choose_backend(problem, backend).solve(problem, tol)
    warn_if_inaccurate(gaps_to_meet([solution]), tol, solution.report.backend)
    return solution


def solve_path(
    problem: PathProblem,
    lams: ArrayLike,
    backend: str = "auto",
    tol: float = DEFAULT_TOLERANCE,
    max_kept: int | None = None,
) -> list[Solution]:
    """Solve the problem at each of the positive `lams`. The solutions come in the order given.

    With `max_kept`, λ must descend, and the path ends at the first solution that reads that many inputs.
    """
    lams = checked_lams(lams)
    order = np.argsort(-lams, kind="stable")
    problem = problem.at(lams.max())
    if max_kept is not None and (np.diff(lams) > 0).any():
        raise OptionError("max_kept ends a path early, so its values of λ must descend.")
    solutions = []
    with threads_for(problem):
        for solution in path_backend(problem, backend).path(problem, lams[order], tol, 0.1 * tol):
            solutions.append(solution)
            if max_kept is not None and len(solution.map.used_inputs()) >= max_kept:
                break
    warn_if_inaccurate(gaps_to_meet(solutions), tol, backend)
    return [solutions[i] for i in np.argsort(order)[: len(solutions)]]


def checked_lams(lams: ArrayLike) -> Array:
    try:
        values = np.array(lams, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        values = np.zeros(0)
    if values.ndim != 1 or not len(values) or not (np.isfinite(values) & (values > 0)).all():
        raise OptionError("The values of λ must be a list of positive numbers. For λ = 0, use penalty=None.")
    return values


def warn_if_inaccurate(gaps: Array, tol: float, backend: str) -> None:
    missed = ~(gaps <= tol)
    if missed.any():
        where = f" in {missed.sum()} of {missed.size} solves" if missed.size > 1 else ""
        remedy = "Raise lam or tol" if backend in ("auto", "newton", "closed_form") else 'Try backend="auto"'
        warn(
            f"Backend {backend!r} missed the tolerance {tol:g}{where}: its gap is {gaps.max():.1e}. {remedy}.",
            ConvergenceWarning,
        )


def threads_for(problem: Problem) -> AbstractContextManager[None]:
    return blas_threads_for(problem.multiplications)

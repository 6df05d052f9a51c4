"""The entry points: choose a backend, run it, and warn if the certificate misses the tolerance."""

import numpy as np
from numpy.typing import ArrayLike

from .errors import ConvergenceWarning, OptionError, warn
from .numerics.maps import Array
from .numerics.threads import blas_threads_for
from .problems import PathProblem, Problem
from .registry import choose_backend, path_backend
from .solution import DEFAULT_TOLERANCE, Report, Solution


def solve(problem: Problem, backend: str = "auto", tol: float = DEFAULT_TOLERANCE) -> Solution:
    """Solve one problem.

    Parameters
    ----------
    problem : Problem
    backend : str
        "auto", or a name from `backends_for(problem)`.
    tol : float
        The relative gap to reach. A miss gives a `ConvergenceWarning`.

    Returns
    -------
    Solution
        The k × m map, and a report with its certificate.

    Examples
    --------
    >>> solve(PenalizedRegression(fitted, actual, lam=1.0)).report.status
    'optimal'
    """
    with blas_threads_for(problem.multiplications):
        solution = choose_backend(problem, backend).solve(problem, tol)
    report = solution.report
    warn_if_inaccurate([report.gap_to_meet], tol, backend, report)
    return solution


def solve_path(
    problem: PathProblem,
    lams: ArrayLike,
    backend: str = "auto",
    tol: float = DEFAULT_TOLERANCE,
    max_kept: int | None = None,
) -> list[Solution]:
    """Solve a problem at many values of λ, each from the last one's solution.

    Parameters
    ----------
    problem : PathProblem
    lams : array_like of shape (L,)
        Positive, in any order.
    backend, tol
        As in `solve`.
    max_kept : int, optional
        End the path at the first solution that reads that many inputs. λ must then descend.

    Returns
    -------
    list of Solution
        In the order of `lams`.

    Examples
    --------
    >>> path = solve_path(PenalizedRegression(fitted, actual, l1_ratio=1.0), [1e4, 100, 0.01])
    >>> [len(solution.map.used_inputs()) for solution in path]
    [0, 1, 3]
    """
    lams = checked_lams(lams)
    if max_kept is not None and (np.diff(lams) > 0).any():
        raise OptionError("max_kept ends a path early, so its values of λ must descend.")
    order = np.argsort(-lams, kind="stable")
    problem = problem.at(lams.max())
    solutions = []
    with blas_threads_for(problem.multiplications):
        for solution in path_backend(problem, backend).path(problem, lams[order], tol, 0.1 * tol):
            solutions.append(solution)
            if max_kept is not None and len(solution.map.used_inputs()) >= max_kept:
                break
    warn_if_inaccurate([solution.report.gap_to_meet for solution in solutions], tol, backend)
    return [solutions[i] for i in np.argsort(order)[: len(solutions)]]


def checked_lams(lams: ArrayLike) -> Array:
    try:
        values = np.array(lams, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        values = np.zeros(0)
    if values.ndim != 1 or not len(values) or not (np.isfinite(values) & (values > 0)).all():
        raise OptionError("The values of λ must be a list of positive numbers. For λ = 0, use penalty=None.")
    return values


def warn_if_inaccurate(gaps: ArrayLike, tol: float, backend: str, report: Report | None = None) -> None:
    """`backend` is the one that was asked for. The `report` of a single solve names the one that ran."""
    missed = ~np.less_equal(gaps, tol)
    if missed.any():
        where = f" in {missed.sum()} of {missed.size} solves" if missed.size > 1 else ""
        remedy = "Raise tol, or any lam" if backend in ("auto", "newton", "closed_form") else 'Try backend="auto"'
        worst = np.max(gaps)
        found = f"its gap is {worst:.1e}" if np.isfinite(worst) else "it found no proof of how good its answer is"
        ran = report.backend if report else backend
        note = f" {report.note}" if report and report.note else ""
        warn(f"Backend {ran!r} missed the tolerance {tol:g}{where}: {found}.{note} {remedy}.", ConvergenceWarning)

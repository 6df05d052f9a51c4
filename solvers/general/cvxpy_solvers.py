"""Solve a convex problem's own cvxpy statement with OSQP, ECOS or Clarabel, with none of the fast reductions."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import BackendError, TooLargeError, silencing
from ..numerics.apart import ProcessDied, Result, run_apart
from ..numerics.maps import Array
from ..problems import LeastSquares, MinTrace, NearestFeasible, PathProblem, Problem
from ..problems.base import BYTES_PER_ENTRY, Kind

if TYPE_CHECKING:
    import cvxpy as cp

# A solver is pushed to its limit, and eased off if it breaks down there. The certificate judges the answer.
_TOLERANCES = (1e-13, 1e-10, 1e-8)
_LARGE = 1e8  # bytes
_ECOS_SIGINT = -4
_ECOS_INACCURATE = (10, 11, 12)  # optimal, infeasible and unbounded, each to reduced accuracy


def is_installed(solver: str) -> bool:
    """ECOS is left out where it has no wheel."""
    return find_spec(solver) is not None


def solve_interruptibly(
    statement: "cp.Problem", solver: str, options: dict[str, Any], was_interrupted: Callable[[Any], bool]
) -> Any:
    """In three steps, because cvxpy's `solve` hides the raw result, and reports Ctrl-C as a failure."""
    from ..problems.statement import Statement

    if isinstance(statement, Statement):
        return statement.solve_with(lambda twin: solve_interruptibly(twin, solver, options, was_interrupted))
    data, chain, inverse = statement.get_problem_data(solver, ignore_dpp=True, solver_opts=options)
    raw = chain.solve_via_data(statement, data, solver_opts=options)
    if was_interrupted(raw):
        raise KeyboardInterrupt
    statement.unpack_results(raw, chain, inverse)
    return raw


@dataclass
class CvxpySolver:
    name: str
    kinds: tuple[Kind, ...]
    tolerance_names: tuple[str, ...]
    other_settings: Mapping[str, object]
    # From the solver's raw result: the absolute duality gap, and the larger of the primal and dual residuals.
    certificate: Callable[[Any], tuple[float, float]]
    squares_are_cones: bool = False  # true if it takes no quadratic objective
    was_interrupted: Callable[[Any], bool] = lambda raw: False  # for one that catches Ctrl-C itself

    releases_gil = False

    def accepts(self, problem: Problem) -> bool:
        return problem.kind in self.kinds and is_installed(self.name)

    def solve(self, statement: "cp.Problem", tolerance: float) -> Any:
        """Give the statement its solution, and return the solver's raw result."""
        return solve_interruptibly(statement, self.name.upper(), self.settings(tolerance), self.was_interrupted)

    def settings(self, tolerance: float) -> dict[str, object]:
        return {**dict.fromkeys(self.tolerance_names, tolerance), **self.other_settings}

    def minimise(self, problem: MinTrace | NearestFeasible | PathProblem) -> tuple[Array, int]:
        """The minimiser, and the iterations taken."""
        if isinstance(problem, MinTrace):
            return self._run(problem, "G")
        if isinstance(problem, NearestFeasible):
            return self._run(problem, "y")
        if isinstance(problem, LeastSquares) and not (problem.X.any() and problem.Y.any()):
            return np.zeros(problem.shape), 0
        value, iterations = self._run(problem, problem.variable)
        return problem.tidy(value), iterations

    def _run(self, problem: Problem, variable: str) -> tuple[Array, int]:
        statement = problem.to_cvxpy()
        return guarded(partial(run, statement, self, variable), statement, problem)


def _ecos_was_interrupted(raw: Any) -> bool:
    """Stopped before its first step, ECOS judges an iterate that it never stored, and gives any inaccurate status."""
    flag = raw["info"]["exitFlag"]
    stopped_at_once = raw["info"]["iter"] == 0 and flag in _ECOS_INACCURATE
    return flag == _ECOS_SIGINT or stopped_at_once


OSQP = CvxpySolver(
    "osqp",
    ("quadratic",),
    ("eps_abs", "eps_rel"),
    {"max_iter": 20_000, "polishing": True},
    lambda raw: (raw.info.duality_gap, raw.info.rel_kkt_error),
    was_interrupted=lambda raw: raw.info.status == "interrupted",
)
ECOS = CvxpySolver(
    "ecos",
    ("quadratic", "conic"),
    ("abstol", "reltol", "feastol"),
    {"max_iters": 200},
    lambda raw: (raw["info"]["gap"], max(raw["info"]["pres"], raw["info"]["dres"])),
    squares_are_cones=True,
    was_interrupted=_ecos_was_interrupted,
)
CLARABEL = CvxpySolver(
    "clarabel",
    ("quadratic", "conic", "semidefinite"),
    ("tol_gap_abs", "tol_gap_rel", "tol_feas"),
    {"max_threads": 1},  # its thread pool does not survive a fork, and folds already use the cores
    lambda raw: (raw.obj_val - raw.obj_val_dual, max(raw.r_prim, raw.r_dual)),
)


@contextmanager
def attempt() -> Iterator[None]:
    """A solve that may fail, and whose accuracy is judged by the caller."""
    import cvxpy as cp

    with silencing("Solution may be inaccurate"), suppress(cp.SolverError):
        yield


def guarded(solve: Callable[[], Result], statement: "cp.Problem", problem: Problem) -> Result:
    """A solver that runs out of memory aborts its process, and the fill of its factors is not known beforehand.
    So a large model is solved in a process of its own."""
    from ..numerics.model_size import model_entries

    if BYTES_PER_ENTRY * model_entries(statement) < _LARGE:
        return solve()
    try:
        return run_apart(solve)
    except (ProcessDied, MemoryError):
        raise TooLargeError(
            f"The cvxpy model of {problem.description} ran out of memory in the solver. {problem.smaller_way}"
        ) from None


def run(statement: "cp.Problem", solver: CvxpySolver, variable: str) -> tuple[Array, int]:
    """The variable's value, and the iterations taken."""
    for tolerance in _TOLERANCES:
        with attempt():
            solver.solve(statement, tolerance)
            value = statement.var_dict[variable].value
            if value is not None and np.isfinite(value).all():
                return value, statement.solver_stats.num_iters or 0
    cause = statement.status or "numerical failure"
    raise BackendError(f"{solver.name} found no solution ({cause}). Use backend='auto'.")

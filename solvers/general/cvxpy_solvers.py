"""Solve a convex problem's own cvxpy statement with OSQP, ECOS, Clarabel or SCS, and no fast reduction."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import BackendError, TooLargeError, silencing
from ..numerics.apart import ProcessDied, Result, run_apart
from ..numerics.interruption import ecos_was_interrupted, scs_was_interrupted
from ..numerics.maps import Array
from ..problems import LeastSquares, MinTrace, NearestFeasible, PathProblem, Problem
from ..problems.base import BYTES_PER_ENTRY, Kind

if TYPE_CHECKING:
    import cvxpy as cp

# A solver is pushed to its limit, and eased off if it breaks down there. The certificate judges the answer.
_TOLERANCES = (1e-13, 1e-10, 1e-8)
_FIRST_ORDER_TOLERANCE = 1e-10
_LARGE = 1e8  # bytes

# From a solver's raw result, and the data that it was given, to whether Ctrl-C stopped it.
Interruption = Callable[[Any, Iterable[Any]], bool]


def is_installed(solver: str) -> bool:
    """ECOS is left out where it has no wheel."""
    return find_spec(solver) is not None


def solve_interruptibly(
    statement: "cp.Problem", solver: str, options: dict[str, Any], was_interrupted: Interruption
) -> Any:
    """Solve in three steps, because cvxpy's `solve` hides the raw result, and reports Ctrl-C as a failure."""
    from ..problems.statement import Statement

    if isinstance(statement, Statement):
        return statement.solve_with(lambda plain: solve_interruptibly(plain, solver, options, was_interrupted))
    data, chain, inverse = statement.get_problem_data(solver, ignore_dpp=True, solver_opts=options)
    raw = chain.solve_via_data(statement, data, solver_opts=options)
    if was_interrupted(raw, data.values()):
        raise KeyboardInterrupt
    statement.unpack_results(raw, chain, inverse)
    return raw


@dataclass
class CvxpySolver:
    name: str
    kinds: tuple[Kind, ...]
    tolerance_names: tuple[str, ...]
    other_settings: Mapping[str, object]
    was_interrupted: Interruption = lambda raw, data: False  # for one that catches Ctrl-C itself
    is_first_order: bool = False  # then it cannot reach rounding, and forms no dense block for a semidefinite cone

    releases_gil = False

    def accepts(self, problem: Problem) -> bool:
        return problem.kind in self.kinds and is_installed(self.name)

    def solve(self, statement: "cp.Problem", tolerance: float) -> Any:
        """Give the statement its solution, and return the solver's raw result."""
        return solve_interruptibly(statement, self.name.upper(), self.settings(tolerance), self.was_interrupted)

    def settings(self, tolerance: float) -> dict[str, object]:
        tolerance = max(tolerance, _FIRST_ORDER_TOLERANCE) if self.is_first_order else tolerance
        return {**dict.fromkeys(self.tolerance_names, tolerance), **self.other_settings}

    def entries(self, statement: "cp.Problem") -> float:
        """About how many entries its matrices get."""
        from ..rewriting.model_size import matrix_entries, model_entries

        return matrix_entries(statement) if self.is_first_order else model_entries(statement)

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

    def minimise_again(self, problem: PathProblem, tol: float) -> Array | None:
        """Solve again after a missed tolerance: in cone form, with units that each attempt improves."""
        from ..cones.route import ConeRoute
        from ..cones.solvers import CONE_SOLVERS

        if "conic" not in self.kinds:
            return None
        statement = problem.formula()
        run_guarded = partial(guarded, statement=statement, problem=problem)
        try:
            answer, _ = ConeRoute(statement, problem.units().variables, CONE_SOLVERS[self.name], run_guarded).solve(tol)
        except BackendError:
            return None
        return problem.tidy(answer.values[statement.var_dict[problem.variable].id])

    def _run(self, problem: Problem, variable: str) -> tuple[Array, int]:
        # The statement is made where it is solved, as cvxpy's ids mean nothing in another process.
        return guarded(lambda: run(problem.to_cvxpy(), self, variable), problem.to_cvxpy(), problem)


OSQP = CvxpySolver(
    "osqp",
    ("quadratic",),
    ("eps_abs", "eps_rel"),
    {"max_iter": 20_000, "polishing": True},
    was_interrupted=lambda raw, data: raw.info.status == "interrupted",
)
ECOS = CvxpySolver(
    "ecos",
    ("quadratic", "conic"),
    ("abstol", "reltol", "feastol"),
    {"max_iters": 200},
    was_interrupted=ecos_was_interrupted,
)
CLARABEL = CvxpySolver(
    "clarabel",
    ("quadratic", "conic", "semidefinite"),
    ("tol_gap_abs", "tol_gap_rel", "tol_feas"),
    {"max_threads": 1},  # its thread pool does not survive a fork, and folds already use the cores
)
SCS = CvxpySolver(
    "scs",
    ("quadratic", "conic", "semidefinite"),
    ("eps_abs", "eps_rel"),
    {"max_iters": 20_000},
    was_interrupted=lambda raw, data: scs_was_interrupted(raw),
    is_first_order=True,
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
    from ..rewriting.model_size import model_entries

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

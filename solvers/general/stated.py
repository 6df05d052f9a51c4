"""Solve a user's statement with a cone solver. The certificate is that solver's own gap and residuals."""

from collections.abc import Iterator
from functools import cached_property, partial
from itertools import product
from time import perf_counter
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from ..backend import PathBackend
from ..errors import BackendError
from ..numerics.maps import Array
from ..problems.base import natural_units
from ..problems.extension import Extension
from ..problems.stated import Stated, evaluated
from ..solution import Report, Solution
from .cvxpy_solvers import CvxpySolver, attempt, guarded

if TYPE_CHECKING:
    import cvxpy as cp

_TOLERANCES = (1e-11, 1e-9, 1e-7)
_OBJECTIVE_FLOOR = 1e-9  # as a share of the objective at B = 0
_NOISE = (1e-5, 1e-7)  # an entry this small beside the largest may be a zero of the optimum

Scaled = Literal["every term", "objective", "nothing"]


class _Answer(NamedTuple):
    values: dict[int, Array]  # of the variables, by id
    duals: list[Array]
    objective: float
    gap: float
    iterations: int


class StatedSolver(PathBackend[Stated]):
    releases_gil = False

    def __init__(self, solver: CvxpySolver) -> None:
        self._solver = solver
        self.name = solver.name

    def accepts(self, problem: Stated) -> bool:
        return "semidefinite" in self._solver.kinds or self._solver.accepts(problem)

    def path(self, problem: Stated, lams: Array, tol: float, aim: float) -> Iterator[Solution]:
        for lam in lams.tolist():
            start = perf_counter()
            here = problem.at(lam)
            statement = here.to_cvxpy()
            best = guarded(partial(self._best_answer, here, statement, tol), statement, here)
            for variable in statement.variables():
                variable.save_value(best.values[variable.id])
            value = _with_exact_zeros(statement, statement.var_dict[here.variable], tol)
            intercept = here.to_intercept(statement.var_dict["c"].value) if here.has_intercept else 0.0
            report = Report.judge(self.name, best.objective, best.gap, tol, best.iterations, perf_counter() - start)
            yield Solution(here.to_map(value), report, intercept, best.duals[here.built_in_constraints :])

    def _best_answer(self, problem: Stated, statement: "cp.Problem", tol: float) -> _Answer:
        # A square's cone holds the constant 1, so ECOS stalls unless the square is near that size too.
        order: list[Scaled] = ["objective", "nothing", "every term"]
        if self._solver.squares_are_cones or isinstance(problem, Extension):
            order = ["every term", "objective", "nothing"]
        models = [_Model(problem, statement, scaled) for scaled in order]
        answers = []
        for model, tolerance in product(models, _TOLERANCES):
            if answer := model.solve(self._solver, tolerance):
                answers.append(answer)
                if answer.gap <= tol:
                    break
        if not answers:
            raise BackendError(
                f"{self.name} found no solution of {problem.description} ({models[0].status}). Check its "
                'constraints, or try standardize="xy".'
            )
        return min(answers, key=lambda answer: answer.gap)


def _with_exact_zeros(statement: "cp.Problem", variable: "cp.Variable", tol: float) -> Array:
    """An interior-point solver only nears zero. Tiny rows, columns and entries are cleared where that costs nothing."""
    value = variable.value
    objective, infeasibility = evaluated(statement)
    largest = np.abs(value).max()
    for axis, noise in [(None, 1.0), *product((1, 0, ()), _NOISE)]:
        cleared = np.where(np.abs(value).max(axis=axis, keepdims=True) > noise * largest, value, 0.0)
        variable.save_value(cleared)
        new_objective, new_infeasibility = evaluated(statement)
        if new_objective <= objective + 1e-3 * tol * abs(objective) and new_infeasibility <= infeasibility + 1e-3 * tol:
            value = cleared
    return value


class _Model:
    """The statement, with some of it in units near one."""

    def __init__(self, problem: Stated, statement: "cp.Problem", scaled: Scaled) -> None:
        self._problem = problem
        self._statement = statement
        self._scaled = scaled
        self.status = "numerical failure"

    @cached_property
    def _size(self) -> float:
        """Of the objective."""
        for variable in self._statement.variables():
            is_ours = variable.name() in (self._problem.variable, "c")
            variable.save_value(np.zeros(variable.shape) if is_ours else None)
        if isinstance(self._problem, Extension):
            return natural_units(self._problem).objective
        with np.errstate(all="ignore"):
            at_zero = self._statement.objective.value
        return abs(at_zero) if at_zero and np.isfinite(at_zero) else self._problem.objective_scale() or 1.0

    def solve(self, solver: CvxpySolver, tolerance: float) -> _Answer | None:
        from ..numerics.scaling import Rescaling, ScaledObjective

        statement = self._statement
        unit = 1.0 if self._scaled == "nothing" else self._size
        twin: Rescaling | ScaledObjective = ScaledObjective(statement, unit)
        if self._scaled == "every term":
            twin = Rescaling(statement, natural_units(self._problem).variables, unit)
        floor = _OBJECTIVE_FLOOR * self._size
        with attempt():
            raw = solver.solve(twin.problem, tolerance)
            self.status = twin.problem.status
            solution = twin.solution()
            if solution.primal_vars and np.isfinite(solution.opt_val):
                gap, residual = solver.certificate(raw)
                relative_gap = abs(gap) * unit / max(abs(solution.opt_val), floor)
                duals = [np.asarray(solution.dual_vars.get(each.id, np.nan)) for each in statement.constraints]
                iterations = twin.problem.solver_stats.num_iters or 0
                return _Answer(solution.primal_vars, duals, solution.opt_val, max(relative_gap, residual), iterations)
        return None

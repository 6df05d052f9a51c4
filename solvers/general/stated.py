"""Solve a user's statement. No fast backend knows it, so the certificate is the solver's own gap and residuals."""

from collections.abc import Iterator
from functools import cached_property
from itertools import product
from time import perf_counter
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from ..backend import PathBackend
from ..errors import BackendError
from ..numerics.maps import Array, Factored
from ..problems import StatedRegression
from ..problems.base import natural_units
from ..solution import Report, Solution
from .cvxpy_solvers import CvxpySolver, attempt

if TYPE_CHECKING:
    import cvxpy as cp

_TOLERANCES = (1e-11, 1e-9, 1e-7)
_OBJECTIVE_FLOOR = 1e-9  # as a share of the objective at B = 0


class _Answer(NamedTuple):
    B: Array
    objective: float
    gap: float
    iterations: int


class StatedSolver(PathBackend[StatedRegression]):
    releases_gil = False

    def __init__(self, solver: CvxpySolver) -> None:
        self._solver = solver
        self.name = solver.name

    def accepts(self, problem: StatedRegression) -> bool:
        # Finding the kind takes a compilation, which a solver of every kind is spared.
        return "semidefinite" in self._solver.kinds or self._solver.accepts(problem)

    def path(self, problem: StatedRegression, lams: Array, tol: float, aim: float) -> Iterator[Solution]:
        models = [_Model(problem, scaled="objective"), _Model(problem, scaled="nothing")]
        if self._solver.squares_are_cones:
            # A square's cone holds the constant 1, so the solver stalls unless the square is near that size too.
            models.insert(0, _Model(problem, scaled="every term"))
        for lam in lams.tolist():
            start = perf_counter()
            answers = []
            for model, tolerance in product(models, _TOLERANCES):
                if answer := model.solve(self._solver, lam, tolerance):
                    answers.append(answer)
                    if answer.gap <= tol:
                        break
            if not answers:
                raise BackendError(
                    f"{self.name} found no solution of {problem.description} ({models[0].status}). Check its "
                    'constraints, or try standardize="xy".'
                )
            best = min(answers, key=lambda answer: answer.gap)
            report = Report.judge(self.name, best.objective, best.gap, tol, best.iterations, perf_counter() - start)
            yield Solution(Factored.from_dense(best.B), report)


class _Built(NamedTuple):
    statement: "cp.Problem"
    B: "cp.Expression"  # in the data's units
    unit: float  # of the objective
    floor: float  # the least figure that a gap is divided by


class _Model:
    """The statement, with some of it in units near one."""

    def __init__(self, problem: StatedRegression, scaled: Literal["every term", "objective", "nothing"]) -> None:
        self._problem = problem
        self._scaled = scaled
        self.status = "numerical failure"

    @cached_property
    def _built(self) -> _Built:
        import cvxpy as cp

        from ..numerics.scaling import Rescaling

        statement = self._problem.to_cvxpy()
        B = statement.var_dict["B"]
        B.value = np.zeros(self._problem.shape)
        at_zero = statement.objective.value
        size = abs(at_zero) if at_zero and np.isfinite(at_zero) else self._problem.objective_scale() or 1.0
        floor = _OBJECTIVE_FLOOR * size
        if self._scaled == "every term":
            twin = Rescaling(statement, natural_units(self._problem).variables, size)
            return _Built(twin.problem, twin.substitute(B), size, floor)
        unit = size if self._scaled == "objective" else 1.0
        scaled = cp.Problem(cp.Minimize(statement.objective.expr / unit), statement.constraints)
        return _Built(scaled, B, unit, floor)

    def solve(self, solver: CvxpySolver, lam: float, tolerance: float) -> _Answer | None:
        statement, coefficients, unit, floor = self._built
        if "lam" in statement.param_dict:
            statement.param_dict["lam"].value = lam
        with attempt():
            # In three steps, because `solve` does not return the solver's own gap.
            options = solver.settings(tolerance)
            data, chain, inverse = statement.get_problem_data(
                solver.name.upper(), ignore_dpp=not statement.is_dpp(), solver_opts=options
            )
            raw = chain.solve_via_data(statement, data, solver_opts=options)
            statement.unpack_results(raw, chain, inverse)
            self.status = statement.status
            B = coefficients.value
            if B is not None and np.isfinite(statement.value):
                objective = statement.value * unit
                gap, residual = solver.certificate(raw)
                relative_gap = abs(gap) * unit / max(abs(objective), floor)
                return _Answer(B.copy(), objective, max(relative_gap, residual), statement.solver_stats.num_iters or 0)
        return None

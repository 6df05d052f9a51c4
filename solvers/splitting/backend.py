"""The splitting backend: from a problem's statement to certified solutions."""

from collections.abc import Iterator
from dataclasses import dataclass
from time import perf_counter
from typing import TYPE_CHECKING, Any

import numpy as np

from ..backend import PathBackend
from ..errors import BackendError, NoSolutionError
from ..numerics.maps import Array, Indices
from ..numerics.memory import require_memory
from ..problems import MinTrace, PathProblem
from ..problems.stated import Stated
from ..solution import DEFAULT_TOLERANCE, Report, Solution
from .admm import MOST_STEPS, Answer, Solver, Start
from .equalities import Equalities
from .terms import Model, Unmatched

if TYPE_CHECKING:
    import cvxpy as cp

_BYTES_PER_ENTRY = 400  # of a term's image, mostly for Anderson's memory
_BYTES_PER_FACTOR_ENTRY = 200
_INFEASIBLE = 1e-2  # a relative breach that is left after all the steps


@dataclass(frozen=True, eq=False)
class Reading:
    """A statement in Z, which is B or G' with any intercept as one more row."""

    statement: "cp.Problem"
    model: Model
    main: Indices  # the places of B or G in Z
    intercept: Indices | None


def read(problem: PathProblem | MinTrace) -> Reading:
    """Raises `Unmatched`, which names the first term or constraint that has no known form."""
    from .matching import match

    statement = problem.formula()
    main = statement.var_dict[problem.variable]
    k, width = main.shape if problem.variable == "B" else main.shape[::-1]
    has_intercept = isinstance(problem, Stated) and problem.has_intercept
    _require_memory(_BYTES_PER_FACTOR_ENTRY * (k**2 + width**2), problem)
    places = np.arange((k + has_intercept) * width).reshape(-1, width)
    variables = {main.id: places[:k] if problem.variable == "B" else places[:k].T}
    if has_intercept:
        variables[statement.var_dict["c"].id] = places[k]
    model = match(statement, (len(places), width), variables)
    _require_memory(_BYTES_PER_ENTRY * sum(term.image.offset.size for term in model.terms), problem)
    return Reading(statement, model, variables[main.id], places[k] if has_intercept else None)


def _require_memory(needed: float, problem: PathProblem | MinTrace) -> None:
    require_memory(needed, f"Splitting {problem.description}", "Use fewer series, or a built-in method.")


class Path:
    """Solves at one λ after another. Each starts from the same λ in `memory` if it is there, or else from the last."""

    def __init__(self, memory: dict[Any, Any] | None) -> None:
        self._memory = memory
        self._exact = memory is None  # only validation folds have a memory, and they need no exact zeros
        self._last: Start | None = None
        self._equalities: Equalities | None = None

    def solve(self, problem: PathProblem, tol: float, aim: float, most_steps: int = MOST_STEPS) -> Solution:
        start = perf_counter()
        reading = read(problem)
        model = reading.model
        try:
            if self._equalities is None or not self._equalities.are(model.equalities):
                self._equalities = Equalities(model.equalities, model.gradient.shape)
            solver = Solver(model, self._equalities, self._exact)
            self._last = solver.run((self._memory or {}).get(problem.lam, self._last), tol, aim, most_steps)
        except NoSolutionError as error:
            raise NoSolutionError(f"There is no solution of {problem.description}, because {error}.") from None
        if self._memory is not None:
            self._memory[problem.lam] = self._last
        answer = solver.answer
        assert answer is not None
        if not (answer.infeasibility < _INFEASIBLE and np.isfinite(answer.Z).all()):
            raise NoSolutionError(
                f"Splitting found no solution of {problem.description}, which seems infeasible. Check its constraints."
            )

        value = answer.Z.ravel()[reading.main]
        if problem.lam == 0:
            value = problem.tidy(value)
        intercept: Array | float = 0.0
        duals = []
        if isinstance(problem, Stated):
            if reading.intercept is not None:
                intercept = problem.to_intercept(answer.Z.ravel()[reading.intercept])
            if self._exact:
                duals = _dual_values(reading, self._equalities, answer)[problem.built_in_constraints :]
        seconds = perf_counter() - start
        report = Report.judge(Splitting.name, answer.objective, solver.gap(answer), tol, solver.steps, seconds)
        return Solution(problem.to_map(value), report, intercept, duals)


def _dual_values(reading: Reading, equalities: Equalities, answer: Answer) -> list[Array]:
    """For each of the statement's constraints. Those of the equalities follow from all the other dual values."""
    model = reading.model
    duals = [y[:, : term.image.offset.shape[1]] for term, y in zip(model.terms, answer.duals, strict=False)]
    if model.equalities:
        pulls = [square.adjoint(square.at(answer.Z)) for square in model.squares]
        pulls += [term.image.adjoint(y) for term, y in zip(model.terms, duals, strict=True)]
        duals += equalities.multipliers(sum(pulls, model.gradient))
    found = [np.zeros(constraint.shape) for constraint in reading.statement.constraints]
    for term, y in zip(model.terms + model.equalities, duals, strict=True):
        if term.origin is not None:
            total = found[term.origin.constraint]
            values = term.origin.dual(y)
            total += values.reshape(total.shape) if values.size == total.size else values.sum()
    return found


class Splitting(PathBackend[PathProblem]):
    name = "splitting"
    releases_gil = False
    warm_starts = True

    def __init__(self, memory: dict[Any, Any] | None = None) -> None:
        self._memory = memory

    def accepts(self, problem: PathProblem) -> bool:
        return not self.reason_to_refuse(problem)

    def reason_to_refuse(self, problem: PathProblem) -> str:
        if isinstance(problem, Stated):
            try:
                read(problem)
            except Unmatched as term:
                return term.reason
        return ""

    def with_memory(self, memory: dict[Any, Any]) -> "Splitting":
        return Splitting(memory)

    def path(self, problem: PathProblem, lams: Array, tol: float, aim: float) -> Iterator[Solution]:
        path = Path(self._memory)
        for lam in lams.tolist():
            try:
                yield path.solve(problem.at(lam), tol, aim)
            except Unmatched as term:
                raise BackendError(f'{term.reason} Use backend="auto".') from None


class SplittingMinimiser:
    """For MinT, whose answers are judged by its optimality conditions."""

    name = Splitting.name
    releases_gil = False

    def accepts(self, problem: object) -> bool:
        return True

    def minimise(self, problem: MinTrace) -> tuple[Array, int]:
        reading = read(problem)
        model = reading.model
        solver = Solver(model, Equalities(model.equalities, model.gradient.shape), exact=True)
        solver.run(None, DEFAULT_TOLERANCE, DEFAULT_TOLERANCE)
        assert solver.answer is not None
        return solver.answer.Z.ravel()[reading.main], solver.steps

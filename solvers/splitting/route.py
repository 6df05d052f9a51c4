"""From a problem's statement to judged solutions: rewrite it, iterate, and stop when the referee is content."""

from collections.abc import Mapping
from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np

from ..backend import solution_of
from ..errors import NoSolutionError
from ..numerics.maps import Array
from ..numerics.memory import require_memory
from ..problems import MinTrace, PathProblem
from ..problems.users import UsersProblem
from ..referee import Answer, Referee
from ..rewriting.chain import Chain
from ..solution import Solution
from .admm import MOST_STEPS, Candidate, Diverged, Solver
from .atoms.entrywise import Entrywise
from .equalities import Equalities
from .images import Blocks, pull_of, with_units
from .reading.matching import Matching
from .reading.merging import Merging
from .reading.packing import Packing
from .starts import Start

_BYTES_PER_ENTRY = 400  # of a term's image, mostly for Anderson's memory
_BYTES_PER_FACTOR_ENTRY = 200
# Steps × entries. On a small problem more digits than `tol` asks for cost almost nothing. Forecasts get more, because
# a gap says little about the small series.
_SPARE_WORK = 2e4
_SPARE_WORK_ON_FORECASTS = 1e6
_INFEASIBLE = 1e-2  # a relative breach that is left after all the steps


class Reading:
    """A statement in Z, which is B, G' or y', with any intercept as one more row.

    Raises `Declined`, which names the first term or constraint that has no known form.
    """

    def __init__(self, problem: PathProblem | MinTrace) -> None:
        self.statement = problem.formula()
        variables = self.statement.var_dict
        main = variables[problem.variable]
        is_transposed = problem.variable != "B"  # what differs most in size goes by row, as step sizes do
        k, width = main.shape[::-1] if is_transposed else main.shape
        has_intercept = isinstance(problem, UsersProblem) and problem.has_intercept
        _require_memory(_BYTES_PER_FACTOR_ENTRY * (k**2 + width**2), problem)
        places = np.arange((k + has_intercept) * width).reshape(-1, width)
        self._places = {problem.variable: places[:k].T if is_transposed else places[:k]}
        self._places |= {"c": places[k]} if has_intercept else {}

        units = problem.units().variables
        self.units = self._laid_out({name: units.get(name, 1.0) for name in self._places}, places.shape)
        # Forecasts may be of anything, such as people and rates. Powers of two rescale them without rounding.
        is_of_forecasts = problem.variable == "y"
        self._row_scale: Array | float = np.exp2(np.round(np.log2(self.units[:, :1]))) if is_of_forecasts else 1.0
        self.units /= self._row_scale
        self.spare_work = _SPARE_WORK_ON_FORECASTS if is_of_forecasts else _SPARE_WORK

        by_id = {variables[name].id: each for name, each in self._places.items()}
        matching = Matching(by_id, self.units, is_transposed, self._row_scale)
        self._chain = Chain(self.statement, matching, Packing(), Merging(self.units))
        self.model = self._chain.target
        images = [image for term in self.model.terms for image in term.images]
        _require_memory(_BYTES_PER_ENTRY * sum(image.offset.size for image in images), problem)
        has_cones = any(term.origins and not isinstance(term.atom, Entrywise) for term in self.model.terms)
        self.is_lifted = has_cones or [each.shape for each in self.model.gradient] != [self.units.shape]

    def values(self, Z: Blocks) -> Mapping[int, Array]:
        """The statement's variables', by id."""
        values = self._chain.invert(Z)
        return {each.id: values[each.id] for each in self.statement.variables()}

    def blocks_at(self, values: Mapping[str, Array]) -> list[Array]:
        """Z, from the values of B, G or y and of any c. The other variables are zero."""
        Z = [np.zeros(each.shape) for each in self.model.gradient]
        Z[0][: len(self.units)] = self._laid_out(values, self.units.shape) / self._row_scale
        return Z

    def _laid_out(self, values: Mapping[str, Array | float], shape: tuple[int, ...]) -> Array:
        block = np.zeros(shape)
        for name, places in self._places.items():
            block.ravel()[places] = values[name]
        return block

    def evaluated(self, Z: Blocks) -> tuple[float, float]:
        return self.referee.evaluated(self.values(Z))

    def floor(self, Z: Blocks) -> float:
        return self.referee.floor(self.values(Z))

    def solver(self, exact: bool, known: Equalities | None = None) -> Solver:
        """Make the model's solver, and the `referee`. `known` is used again if it is of the same equalities."""
        model = self.model
        if known is None or not known.are(model.equalities, model.gradient[0].shape):
            known = Equalities(model.equalities, model.gradient[0].shape)
        solver = Solver(model, known, exact, self)
        self.referee = Referee(self.statement, self.values(with_units(self.units, solver.typical_blocks())))
        return solver

    def dual_values(self, equalities: Equalities, candidate: Candidate) -> list[Array]:
        """The dual values of the statement's constraints. Those of the equalities follow from all the others."""
        model = self.model
        terms = zip(model.terms, candidate.duals, candidate.multipliers, strict=False)
        duals = [y[0] if term.level is None else multipliers for term, y, multipliers in terms]
        if model.equalities:
            images = model.squares + [image for term in model.terms for image in term.images]
            forces = [square.at(candidate.Z) for square in model.squares] + [y for its in candidate.duals for y in its]
            duals += equalities.multipliers(pull_of(images, forces, model.gradient)[0])
        found = [np.zeros(constraint.shape) for constraint in self.statement.constraints]
        for term, y in zip(model.terms + model.equalities, duals, strict=True):
            for origin in term.origins:
                if 0 <= origin.constraint < len(found):
                    total = found[origin.constraint]
                    values = origin.dual(y)
                    total += values.reshape(total.shape) if values.size == total.size else values.sum()
        return found


def _require_memory(needed: float, problem: PathProblem | MinTrace) -> None:
    require_memory(needed, f"Splitting {problem.description}", "Use fewer series, or a built-in method.")


class Path:
    """Solves at one λ after another. Each starts from the same λ in `memory` if it is there, or else from the last."""

    def __init__(self, memory: dict[Any, Any] | None) -> None:
        self._memory = memory
        self._exact = memory is None  # only validation folds have a memory, and they need no exact zeros
        self._last: Start | None = None
        self._equalities: Equalities | None = None

    def solve(self, problem: PathProblem, tol: float, aim: float, most_steps: int | None = None) -> Solution:
        start = perf_counter()
        reading = Reading(problem)
        try:
            solver = reading.solver(self._exact, self._equalities)
            nearby = (self._memory or {}).get(problem.lam, self._last)
            for candidate in solver.answers(nearby, tol, aim, most_steps or MOST_STEPS):
                answer = Answer(reading.values(candidate.Z), solver.proven_bound(tol, aim), [], solver.steps)
                verdict = reading.referee.verdict(answer, tol)
                if verdict.gap <= tol:
                    break
        except NoSolutionError as error:
            raise NoSolutionError(f"There is no solution of {problem.description}, because {error}.") from None
        except Diverged:
            raise NoSolutionError(f"Splitting diverged on {problem.description}, which may be unbounded.") from None
        self._equalities = solver.equalities
        self._last = solver.end()
        if self._memory is not None:
            self._memory[problem.lam] = self._last
        if not solver.least_infeasibility < _INFEASIBLE:
            raise NoSolutionError(
                f"Splitting found no solution of {problem.description}, which seems infeasible. Check its constraints."
            )

        if problem.lam == 0:
            main = reading.statement.var_dict[problem.variable].id
            answer = replace(answer, values={**answer.values, main: problem.tidy(answer.values[main])})
        if self._exact and isinstance(problem, UsersProblem):
            answer = replace(answer, duals=reading.dual_values(solver.equalities, candidate))
        return solution_of(problem, reading.statement, answer, verdict, "splitting", tol, perf_counter() - start)

"""From a statement to a judged answer: rewrite it, solve it, and try again in better units until there is a proof."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import Any

import cvxpy as cp
import numpy as np

from ..errors import BackendError, NoSolutionError
from ..numerics.maps import Array
from ..referee import Answer, Referee, Verdict
from ..rewriting.chain import Chain, Declined
from ..rewriting.flattening import Flattening
from .balancing import Balancing, ConeUnits, natural_units, refined_units
from .bound import with_lower_bound
from .canonical import Canonicalisation
from .program import ConeProgram, Iterate
from .solvers import ConeSolver, Settings
from .whitening import Whitening, stretching_basis

_NOISE = (1e-5, 1e-7)  # an entry this small beside the largest may be a zero of the optimum
_NEGLIGIBLE = 1e-3  # of the tolerance

Run = Callable[[Callable[[], Iterate]], Iterate]  # calls a solver, perhaps in another process


@dataclass(frozen=True, eq=False)
class Coefficients:
    """The variable B or G, and the forecasts X that it multiplies, if it does."""

    variable: cp.Variable
    X: Array | None


class ConeRoute:
    """The way from a statement to a cone solver. `units` has the rough sizes of some variables' entries, by name."""

    def __init__(
        self,
        statement: cp.Problem,
        units: Mapping[str, Array | float],
        solver: ConeSolver,
        run: Run = lambda solve: solve(),
    ) -> None:
        self._zeros = {variable.id: np.zeros(variable.shape) for variable in statement.variables()}
        self._has_floor = statement.objective.expr.is_nonneg()
        self._solver = solver
        self._run = run
        self._canonicalisation = Canonicalisation(solver.squares_are_cones)
        try:
            self._chain = Chain(statement, Flattening(units), self._canonicalisation)
        except Declined:
            self._chain = Chain(statement, self._canonicalisation)
        program = self._chain.target
        self._known = np.full(len(program.q), np.nan)
        for variable in statement.variables():
            if variable.name() in units and (columns := self._canonicalisation.columns_of(variable)) is not None:
                self._known[columns] = units[variable.name()]
        self._natural = natural_units(program, self._known)
        no_rows = np.zeros(len(program.b))
        sizes = self._chain.invert(Iterate(self._natural.columns, no_rows, no_rows)).values
        self._referee = Referee(statement, {key: _positive(np.abs(size)) for key, size in sizes.items()})
        self._failure = "numerical failure"

    def solve(self, tol: float, coefficients: Coefficients | None = None) -> tuple[Answer, Verdict]:
        """Every attempt's bound is valid, so the best answer is judged against the best bound."""
        answers: list[Answer] = []
        judged = []
        for answer in self._attempts(tol, coefficients):
            answers += [self._with_exact_zeros(answer, coefficients.variable, tol)] if coefficients else []
            answers.append(answer)
            proof = max(answers, key=lambda each: each.lower_bound)
            candidates = [replace(each, lower_bound=proof.lower_bound, duals=proof.duals) for each in answers]
            judged = [(each, self._referee.verdict(each, tol)) for each in candidates]
            if (proven := next((each for each in judged if each[1].gap <= tol), None)) is not None:
                return proven
        judged = [each for each in judged if np.isfinite(each[1].objective)]
        points = [self._zeros, *(answer.values for answer, _ in judged)]
        is_feasible = any(self._referee.evaluated(point)[1] <= tol for point in points)
        is_unbounded = self._failure == "unbounded" and not self._has_floor
        if is_unbounded or (self._failure == "infeasible" and not is_feasible):
            raise NoSolutionError(f"it is {self._failure}")
        if not judged:
            raise BackendError(f"its numbers are too extreme for {self._solver.name}")
        # Without a bound the gaps do not rank the answers.
        return min(judged, key=lambda each: (max(each[1].infeasibility, tol), each[1].objective))

    def _attempts(self, tol: float, coefficients: Coefficients | None) -> Iterator[Answer]:
        program = self._chain.target
        yield from self._in_better_units(Chain(program), self._natural, tol)
        if coefficients is None or coefficients.X is None or (basis := stretching_basis(coefficients.X)) is None:
            return
        places = self._canonicalisation.columns_of(coefficients.variable)
        assert places is not None
        try:
            whitened = Chain(program, Whitening(basis, places if coefficients.variable.name() == "B" else places.T))
        except Declined:
            return
        yield from self._in_better_units(whitened, natural_units(whitened.target, self._known), tol)

    def _in_better_units(self, basis: Chain, natural: ConeUnits, tol: float) -> Iterator[Answer]:
        units = self._first_units(basis.target, natural)
        for settings in self._solver.attempts:
            try:
                balanced = Chain(basis.target, Balancing(units))
            except Declined:
                units = ConeUnits(np.ones(len(units.columns)), np.ones(len(units.heads)), 1.0)
                balanced = Chain(basis.target)
            sizes = natural.columns / units.columns
            found = self._run(partial(_bounded, self._solver, balanced.target, settings, sizes, _NEGLIGIBLE * tol))
            if found.status != "ended":
                self._failure = found.status
            elif _is_finite(found):
                answer = self._chain.invert(basis.invert(balanced.invert(found)))
                yield answer
                objective = abs(balanced.target.objective(found.x)) * units.objective
                if 0 < (size := max(objective, self._referee.floor(answer.values))) < np.inf:
                    units = refined_units(units, balanced.target, found, size)

    def _first_units(self, program: ConeProgram, natural: ConeUnits) -> ConeUnits:
        """A heavy term costs far more at a typical point than at the optimum. Often it costs nothing at zero."""
        at_zero = abs(self._referee.objective(self._zeros))
        if not 0 < at_zero < natural.objective:
            return natural
        no_rows = np.zeros(len(program.b))
        nothing = Iterate(np.zeros(len(program.q)), no_rows, no_rows)
        return refined_units(natural, Balancing(natural).apply(program), nothing, at_zero)

    def _with_exact_zeros(self, answer: Answer, variable: cp.Variable, tol: float) -> Answer:
        """An interior-point solver only nears zero. Tiny rows, columns and entries are cleared where that is free."""
        values = answer.values
        objective, infeasibility = self._referee.evaluated(values)
        most_objective = objective + _NEGLIGIBLE * tol * abs(objective)
        largest = np.abs(values[variable.id]).max()
        clearings: list[tuple[Any, float]] = [(None, 1.0), *product((1, 0, ()), _NOISE)]
        for axis, noise in clearings:
            value = values[variable.id]
            is_kept = np.abs(value).max(axis=axis, keepdims=True) > noise * largest
            if (is_kept | (value == 0)).all():
                continue
            cleared = {**values, variable.id: np.where(is_kept, value, 0.0)}
            new_objective, new_infeasibility = self._referee.evaluated(cleared)
            if new_objective <= most_objective and new_infeasibility <= infeasibility + _NEGLIGIBLE * tol:
                values = cleared
        return replace(answer, values=values)


def _bounded(solver: ConeSolver, program: ConeProgram, settings: Settings, sizes: Array, share: float) -> Iterate:
    """The solver's answer, with a lower bound. It takes only arrays, so it means the same in any process."""
    found = solver.solve(program, settings)
    if found.status != "ended" or not _is_finite(found):
        return found
    with np.errstate(all="ignore"):  # a solver that has failed may end anywhere
        enough = share * abs(program.objective(found.x))
        return with_lower_bound(program, found, np.maximum(sizes, np.abs(found.x)), enough)


def _is_finite(found: Iterate) -> bool:
    return all(np.abs(values).max(initial=0.0) < 1e100 for values in (found.x, found.s, found.z))


def _positive(sizes: Array) -> Array:
    return np.where(sizes > 0, sizes, np.max(sizes, initial=0.0) or 1.0)

"""Newton's method for the two convex sparse-G problems (symbols as in numerics/newton_step.py).

For fixed scales d, G has the closed form G_j = d_j C_j. With t_j = λw_j, the function to minimise is

    f(d) = fit(d) + ½ Σ t_j² d_j

C, shrunk until every ‖C_j‖ ≤ t_j, comes from a feasible point of the dual, which gives the gap.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from time import perf_counter
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from ..backend import PathBackend
from ..numerics.maps import Array, Indices
from ..problems import EmpiricalLasso, SelectionLasso
from ..solution import Report, Solution

Lasso = TypeVar("Lasso", EmpiricalLasso, SelectionLasso)

_MAX_STEPS = 200
_GREEDY_STEPS = 2  # early on, many scales reach zero at once
_MAX_HALVINGS = 30
_PATIENCE = 5  # steps that rounding may cost before the solver gives up
_ROUNDING = 1e-13
_SPARE_ENTRANTS = 10
_LONGEST_JUMP = 4  # a ratio of λ; a longer one goes by rough solves in between
_WAYPOINT_GAP = 1e-2


@dataclass(frozen=True, eq=False)
class Point:
    """C has a row for each column of G, perhaps in rotated coordinates."""

    d: Array
    fit: float
    loss: float
    C: Array
    hessian: Callable[[Indices], Array]
    dual: Callable[[float], float]  # the dual's value, for a factor on C


class ClosedForm(ABC):
    """One problem's solution for fixed scales. It does not depend on λ."""

    @abstractmethod
    def start(self, lam: float) -> tuple[float, Point]:
        """A λ no smaller than this one, and a point that is near its optimum."""

    @abstractmethod
    def evaluate(self, d: Array) -> Point | None:
        """The point at the scales d, or None where f is infinite."""

    @abstractmethod
    def coefficients(self, point: Point) -> Array:
        """The matrix G at the point."""

    @abstractmethod
    def unpenalised(self) -> Array:
        """G at λ = 0."""


class SparseGNewton(PathBackend[Lasso], Generic[Lasso]):
    name = "newton"
    compiles = True

    def __init__(self, closed_form: Callable[[Lasso], ClosedForm]) -> None:
        self._closed_form: Callable[[Lasso], ClosedForm] = closed_form

    def path(self, problem: Lasso, lams: Array, tol: float, aim: float) -> Iterator[Solution]:
        start = perf_counter()
        closed_form = self._closed_form(problem)
        floor = problem.smallest_objective()
        point = None
        for lam in lams.tolist():
            steps = 0
            lower_bound = None
            if lam == 0:
                G = closed_form.unpenalised()
            else:
                if point is None:
                    here, point = closed_form.start(lam)
                while lower_bound is None or here > lam:
                    last = here
                    here = max(lam, here / _LONGEST_JUMP)
                    if here < last:
                        point = closed_form.evaluate(point.d * last / here) or point
                    goal = aim if here == lam else _WAYPOINT_GAP
                    point, lower_bound, taken = _minimise(closed_form, point, here * problem.w, goal, floor)
                    steps += taken
                G = closed_form.coefficients(point)
            objective = problem.at(lam).objective(G)
            gap = 0.0 if lower_bound is None else abs(objective - lower_bound) / max(objective, floor)
            gap = max(gap, problem.infeasibility(G))
            report = Report.judge(self.name, objective, gap, tol, steps, perf_counter() - start)
            yield Solution(problem.to_map(G), report)
            start = perf_counter()


class _Assessed(NamedTuple):
    point: Point
    norms: Array  # of C's rows
    f: float
    objective: float
    lower_bound: float


def _assess(point: Point, t: Array) -> _Assessed:
    from ..numerics.newton_step import row_norms
    from .kernels import penalties

    norms = row_norms(point.C)
    penalty, smooth_penalty, shrinkage = penalties(point.d, norms, t)
    return _Assessed(point, norms, point.fit + smooth_penalty, point.loss + penalty, point.dual(shrinkage))


def _minimise(closed_form: ClosedForm, point: Point, t: Array, aim: float, floor: float) -> tuple[Point, float, int]:
    """The last point, a lower bound on the optimum, and the steps taken."""
    current = _assess(point, t)
    best_gap = np.inf
    idle = 0
    for steps in range(_MAX_STEPS + 1):
        gap = (current.objective - current.lower_bound) / max(current.objective, floor)
        if gap <= aim or idle == _PATIENCE or steps == _MAX_STEPS:
            break
        for direction in _directions(current, t, greedy_first=steps < _GREEDY_STEPS):
            moved = closed_form.evaluate(np.maximum(current.point.d + direction, 0.0))
            if moved is not None and (trial := _assess(moved, t)).f <= current.f * (1 + _ROUNDING):
                break
        else:
            break
        progress = gap < 0.5 * best_gap or trial.f < current.f * (1 - 100 * _ROUNDING)
        idle = 0 if progress else idle + 1
        best_gap = min(best_gap, gap)
        current = trial
    return current.point, current.lower_bound, steps


def _directions(current: _Assessed, t: Array, greedy_first: bool) -> Iterator[Array]:
    """The reciprocal step, which is often better; then Newton's own, ever shorter."""
    from ..numerics.newton_step import hessian_on, newton_direction, working_set

    d = current.point.d
    members = working_set(d, current.norms, t, _SPARE_ENTRANTS)
    model = hessian_on(members, current.point.hessian(members)), d, current.norms, t, np.zeros(len(d))
    if greedy_first:
        yield newton_direction(*model, reciprocal=True, greedy=True)
    yield newton_direction(*model, reciprocal=True, greedy=False)
    descent = newton_direction(*model, reciprocal=False, greedy=False)
    for halvings in range(_MAX_HALVINGS):
        yield descent * 0.5**halvings

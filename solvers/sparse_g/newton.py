"""Newton's method for the two convex sparse-G problems.

As in newton_kernel.py, ‖G_j‖ is replaced by a quadratic with a scale d_j ≥ 0. For fixed d, G has a closed form
G_j = d_j C_j, and with t_j = λw_j

    f(d) = fit(d) + ½ Σ t_j² d_j        ∂f/∂d_j = ½ (t_j² − ‖C_j‖²)

is smooth and convex. C, scaled until every ‖C_j‖ ≤ t_j, comes from a feasible point of the dual, which gives the gap.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from time import perf_counter
from typing import Any

import numpy as np

from ..backend import PathBackend
from ..numerics.maps import Array, Indices
from ..problems import Problem
from ..solution import Report, Solution

_MAX_STEPS = 200
_HASTY_STEPS = 2  # early on, many scales reach zero at once
_MAX_HALVINGS = 30
_PATIENCE = 5  # steps that rounding may cost before the solver gives up
_ROUNDING = 1e-13
_WAYPOINT_GAP = 1e-2


@dataclass(frozen=True, eq=False)
class Point:
    """C has a row for each column of G, perhaps in rotated coordinates."""

    d: Array
    fit: float
    loss: float
    C: Array
    hessian: Callable[[Indices], Array]
    dual: Callable[[float], float]  # the dual's value, for a scaling of C


class Scaled(ABC):
    """One problem's closed form for fixed d. Neither depends on λ."""

    @abstractmethod
    def __init__(self, problem: Any) -> None: ...

    @abstractmethod
    def start(self, lam: float) -> tuple[float, Point]:
        """A λ no smaller than this one, and a point that is near its optimum."""

    @abstractmethod
    def evaluate(self, d: Array) -> Point | None:
        """None where f is infinite."""

    @abstractmethod
    def coefficients(self, point: Point) -> Array: ...

    @abstractmethod
    def unpenalised(self) -> Array:
        """G at λ = 0."""


class ScaleNewton(PathBackend):
    name = "newton"

    def __init__(self, problem_type: type, scaled: type[Scaled]) -> None:
        self._problem_type, self._scaled = problem_type, scaled

    def accepts(self, problem: Problem) -> bool:
        return isinstance(problem, self._problem_type)

    def path(self, problem: Any, lams: Array, tol: float, aim: float) -> Iterator[Solution]:
        start, model, floor = perf_counter(), self._scaled(problem), problem.smallest_objective()
        point = None
        for lam in lams.tolist():
            steps, lowest = 0, None
            if lam == 0:
                G = model.unpenalised()
            else:
                if point is None:
                    here, point = model.start(lam)
                while True:
                    last, here = here, max(lam, here / 4)
                    if here < last:
                        point = model.evaluate(point.d * last / here) or point
                    point, lowest, taken = _minimise(
                        model, point, here * problem.w, aim if here == lam else _WAYPOINT_GAP, floor
                    )
                    steps += taken
                    if here == lam:
                        break
                G = model.coefficients(point)
            objective = problem.at(lam).objective(G)
            gap = 0.0 if lowest is None else abs(objective - lowest) / max(objective, floor)
            gap = max(gap, problem.infeasibility(G))
            yield Solution(
                problem.to_map(G), Report.judge(self.name, objective, gap, tol, steps, perf_counter() - start)
            )
            start = perf_counter()


def _minimise(model: Scaled, point: Point, t: Array, aim: float, floor: float) -> tuple[Point, float, int]:
    """The last point, a lower bound on the optimum, and the steps taken."""
    from ..numerics.hasty_step import hasty_step
    from ..numerics.newton_step import bounded_step
    from . import scale_kernel as kernel

    def assess(point: Point) -> tuple[Array, float, float, float]:
        """The norms of C's rows, f, the objective, and the lower bound."""
        norms = kernel.row_norms(point.C)
        penalty, smooth_penalty, scaling = kernel.penalties(point.d, norms, t)
        return norms, point.fit + smooth_penalty, point.loss + penalty, point.dual(scaling)

    def trials(hasty: bool, H: Array, flat: Array, secular: Array, descent: Array, d: Array) -> Iterator[Array]:
        """The step that solves 1/‖C_j‖ = 1/t_j, which is often better; then Newton's own, ever shorter."""
        if hasty:
            yield hasty_step(H, flat, secular, d)
        yield bounded_step(H, flat, secular, d)
        step = bounded_step(H, flat, descent, d)
        yield from (step * 0.5**halvings for halvings in range(_MAX_HALVINGS))

    best_gap, idle, assessment = np.inf, 0, assess(point)
    for steps in range(_MAX_STEPS + 1):
        norms, value, objective, lowest = assessment
        gap = (objective - lowest) / max(objective, floor)
        if gap <= aim or idle == _PATIENCE or steps == _MAX_STEPS:
            break
        members = kernel.working_set(point.d, norms, t)
        H = point.hessian(members)
        for step in trials(steps < _HASTY_STEPS, H, *kernel.local_model(H, members, point.d, norms, t)):
            trial = model.evaluate(kernel.moved(point.d, members, step))
            if trial is not None and (assessment := assess(trial))[1] <= value * (1 + _ROUNDING):
                break
        else:
            break
        idle = 0 if gap < 0.5 * best_gap or assessment[1] < value * (1 - 100 * _ROUNDING) else idle + 1
        point, best_gap = trial, min(best_gap, gap)
    return point, lowest, steps

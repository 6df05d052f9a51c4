"""Newton's method for the two convex sparse-G problems.

As in newton_kernel.py, ‖G_j‖ is replaced by a quadratic with a scale d_j ≥ 0. For fixed d, G has a closed form
G_j = d_j C_j, and with t_j = λw_j

    f(d) = fit(d) + ½ Σ t_j² d_j        ∂f/∂d_j = ½ (t_j² − ‖C_j‖²)

is smooth and convex. C, scaled until every ‖C_j‖ ≤ t_j, comes from a feasible point of the dual, which gives the gap.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from time import perf_counter
from typing import Any

import numpy as np

from ..maps import Array, Indices
from ..problems import Problem
from ..solution import Report, Solution
from .base import PathBackend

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

    @cached_property
    def norms(self) -> Array:
        return np.sqrt(np.einsum("jc,jc->j", self.C, self.C))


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
                    point, taken = _minimise(
                        model, point, here * problem.w, aim if here == lam else _WAYPOINT_GAP, floor
                    )
                    steps += taken
                    if here == lam:
                        break
                G, lowest = model.coefficients(point), _bounds(point, lam * problem.w)[1]
            objective = problem.at(lam).objective(G)
            gap = 0.0 if lowest is None else abs(objective - lowest) / max(objective, floor)
            gap = max(gap, problem.infeasibility(G))
            yield Solution(
                problem.to_map(G), Report.judge(self.name, objective, gap, tol, steps, perf_counter() - start)
            )
            start = perf_counter()


def _bounds(point: Point, t: Array) -> tuple[float, float]:
    """The objective, and a lower bound on the optimum."""
    norms = point.norms
    return point.loss + float(t @ (point.d * norms)), point.dual(1 / max(float((norms / t).max()), 1.0))


def _minimise(model: Scaled, point: Point, t: Array, aim: float, floor: float) -> tuple[Point, int]:
    from .bounded_step import bounded_step
    from .hasty_step import hasty_step

    def value(point: Point | None) -> float:
        return np.inf if point is None else point.fit + 0.5 * float(t**2 @ point.d)

    best_gap, idle = np.inf, 0
    for steps in range(_MAX_STEPS):
        objective, lowest = _bounds(point, t)
        gap = (objective - lowest) / max(objective, floor)
        if gap <= aim or idle == _PATIENCE:
            return point, steps
        norms, active = point.norms, point.d > 0
        waiting = np.flatnonzero(~active & (norms > t))
        entrants = waiting[np.argsort(-(norms / t)[waiting])[: 10 + int(active.sum())]]
        members = np.concatenate([np.flatnonzero(active), entrants])
        H, c, target, d = point.hessian(members), norms[members], t[members], point.d[members]
        flat = (np.diag(H) <= 0) * target**2 / np.where(d > 0, d, 1.0)  # f is linear in such a d_j

        def trials() -> Iterator[Array]:
            """The step that solves 1/‖C_j‖ = 1/t_j, which is often better; then Newton's own, ever shorter."""
            if steps < _HASTY_STEPS:  # noqa: B023
                yield hasty_step(H, flat, c**2 * (c / target - 1), d)  # noqa: B023
            yield bounded_step(H, flat, c**2 * (c / target - 1), d)  # noqa: B023
            step = bounded_step(H, flat, 0.5 * (c**2 - target**2), d)  # noqa: B023
            yield from (step * 0.5**halvings for halvings in range(_MAX_HALVINGS))

        for step in trials():
            moved = point.d.copy()
            moved[members] = np.maximum(d + step, 0.0)
            trial = model.evaluate(moved)
            if trial is not None and value(trial) <= value(point) * (1 + _ROUNDING):
                break
        else:
            return point, steps
        idle = 0 if gap < 0.5 * best_gap or value(trial) < value(point) * (1 - 100 * _ROUNDING) else idle + 1
        point, best_gap = trial, min(best_gap, gap)
    return point, _MAX_STEPS

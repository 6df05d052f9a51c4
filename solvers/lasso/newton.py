"""The group lasso and elastic net by Newton's method, warm-started along the path."""

from collections.abc import Iterator
from time import perf_counter
from typing import TYPE_CHECKING

import numpy as np

from ..backend import PathBackend, aim_of_predictions
from ..numerics.maps import Array, Mask
from ..numerics.memory import require_memory
from ..problems import PenalizedRegression
from ..solution import Solution
from .reduction import Reduced, reduce_problem

if TYPE_CHECKING:
    from .path_kernel import Stretch

_LONGEST_JUMP = 0.5
_ALWAYS_FITS = 1000  # regressors
# Entries of X, times the values of λ in one compiled call. A path may be ended early, and Ctrl-C waits for the call.
_ENTRIES_AT_ONCE = 500_000


class Newton(PathBackend[PenalizedRegression]):
    name = "newton"
    compiles = True

    def __init__(self, rotate_responses: bool = True) -> None:
        self._rotate_responses = rotate_responses

    def accepts(self, problem: PenalizedRegression) -> bool:
        return not problem.is_quadratic

    def path(self, problem: PenalizedRegression, lams: Array, tol: float, aim: float) -> Iterator[Solution]:
        start = perf_counter()
        reduced = reduce_problem(problem, self._rotate_responses)
        no_periods = np.zeros((len(reduced.Xt), 0))
        steps = 0
        for stretch, is_waypoint in _stretches(reduced, lams, aim, no_periods, keeps_B=True):
            seconds = (perf_counter() - start) / (int(np.sum(~is_waypoint)) or 1)
            proofs = zip(stretch.objectives.tolist(), stretch.gaps.tolist(), strict=True)
            points = zip(stretch.rows, stretch.B, proofs, stretch.steps.tolist(), is_waypoint.tolist(), strict=True)
            for rows, B, proof, taken, is_passed in points:
                steps += taken
                if not is_passed:
                    yield reduced.solution(self.name, rows, B, *proof, tol, steps, seconds)
                    steps = 0
                    start = perf_counter()

    def predict_path(self, problem: PenalizedRegression, lams: Array, x: Array, tol: float) -> tuple[Array, Array]:
        reduced = reduce_problem(problem, self._rotate_responses)
        aim = aim_of_predictions(x, tol)
        predictions = []
        gaps = []
        for stretch, is_waypoint in _stretches(reduced, lams, aim, reduced.merged(x), keeps_B=False):
            predictions.append(stretch.predictions[~is_waypoint])
            gaps.append(reduced.relative_gap(stretch.objectives, stretch.gaps)[~is_waypoint])
        responses = np.concatenate(predictions).reshape(-1, len(reduced.basis)) @ reduced.basis
        return responses.reshape(len(lams), len(x), -1), np.concatenate(gaps)


def _stretches(reduced: Reduced, lams: Array, aim: float, xt: Array, keeps_B: bool) -> Iterator[tuple["Stretch", Mask]]:
    """The path in parts, each with a mask of the values of λ in it that were not asked for."""
    from .newton_kernel import Data
    from .path_kernel import follow, start

    k, T = reduced.Xt.shape
    data = Data(
        Xt=reduced.Xt,
        Y=reduced.Yt.T.copy(),
        order=np.arange(k),
        lengths=np.full(k, T),
        rank=np.zeros(1, np.intp),
        watched=np.ones(k, bool),
        l1_per_lam=float(reduced.l1_per_lam),
        ridge_per_lam=reduced.ridge_per_lam,
        offset=reduced.offset,
        smallest_objective=reduced.smallest_objective,
    )
    position = start(data)
    route, is_waypoint = _with_waypoints(position.lam, lams)
    at_once = 1 if k > _ALWAYS_FITS else max(_ENTRIES_AT_ONCE // max(k * T, 1), 1)
    for first in range(0, len(route), at_once):
        if k > _ALWAYS_FITS:
            _require_hessian_memory(k, int(np.count_nonzero(position.point.d)))
        part = slice(first, first + at_once)
        position, stretch = follow(data, position, route[part], is_waypoint[part], float(aim), xt, keeps_B)
        yield stretch, is_waypoint[part]


def _with_waypoints(here: float, lams: Array) -> tuple[Array, Mask]:
    """Far from the last solution the predictor is poor, so a long jump goes by rough solves in between."""
    route = []
    is_waypoint = []
    for lam in lams.tolist():
        while here * _LONGEST_JUMP > lam:
            here *= _LONGEST_JUMP
            route.append(here)
            is_waypoint.append(True)
        here = min(here, lam)
        route.append(lam)
        is_waypoint.append(False)
    return np.array(route, dtype=float), np.array(is_waypoint)


def _require_hessian_memory(k: int, active: int) -> None:
    """The kernel holds up to four square matrices over twice the active regressors."""
    require_memory(
        32.0 * min(k, 2 * active) ** 2,
        f"The lasso with {active:,} series kept",
        'Use a larger lam, or penalty="ridge".',
    )

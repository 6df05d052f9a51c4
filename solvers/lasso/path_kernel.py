"""Follow the path of the reduced group-lasso problem through many values of λ in one compiled call.

The call releases the GIL throughout, so validation folds can share the cores. Symbols as in newton_kernel.py.
"""

from typing import NamedTuple

import numpy as np

from ..numerics.compilation import compiled, inner
from ..numerics.dense import scaled_rows, subtract_column_products
from ..numerics.maps import Array, Indices, Mask
from ..numerics.newton_step import Hessian, no_hessian, where_positive
from .extrapolation import Trail, empty_trail, extend, foreseen, hessian_size
from .newton_kernel import (
    Data,
    Point,
    certify,
    corrected,
    correlate,
    evaluate,
    forget_pivots,
    is_better,
    is_solved,
    minimise,
)

_WAYPOINT_GAP = 1e-3
# The constants below change only the time taken. A regressor is watched if it would enter within this many steps,
# at its last rate of growth plus a share of the rate at which the threshold falls.
_STEPS_AHEAD = 2.5
_SPARE_RATE = 0.05
_TRUSTED_MISS = 30.0  # as a multiple of the gap to reach
_SPARE_RANK = 8  # of the triangle, beyond a fifth more than the active regressors need


class Position(NamedTuple):
    """Where the path stands, with what the next step needs."""

    lam: float
    point: Point
    hessian: Hessian
    bend: Array
    last_ratio: float  # of λ to the λ before it
    trail: Trail


class Stretch(NamedTuple):
    """Part of a path: each λ's certificate and predictions, and if they are kept, the non-zero rows of B."""

    objectives: Array
    gaps: Array
    steps: Indices
    predictions: Array  # λ × periods × responses
    rows: list[Indices]
    B: list[Array]


def start(data: Data) -> Position:
    """The position at the least λ with B = 0."""
    k = len(data.Xt)
    point = evaluate(data, np.zeros(k))
    largest = float(point.C_norms.max(initial=0.0))
    return Position(largest / data.l1_per_lam, point, no_hessian(), np.zeros(k), 1.0, empty_trail(k))


@inner
def _admit(data: Data, point: Point, l1: float) -> bool:
    """Complete the point's C, and watch any further regressors that should enter. False if there are none."""
    unwatched = np.empty(len(point.d), np.bool_)
    for j in range(len(unwatched)):
        unwatched[j] = not data.watched[j]
    correlate(data, point, unwatched)
    found = False
    for j in range(len(unwatched)):
        if unwatched[j] and point.C_norms[j] > l1:
            data.watched[j] = True
            found = True
    return found


@inner
def _watch(data: Data, point: Point, earlier_norms: Array, l1: float, ratio: float) -> None:
    for j, norm in enumerate(point.C_norms):
        growth = max(norm - earlier_norms[j] * ratio, 0.0) + _SPARE_RATE * (1 / ratio - 1) * l1
        data.watched[j] = point.d[j] > 0 or norm + _STEPS_AHEAD * growth > l1


@compiled
def follow(
    data: Data, position: Position, lams: Array, is_waypoint: Mask, aim: float, xt: Array, keeps_B: bool
) -> tuple[Position, Stretch]:
    """Solve and certify at each λ, and predict xB for the k × periods regressors xt. A waypoint is solved roughly."""
    here, point, hessian, bend, last_ratio, trail = position
    objectives = np.empty(len(lams))
    gaps = np.empty(len(lams))
    steps = np.zeros(len(lams), np.intp)
    predictions = np.zeros((len(lams), xt.shape[1], data.Y.shape[1]))
    all_rows = []
    all_B = []
    for i, lam in enumerate(lams):
        l1 = lam * data.l1_per_lam
        goal = _WAYPOINT_GAP if is_waypoint[i] else aim
        ratio = min(lam / here, 1.0)
        if abs(ratio - last_ratio) > 0.25 * (1 - ratio):
            bend[:] = 0.0  # it was measured on a step of another length
        earlier_norms = point.C_norms
        if trail.miss[0] < _TRUSTED_MISS * goal and lam < here:
            guess = evaluate(data, foreseen(trail, lam, l1))
            if is_better(data, guess, point, lam):
                point = guess
                steps[i] += 1
                bend[:] = 0.0
                hessian = hessian if is_solved(data, point, lam, goal) else no_hessian()
            else:
                point = evaluate(data, point.d)  # the guess may have rotated the data
        is_retry = False
        while True:
            if is_retry or data.rank[0] > 1.2 * len(where_positive(point.d)) + _SPARE_RANK:
                forget_pivots(data)
                point = evaluate(data, point.d)
            point, hessian, taken = minimise(data, point, hessian, lam, lam * ratio, goal, bend)
            steps[i] += taken
            if taken:
                trail.hessian_size[0] = hessian_size(point)
            if _admit(data, point, l1):
                hessian = no_hessian()
            else:
                rows, B, proof = certify(data, point, lam)
                is_met = proof.gap <= goal * max(proof.objective + data.offset, data.smallest_objective)
                if is_met or is_retry or is_waypoint[i]:
                    break
                is_retry = True
            bend[:] = 0.0
        if lam < here:
            _watch(data, point, earlier_norms, l1, ratio)
            # Extrapolation magnifies errors, so a solution that was not corrected is corrected for the trail.
            growth = hessian_size(point) / trail.hessian_size[0]
            extend(trail, lam, l1, corrected(data, point, hessian, growth, lam) if steps[i] == 1 else point.d)
            here = lam
            last_ratio = ratio

        objectives[i] = proof.objective
        gaps[i] = proof.gap
        subtract_column_products(predictions[i], scaled_rows(xt, rows, np.full(len(xt), -1.0), xt.shape[1]), B)
        if keeps_B:
            all_rows.append(rows)
            all_B.append(B)
    position = Position(here, point, hessian, bend, last_ratio, trail)
    return position, Stretch(objectives, gaps, steps, predictions, all_rows, all_B)

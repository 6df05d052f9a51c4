"""Newton's method for the reduced group-lasso problem (symbols as in reduction.py).

The problem is smooth and convex in one scale d_j ≥ 0 for each regressor: see numerics/newton_step.py.
With D = diag(d), K = I + XDX', Θ = K⁻¹Y, C = X'Θ and slack_j = 1 − ridge_j d_j:

    B = DC                                           a ridge solution, so every iterate is coherent
    f(d) = ½ tr Y'Θ + ½ l1² Σ_j d_j / slack_j        at its minimum, the problem's optimum
    ∂f/∂d_j = ½ (l1² / slack_j² − ‖C_j‖²)
    Hessian = (X'K⁻¹X) ∘ CC' + a diagonal term

Three choices give the speed and the accuracy:

- The periods are rotated as regressors enter, so that the regressors in use are triangular. K is then only as
  large as their number, and graded: its Cholesky factor is accurate even where cond(K) nears 1/ε.
- Steps solve 1/‖C_j‖ = slack_j / l1, which is linear in d_j for orthogonal regressors, and in 1/λ.
- The first step at a new λ reuses the last Hessian, and so is a tangent predictor.
"""

from typing import NamedTuple

import numpy as np

from ..numerics.blas import add_multiple, dot, row_norm
from ..numerics.compilation import compiled, inner
from ..numerics.dense import (
    as_columns,
    cholesky,
    column_gram,
    multiply_rows,
    scaled_rows,
    solve_triangle,
    subtract_column_products,
)
from ..numerics.maps import Array, Indices, Mask
from ..numerics.newton_step import Hessian, hessian_on, newton_direction, where_positive, working_set
from .certificate import Certificate, duality_gap

_MAX_STEPS = 100
_MAX_HALVINGS = 30
_SPARE_ENTRANTS = 20
_PATIENCE = 4  # steps that rounding may cost before the solver gives up
_ROUNDING = 1e-13
_LEAST_SLACK = 1e-15
_REUSE_HESSIAN_BELOW = 1e-4


class Data(NamedTuple):
    """The problem, rotated in place. The first `rank[0]` regressors in `order` make a triangle.

    Only those that are `watched` may enter. The others are looked at once a solve has converged.
    """

    Xt: Array
    Y: Array
    order: Indices
    lengths: Indices  # each regressor is zero past this many periods
    rank: Indices
    watched: Mask
    l1_per_lam: float
    ridge_per_lam: Array
    offset: float
    smallest_objective: float


class Point(NamedTuple):
    """The row scales d, and what follows from them at any λ."""

    d: Array
    U: Array  # U'U = K
    Theta: Array
    C: Array
    C_norms: Array  # 0 where that row of C has not been worked out
    fit: float  # ½ tr Y'Θ


@inner
def _triangularise(data: Data, d: Array) -> None:
    """Householder steps for the regressors that d newly uses, heaviest first."""
    Xt = data.Xt
    rank = data.rank
    order = data.order
    while rank[0] < Xt.shape[1]:
        w = rank[0]
        pivot_place = -1
        heaviest = 0.0
        for place in range(w, len(d)):
            j = order[place]
            if d[j] > 0:
                weight = d[j] * dot(Xt[j, w:], Xt[j, w:])
                if weight > heaviest:
                    pivot_place = place
                    heaviest = weight
        if pivot_place < 0:
            return
        pivot = order[pivot_place]
        order[pivot_place] = order[w]
        order[w] = pivot
        v = Xt[pivot, w:].copy()
        head = -np.copysign(np.sqrt(dot(v, v)), v[0])
        v[0] -= head
        factor = 1 / (head * v[0])
        for j in order[w + 1 :]:
            row = Xt[j, w:]
            add_multiple(row, factor * dot(row, v), v)
        alongs = np.zeros(data.Y.shape[1])
        for t in range(len(v)):
            add_multiple(alongs, v[t], data.Y[w + t])
        for t in range(len(v)):
            add_multiple(data.Y[w + t], factor * v[t], alongs)
        Xt[pivot, w] = head
        Xt[pivot, w + 1 :] = 0.0
        data.lengths[pivot] = w + 1
        rank[0] += 1


@inner
def correlate(data: Data, point: Point, wanted: Mask) -> None:
    """Work out those rows of C."""
    rows = np.empty(len(wanted), np.intp)
    count = 0
    for j in data.order:
        rows[count] = j
        count += wanted[j]
    C = point.C
    norms = point.C_norms
    multiply_rows(C, data.Xt, point.Theta, rows[:count], data.lengths)
    for j in rows[:count]:
        norms[j] = row_norm(C, j)


@compiled
def evaluate(data: Data, d: Array) -> Point:
    """The point at d. Its `fit` is infinite if rounding has made K indefinite."""
    _triangularise(data, d)
    U = column_gram(scaled_rows(data.Xt, where_positive(d), np.sqrt(d), data.rank[0]))
    for t in range(len(U)):
        U[t, t] += 1.0
    factored = cholesky(U, len(U))
    Theta = data.Y.copy()
    solve_triangle(U, Theta, True)
    fit = 0.5 * dot(Theta.ravel(), Theta.ravel()) if factored else np.inf
    solve_triangle(U, Theta, False)
    point = Point(d, U, Theta, np.empty((len(d), Theta.shape[1])), np.zeros(len(d)), fit)
    for j in range(len(d)):  # an earlier Hessian may bring in a regressor that is no longer watched
        data.watched[j] |= d[j] > 0
    correlate(data, point, data.watched)
    return point


@inner
def _penalties(data: Data, lam: float) -> tuple[float, Array]:
    """The weights at λ of the penalty's two parts, l1 and ridge."""
    ridge = np.empty(len(data.ridge_per_lam))
    for j in range(len(ridge)):
        ridge[j] = lam * data.ridge_per_lam[j]
    return lam * data.l1_per_lam, ridge


@inner
def _value(point: Point, l1: float, ridge: Array) -> float:
    """The objective f(d) at the point."""
    total = 0.0
    for j, d in enumerate(point.d):
        if ridge[j] * d >= 1:
            return np.inf
        total += d / (1 - ridge[j] * d)
    return point.fit + 0.5 * l1 * l1 * total


@inner
def _predicted_gap(data: Data, point: Point, l1: float, ridge: Array) -> float:
    """The certificate's relative gap in exact arithmetic, which needs only the norms.

    It is raised to a third of the breach of optimality, since near λ_max a small gap leaves B imprecise.
    """
    s = 1.0
    norms = 0.0
    alignment = 0.0
    ridge_term = 0.0
    smooth_gap = 0.0
    for j, d in enumerate(point.d):
        size = d * point.C_norms[j]
        pull = point.C_norms[j] * (1 - ridge[j] * d)
        s = min(s, l1 / pull)
        norms += size
        alignment += size * pull
        ridge_term += 0.5 * ridge[j] * size * size
        breach = pull - l1 if d > 0 else max(pull - l1, 0.0)
        smooth_gap += 0.5 * breach * breach / ridge[j] if ridge[j] > 0 else np.inf
    quadratic = max(point.fit - 0.5 * alignment - ridge_term, 0.0) + ridge_term
    objective = quadratic + l1 * norms
    scale = max(objective + data.offset, data.smallest_objective)
    gap = ((1 - s) ** 2 * quadratic + l1 * norms - s * alignment) / scale
    breach = max(1 - s, 1 - alignment / (l1 * norms) if norms > 0 else 0.0)
    return min(max(gap, breach / 3), np.sqrt(smooth_gap / ridge_term) if ridge_term > 0 else np.inf)


@inner
def _hessian(data: Data, point: Point, threshold: float) -> Hessian:
    """The Hessian (X'K⁻¹X) ∘ CC', over the active regressors and those with ‖C_j‖ most above the threshold."""
    k = len(point.d)
    index = working_set(point.d, point.C_norms, np.full(k, threshold), _SPARE_ENTRANTS)
    Z = as_columns(data.Xt, index)
    solve_triangle(point.U, Z, True)
    H = column_gram(Z)
    G = column_gram(as_columns(point.C, index))
    for a in range(len(index)):
        row = H[a, a:]
        factors = G[a, a:]
        for b in range(len(row)):
            row[b] *= factors[b]
    return hessian_on(index, H)


@inner
def _moved(point: Point, direction: Array, length: float, l1: float, ridge: Array) -> Array:
    """Along the direction, but clear of slack = 0, where f has a pole. At the optimum slack_j = l1/‖C_j‖."""
    d = np.empty(len(direction))
    for j in range(len(d)):
        least_slack = max(0.5 * min(l1 / point.C_norms[j], 1 - ridge[j] * point.d[j]), _LEAST_SLACK)
        d[j] = max(min(point.d[j] + length * direction[j], (1 - least_slack) / ridge[j]), 0.0)
    return d


@inner
def minimise(
    data: Data, point: Point, hessian: Hessian, lam: float, next_lam: float, aim: float, bend: Array
) -> tuple[Point, Hessian, int]:
    """Step from `point` until the relative gap is under `aim`, or rounding stops all progress.

    `bend` is the last predictor's error in l1·d, which corrects this one for the path's curvature. It is
    updated in place. The Hessian also covers the regressors that may enter at `next_lam`.
    """
    l1, ridge = _penalties(data, lam)
    next_l1 = next_lam * data.l1_per_lam
    weights = np.full(len(ridge), l1)
    steps = idle = 0
    best_gap = np.inf
    tangent = point.d
    value = _value(point, l1, ridge)
    while steps < _MAX_STEPS and idle < _PATIENCE:
        gap = _predicted_gap(data, point, l1, ridge)
        if gap <= aim:
            break
        reuse = steps == 0 or (steps > 1 and gap < min(_REUSE_HESSIAN_BELOW, 0.1 * best_gap))
        if not reuse or len(hessian.members) == 0:
            hessian = _hessian(data, point, next_l1)
        direction = newton_direction(hessian, point.d, point.C_norms, weights, ridge, True, False)
        if steps == 0:
            tangent = _moved(point, direction, 1.0, l1, ridge)
            for j in range(len(bend)):
                direction[j] += bend[j] / l1 if tangent[j] > 0 else 0.0
        trial = evaluate(data, _moved(point, direction, 1.0, l1, ridge))
        ceiling = value + _ROUNDING * value

        if not _value(trial, l1, ridge) <= ceiling:
            forget_pivots(data)
            point = evaluate(data, point.d)
            hessian = _hessian(data, point, next_l1)
            direction = newton_direction(hessian, point.d, point.C_norms, weights, ridge, False, False)
            for halvings in range(_MAX_HALVINGS):
                trial = evaluate(data, _moved(point, direction, 0.5**halvings, l1, ridge))
                if _value(trial, l1, ridge) <= ceiling:
                    break
            else:
                return evaluate(data, point.d), hessian, steps
        previous = value
        value = _value(trial, l1, ridge)
        point = trial
        progress = gap < 0.5 * best_gap or value < previous * (1 - 100 * _ROUNDING)
        idle = 0 if progress else idle + 1
        best_gap = min(best_gap, gap)
        steps += 1
    for j in range(len(bend)):
        bend[j] = (point.d[j] - tangent[j]) * l1 if point.d[j] > 0 and tangent[j] > 0 else 0.0
    return point, hessian, steps


@inner
def is_solved(data: Data, point: Point, lam: float, aim: float) -> bool:
    l1, ridge = _penalties(data, lam)
    return _predicted_gap(data, point, l1, ridge) <= aim


@inner
def is_better(data: Data, point: Point, other: Point, lam: float) -> bool:
    l1, ridge = _penalties(data, lam)
    return _value(point, l1, ridge) <= _value(other, l1, ridge)


@inner
def corrected(data: Data, point: Point, hessian: Hessian, growth: float, lam: float) -> Array:
    """The scales d after one more step, with the Hessian times `growth`."""
    l1, ridge = _penalties(data, lam)
    direction = newton_direction(hessian, point.d, point.C_norms, np.full(len(ridge), l1), ridge, True, False)
    return _moved(point, direction, 1 / growth, l1, ridge)


@inner
def forget_pivots(data: Data) -> None:
    """Have the next point rotated afresh. The order of entry may no longer grade K, or may make it too large."""
    data.rank[0] = 0
    data.lengths[:] = len(data.Y)


@inner
def certify(data: Data, point: Point, lam: float) -> tuple[Indices, Array, Certificate]:
    """The non-zero rows of B, their values, and their certificate, from the true residual."""
    l1, ridge = _penalties(data, lam)
    rows = where_positive(point.d)
    B = scaled_rows(point.C, rows, point.d, point.C.shape[1])
    R = data.Y.copy()
    subtract_column_products(R, scaled_rows(data.Xt, rows, np.ones(len(point.d)), data.rank[0]), B)
    return rows, B, duality_gap(rows, B, R, point.Theta, point.C, l1, ridge)

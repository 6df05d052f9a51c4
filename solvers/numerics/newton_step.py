"""The projected Newton step of every group lasso here.

As ‖b‖ = min over η > 0 of (‖b‖²/η + η)/2, a group lasso is smooth and convex in one scale d_j ≥ 0 for each group.
For fixed scales, group j's coefficients are d_j C_j in closed form. With t_j the group's penalty weight,

    ∂f/∂d_j = ½ (target_j² − ‖C_j‖²)        target_j = t_j / (1 − ridge_j d_j)

Each problem supplies the norms ‖C_j‖ and the Hessian H of its fit, on a working set of groups: the members.
"""

from typing import NamedTuple

import numpy as np

from .blas import cholesky_solve, row_norm, subtract_symmetric_product
from .compilation import compiled, inner
from .maps import Array, Indices, Mask
from .partial_factor import PartialFactor, empty_factor, fit_to_rows

_MAX_FACTORISATIONS = 40
_MAX_GREEDY_FACTORISATIONS = 6


class Hessian(NamedTuple):
    members: Indices
    H: Array  # only its upper triangle is read
    factor: PartialFactor  # as the last step left it


@compiled
def hessian_on(members: Indices, H: Array) -> Hessian:
    return Hessian(members, H, empty_factor(len(members)))


@compiled
def no_hessian() -> Hessian:
    return hessian_on(np.zeros(0, np.intp), np.zeros((0, 0)))


@compiled
def row_norms(C: Array) -> Array:
    norms = np.empty(len(C))
    for j in range(len(C)):
        norms[j] = row_norm(C, j)
    return norms


@compiled
def where_positive(values: Array | Mask) -> Indices:
    """The same as np.flatnonzero(values > 0), which Numba is slow to compile."""
    index = np.empty(len(values), np.intp)
    count = 0
    for j in range(len(values)):
        if values[j] > 0:
            index[count] = j
            count += 1
    return index[:count]


@compiled
def working_set(d: Array, norms: Array, t: Array, spare: int) -> Indices:
    """The positive scales, and the zeros that most want to grow: at most as many again, plus `spare`."""
    chosen = d.copy()
    pulls = np.zeros(len(d))
    room = spare
    for j in range(len(d)):
        if d[j] > 0:
            room += 1
        else:
            pulls[j] = norms[j] / t[j]
    wanting = 0
    for j in range(len(d)):
        wanting += pulls[j] > 1
    if wanting <= room:
        for j in range(len(d)):
            chosen[j] += pulls[j] > 1
        return where_positive(chosen)
    for _ in range(room):
        strongest = 0
        for j in range(len(d)):
            if pulls[j] > pulls[strongest]:
                strongest = j
        chosen[strongest] = 1.0
        pulls[strongest] = 0.0
    return where_positive(chosen)


@compiled
def newton_direction(
    hessian: Hessian, d: Array, norms: Array, t: Array, ridge: Array, reciprocal: bool, greedy: bool
) -> Array:
    """The change in d, which keeps d ≥ 0.

    The `reciprocal` step solves 1/‖C_j‖ = 1/target_j, which is linear in d_j for orthogonal groups, and so usually
    lands closer. The other is Newton's step for f, and is sure to descend unless it is `greedy`.
    """
    members, H, factor = hessian
    size = len(members)
    g = np.empty(size)
    diagonal = np.empty(size)
    scales = np.empty(size)
    for a, j in enumerate(members):
        scales[a] = d[j]
        norm = norms[j]
        target = t[j] / (1 - ridge[j] * d[j])
        g[a] = norm * norm * (norm / target - 1) if reciprocal else 0.5 * (norm * norm - target * target)
        diagonal[a] = (norm if reciprocal else target) ** 3 * ridge[j] / t[j]
        if H[a, a] <= 0:
            diagonal[a] += abs(g[a]) / d[j] if g[a] != 0 and d[j] > 0 else 1.0  # f is linear in this scale
    step = _bounded_step(H, factor, diagonal, g, scales, greedy)
    direction = np.zeros(len(d))
    for a, j in enumerate(members):
        direction[j] = step[a]
    return direction


@inner
def _bounded_step(H: Array, factor: PartialFactor, diagonal: Array, g: Array, d: Array, greedy: bool) -> Array:
    """The step Δ ≥ −d that minimises ½Δ'(H + diag(diagonal))Δ − g'Δ, by an active-set method.

    A round stops at the first bound that it meets, so it lowers the model even if the rounds run out. A `greedy` round
    pins every entry that passes its bound, and never frees one: a quick guess where many scales reach zero at once.
    """
    step = np.zeros(len(d))
    free = np.empty(len(d), np.bool_)
    for i in range(len(d)):
        free[i] = greedy or d[i] > 0
    downhill = g.copy()
    for _ in range(_MAX_GREEDY_FACTORISATIONS if greedy else _MAX_FACTORISATIONS):
        if not fit_to_rows(factor, H, diagonal, free):
            continue
        index = factor.order[: factor.size[0]]
        move = np.empty(len(index))
        for a, i in enumerate(index):
            move[a] = downhill[i]
        cholesky_solve(factor.U, move)

        length = 1.0
        for a, i in enumerate(index):
            if move[a] < 0 and not greedy:
                length = min(length, (d[i] + step[i]) / -move[a])
        changed = False
        for a, i in enumerate(index):
            if move[a] < 0 and (d[i] + step[i]) / -move[a] <= length:
                step[i] = -d[i]
                free[i] = False
                changed = True
            else:
                step[i] += length * move[a]
        if length == 1 and not greedy:
            for i in range(len(d)):
                if not free[i] and g[i] - _row_times(H, i, step) - diagonal[i] * step[i] > 1e-9 * abs(g[i]):
                    free[i] = True
                    changed = True
        if not changed:
            break
        for i in range(len(d)):
            downhill[i] = g[i] - diagonal[i] * step[i]
        subtract_symmetric_product(downhill, H, step)
    return step


@inner
def _row_times(H: Array, i: int, x: Array) -> float:
    """Entry i of Hx, reading only H's upper triangle."""
    total = 0.0
    for j in range(len(x)):
        total += H[min(i, j), max(i, j)] * x[j]
    return total

"""Meet the bounds in many rows at once, by block principal pivoting (Júdice and Pires, 1994).

Let V be the covariance of the reconciled series y, which all rows share. If the series A are held at their bounds, the
nearest coherent point is y + V[:, A] μ, where V[A, A] μ takes those series there. It is optimal once every μ pushes
inwards and no other bound is broken. Until then, the series at fault join or leave A.
"""

from collections.abc import Iterator

import numpy as np

from ..mint.projection import factorise
from ..numerics.maps import Array, Indices, Mask
from ..problems import MinTrace, NearestFeasible
from ..problems.covariance import factor_of
from .implied import ImpliedBounds

_LEAST_ROWS = 16  # with fewer, a sparse problem is solved sooner row by row
_MOST_HELD_IF_SPARSE = 150
_MOST_HELD = 2000
_MOST_ROUNDS = 15
_MOST_KNOWN = 5000  # the order of the part of V that is kept
_ENTRIES_AT_ONCE = 2**19
_LEAST_SOLVED = 32  # right-hand sides at once
_ROUNDING = 1e-12  # beside a row's largest forecast


def pivoted(problem: NearestFeasible, rows: Indices) -> Iterator[tuple[Indices, Array, float]]:
    """Yield some of the rows, their optimal forecasts, and the largest relative residual among them.

    A row is left out if it has too many series to hold, if V[A, A] is nearly singular, or if the pivoting cycles.
    """
    is_sparse = problem.kronecker is None and not factor_of(problem.W).shape[0]
    is_few = problem.kronecker is None and len(rows) < _LEAST_ROWS
    if is_few or not len(rows):
        return
    pivoting = _Pivoting(problem, _MOST_HELD_IF_SPARSE if is_sparse else _MOST_HELD)
    for block in _in_blocks(rows, problem.S.shape[0]):
        forecasts, residuals = pivoting.solved(problem.targets[block], problem.lower[block], problem.upper[block])
        is_optimal = residuals <= _ROUNDING
        if not is_optimal.any():  # the other blocks are unlikely to do better
            return
        yield block[is_optimal], forecasts[is_optimal], float(residuals[is_optimal].max())


class _Pivoting:
    def __init__(self, problem: NearestFeasible, most_held: int) -> None:
        self._problem = problem
        self._most_held = most_held
        is_same_metric = problem.W.variances.all() and problem.W.weight == problem.metric.weight
        self._projection = (is_same_metric and problem.projection) or factorise(
            MinTrace(problem.S, problem.bottom, problem.metric, kronecker=problem.kronecker)
        )
        self._m = problem.S.shape[0]
        self._series = np.concatenate([problem.bottom, _aggregates_with_own_bounds(problem)])
        n = len(self._series)
        spreads = problem.metric.units()[self._series]
        self._rounding_of_pushes = np.finfo(float).eps * spreads * spreads.max()
        self._known = np.zeros(0, np.intp)  # the series that have been held so far
        self._places = np.full(n, -1)  # each series' place among those
        self._V = np.zeros((0, 0))  # among those
        if len(problem.targets) >= n:  # then products with all of V are quicker than solves
            self._has_room_for(np.ones((1, n), bool))
        self._has_all_of_V = len(self._known) == n

    def solved(self, targets: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
        """The forecasts, and each row's relative step past its bounds. That is infinite for a row that is given up."""
        S = self._problem.S
        bottom = self._problem.bottom
        series = self._series
        sizes = np.abs(targets).max(axis=1, keepdims=True)
        if (np.abs(targets[:, bottom] @ S.T - targets) > _ROUNDING * sizes).any():
            targets = self._projection.apply(targets)
        found, misses = self._within_bounds(targets[:, series], lower[:, series], upper[:, series])
        sums = found[:, : len(bottom)] @ S.T
        forecasts = np.clip(sums, lower, upper)
        misses = np.maximum(misses, np.abs(forecasts - sums).max(axis=1))
        sizes = np.maximum(sizes[:, 0], np.abs(forecasts).max(axis=1))
        return forecasts, misses / np.maximum(sizes, np.finfo(float).tiny ** 0.5)

    def _within_bounds(self, start: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
        """The series within their bounds, and how far off each row may be."""
        found = start.copy()
        misses = np.full(len(start), np.inf)
        rows = np.arange(len(start))
        at_lower = start < lower
        at_upper = start > upper
        for _ in range(_MOST_ROUNDS):
            is_held = at_lower | at_upper
            is_feasible = is_held.sum(axis=1) <= self._most_held
            is_held &= is_feasible[:, None]
            if not is_feasible.any() or not self._has_room_for(is_held):
                break
            bounds = np.where(at_lower, lower, upper)
            pushes, moves = self._pushes(bounds - start, is_held)
            moved = start + moves
            stays = (lower == upper) | np.where(at_lower, pushes >= 0, pushes <= 0)
            next_lower = np.where(is_held, at_lower & stays, moved < lower)
            next_upper = np.where(is_held, at_upper & stays, moved > upper)
            is_done = is_feasible & ((next_lower == at_lower) & (next_upper == at_upper)).all(axis=1)
            exact = np.where(is_held[is_done], bounds[is_done], moved[is_done])
            found[rows[is_done]] = exact
            # Where the variances differ by many orders, large pushes cancel, and the free series show no sign of it.
            rounding = np.abs(pushes[is_done]) @ self._rounding_of_pushes
            misses[rows[is_done]] = np.abs(exact - moved[is_done]).max(axis=1) + rounding
            goes_on = is_feasible & ~is_done
            state = (each[goes_on] for each in (rows, start, lower, upper, next_lower, next_upper))
            rows, start, lower, upper, at_lower, at_upper = state
        return found, misses

    def _pushes(self, gaps: Array, is_held: Mask) -> tuple[Array, Array]:
        """μ, which closes the held series' gaps and is zero elsewhere; and how far it moves every series."""
        pushes = np.zeros(gaps.shape)
        counts = is_held.sum(axis=1)
        for count in np.unique(counts[counts > 0]).tolist():
            for rows in _in_blocks(np.flatnonzero(counts == count), count * count):
                held = np.nonzero(is_held[rows])[1].reshape(len(rows), count)
                places = self._places[held]
                among_held = self._V.take(len(self._V) * places[:, :, None] + places[:, None, :])
                own_gaps = gaps[rows[:, None], held]
                pushes[rows[:, None], held] = _solved_if_regular(among_held, own_gaps)
        return pushes, pushes @ self._V if self._has_all_of_V else self._times_V(pushes)

    def _has_room_for(self, is_held: Mask) -> bool:
        """Extend V to the held series, unless they are too many."""
        new = np.flatnonzero(is_held.any(axis=0) & (self._places < 0))
        known = np.concatenate([self._known, new])
        if len(known) > _MOST_KNOWN:
            return False
        if len(new):
            blocks = _in_blocks(new, min(self._m, _ENTRIES_AT_ONCE // _LEAST_SOLVED))
            selectors = (series[:, None] == np.arange(len(self._places)) for series in blocks)
            added = np.vstack([self._times_V(each)[:, known] for each in selectors])
            self._V = np.vstack([np.hstack([self._V, added[:, : len(self._V)].T]), added])
            self._known = known
            self._places[known] = np.arange(len(known))
        return True

    def _times_V(self, pushes: Array | Mask) -> Array:
        """The covariance of all the reconciled series is PW."""
        on_all_series = np.zeros((len(pushes), self._m))
        on_all_series[:, self._series] = pushes
        return self._projection.apply(self._problem.metric.apply(on_all_series))[:, self._series]


def _aggregates_with_own_bounds(problem: NearestFeasible) -> Indices:
    """Those whose bounds need not follow from their parts'. To hold the others too would make V[A, A] singular."""
    implied_lower, implied_upper = ImpliedBounds(problem)(problem.lower.min(axis=0), problem.upper.max(axis=0))
    is_bounded = (problem.lower.max(axis=0) > implied_lower) | (problem.upper.min(axis=0) < implied_upper)
    is_bounded[problem.bottom] = False
    return np.flatnonzero(is_bounded)


def _solved_if_regular(matrices: Array, gaps: Array) -> Array:
    """A singular system gets no push. Its row then misses its bounds, and so is left out."""
    try:
        return np.asarray(np.linalg.solve(matrices, gaps[..., None])[..., 0], dtype=float)
    except np.linalg.LinAlgError:
        is_regular = np.linalg.slogdet(matrices).sign != 0
        pushes = np.zeros(gaps.shape)
        pushes[is_regular] = np.linalg.solve(matrices[is_regular], gaps[is_regular, :, None])[..., 0]
        return pushes


def _in_blocks(rows: Indices, width: int) -> list[Indices]:
    count = max(_ENTRIES_AT_ONCE // width, 1)
    return [rows[start : start + count] for start in range(0, len(rows), count)]

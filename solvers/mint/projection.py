"""MinT in closed form, by one sparse factorisation and a correction of low rank.

Symbols as in problems/min_trace.py, with W = wD + U'U and D diagonal. Let Q = S⊥(S⊥'DS⊥)⁻¹S⊥', so that
y − DQy is the projection weighted by D alone. By Woodbury's identity, MinT is that projection of

    y − U'(wI + UQU')⁻¹UQy

At w = 0 a pseudo-inverse gives the limit as w ↓ 0. That is MinT wherever MinT is unique, and weights by D
any incoherence that W has never seen.
"""

from dataclasses import dataclass
from time import perf_counter

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from ..backend import Backend
from ..numerics.maps import Array, LinearMap
from ..numerics.memory import require_memory
from ..numerics.shortcuts import NO_OBJECTIVE, ONLY_FORECASTS
from ..problems import MinTrace
from ..problems.covariance import factor_of
from ..solution import Report, Solution
from .dense import DenseProjection
from .scale_equations import ScaleProjection
from .weighted import ByScales, WeightedProjection, rows_as_columns, weighted_projection

_WELL_POSED_WEIGHT = 1e-4
_NEEDS_REFINING = 1e-2
_NOISE = 1e-8  # an incoherence this small, in standard deviations, is rounding
_MOST_FORMED = 2e7  # entries of a U that has blocks, for the route that needs it as an array
_LARGEST_DENSE = 800  # series
_LARGEST_TRACE = 1000  # series; tr(PWP') takes a solve for each, which on more costs far more than the fit


@dataclass(frozen=True, eq=False)
class Projection(LinearMap):
    """P', as sparse factors and an r × r matrix; or, where W is nearly singular, an r × m one."""

    problem: MinTrace
    weighted: WeightedProjection
    inner: tuple[Array, bool] | None = None  # Cholesky's factor of wI + UQU'
    gain: Array | None = None  # (wI + UQU')⁻¹ UQ√D

    @property
    def shape(self) -> tuple[int, int]:
        m = self.problem.S.shape[0]
        return m, m

    def apply(self, x: Array) -> Array:
        y = np.ascontiguousarray(np.atleast_2d(x).T)
        weighted = self.weighted
        w = self.problem.W.weight
        U = factor_of(self.problem.W)
        if self.gain is not None:
            y = y - U.T @ (self.gain @ (np.sqrt(weighted.D) * weighted.multipliers(y)))
        elif self.inner is not None:
            first = cho_solve(self.inner, weighted.towards(U, y), check_finite=False)
            y = y - U.T @ first
            if w < _NEEDS_REFINING or not weighted.well_scaled:
                refinement = cho_solve(self.inner, U @ weighted.multipliers(y) - w * first)
                y = y - U.T @ refinement
        return weighted.project(y).T.reshape(x.shape)

    def __reduce__(self) -> tuple[object, ...]:
        return factorise, (self.problem,)  # SuperLU's factors cannot be copied or pickled


def factorise(problem: MinTrace) -> Projection | ScaleProjection:
    if problem.form == "constraint" and (by_scale := ScaleProjection.of(problem)):
        return by_scale
    U = factor_of(problem.W)
    rank, m = U.shape
    w = problem.W.weight
    weighted = weighted_projection(problem)
    if not rank:
        return Projection(problem, weighted)
    stays_in_blocks = not isinstance(U, np.ndarray) and rank * m > _MOST_FORMED
    is_direct = w >= _WELL_POSED_WEIGHT and (weighted.well_scaled or stays_in_blocks)
    width = rank if is_direct and stays_in_blocks and isinstance(weighted, ByScales) else m
    require_memory(16.0 * rank * width, "MinT with this covariance", 'covariance="wls_var" needs almost none.')
    if is_direct:
        return Projection(problem, weighted, inner=_plus_weight(weighted.between(U), w))
    G = np.hstack([np.sqrt(weighted.D) * weighted.multipliers(part) for part in rows_as_columns(U)]).T  # GG' = UQU'
    if w >= _WELL_POSED_WEIGHT:
        return Projection(problem, weighted, gain=cho_solve(_plus_weight(G @ G.T, w), G))
    left, s, right = np.linalg.svd(G, full_matrices=False)
    seen = s > _NOISE
    filters = s[seen] / (s[seen] ** 2 + w)
    return Projection(problem, weighted, gain=(left[:, seen] * filters) @ right[seen])


def _plus_weight(between: Array, w: float) -> tuple[Array, bool]:
    """Cholesky's factor of wI + UQU', in the place of UQU'."""
    between[np.diag_indices(len(between))] += w
    return cho_factor(between.T, lower=True, overwrite_a=True)


def certified_projection(
    backend: str, problem: MinTrace, projection: LinearMap, tol: float, iterations: int, seconds: float
) -> Solution:
    has_objective = problem.S.shape[0] <= _LARGEST_TRACE and not (NO_OBJECTIVE or ONLY_FORECASTS)
    objective = problem.objective(projection) if has_objective else np.nan
    residual = problem.kkt_residual(projection)
    return Solution(projection, Report.judge(backend, objective, residual, tol, iterations, seconds))


class SparseProjection(Backend[MinTrace]):
    name = "closed_form"

    def solve(self, problem: MinTrace, tol: float) -> Solution:
        start = perf_counter()
        if ONLY_FORECASTS and problem.S.shape[0] <= _LARGEST_DENSE and (dense := DenseProjection.of(problem)):
            return Solution(dense, Report.judge(self.name, np.nan, dense.error, tol, 0, perf_counter() - start))
        projection = factorise(problem)
        return certified_projection(self.name, problem, projection, tol, 0, perf_counter() - start)

"""MinT in closed form, by one sparse factorisation and a correction of low rank.

Symbols as in problems/min_trace.py, with W = wD + U'U and D diagonal. Let Q = S⊥(S⊥'DS⊥)⁻¹S⊥', so that
y − DQy is the projection weighted by D alone. By Woodbury's identity, MinT is that projection of

    y − U'(wI + UQU')⁻¹UQy

At w = 0 a pseudo-inverse gives the limit as w ↓ 0. That is MinT wherever MinT is unique, and weights by D
any incoherence that W has never seen.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from time import perf_counter

import numpy as np
from scipy import sparse
from scipy.linalg import cho_factor, cho_solve

from ..backend import Backend
from ..numerics.linalg import elimination_order, factor_in_order
from ..numerics.maps import Array, LinearMap
from ..numerics.memory import require_memory
from ..problems import MinTrace
from ..solution import Report, Solution
from .staged import StagedFactor

_LEAST_VARIANCE = 1e-12  # of an aggregate, as a share of the sum of its parts' variances
_WELL_POSED_WEIGHT = 1e-4
_NEEDS_REFINING = 1e-2
_NOISE = 1e-8  # an incoherence this small, in standard deviations, is rounding
_CHUNK = 32
_WORTH_STAGES = 8  # right-hand sides
_LARGEST_TRACE = 1000  # series; tr(PWP') takes a solve for each, which on more costs far more than the fit


class _WeightedProjection(ABC):
    """The projection weighted by D. Vectors are columns here."""

    def __init__(self, problem: MinTrace) -> None:
        self.S = problem.S
        self.bottom = problem.bottom
        # S⊥'DS⊥ is positive definite once the aggregates' variances are positive; a bottom one may stay zero.
        variances = problem.W.variances
        floor = _LEAST_VARIANCE * (problem.S.power(2) @ variances[problem.bottom])
        floor[floor == 0] = _LEAST_VARIANCE * problem.W.units().min() ** 2
        floor[problem.bottom] = 0.0
        self.D = np.maximum(variances, floor)[:, None]
        self.well_scaled = bool((variances >= 1e6 * floor).all())

    @abstractmethod
    def _multipliers(self, y: Array) -> Array: ...

    def between(self, U: Array) -> Array:
        """The small matrix UQU'."""
        return np.hstack([U @ self._multipliers(part.T) for part in _chunks(U)])

    def towards(self, U: Array, y: Array) -> Array:
        """UQy, for the U that `between` was given."""
        return U @ self.multipliers(y)

    def multipliers(self, y: Array) -> Array:
        """Qy, with one step of iterative refinement."""
        q = self._multipliers(y)
        remainder = q * -self.D
        remainder += y
        q += self._multipliers(remainder)
        return q

    def project(self, y: Array) -> Array:
        moved = self.multipliers(y)
        moved *= -self.D
        moved += y
        return self.S @ moved[self.bottom]


class _ByConstraints(_WeightedProjection):
    """The projection by a factorisation of S⊥'DS⊥."""

    def __init__(self, problem: MinTrace) -> None:
        super().__init__(problem)
        by_constraint = problem.S_perp[:, elimination_order(problem.S_perp)]
        self._S_perp = sparse.csr_array(by_constraint)  # so that a product passes over the series once, in order
        self._factor = factor_in_order(by_constraint.T @ (sparse.diags_array(self.D[:, 0]) @ self._S_perp))
        self._staged = StagedFactor.of(self._factor)
        self._whitened_U: Array | None = None

    def _multipliers(self, y: Array) -> Array:
        factor = self._staged if self._staged and y.shape[1] >= _WORTH_STAGES else self._factor
        return self._S_perp @ factor.solve(self._S_perp.T @ y)

    def between(self, U: Array) -> Array:
        """Compute UQU' on the constraints, which are fewer than the series."""
        Z = np.empty((self._S_perp.shape[1], len(U)))
        for start in range(0, len(U), _CHUNK):
            part = self._S_perp.T @ U[start : start + _CHUNK].T
            Z[:, start : start + _CHUNK] = self._staged.whitened(part) if self._staged else part
        if self._staged:
            self._whitened_U = Z
            return Z.T @ Z
        return Z.T @ np.hstack([self._factor.solve(part.T) for part in _chunks(Z.T)])

    def towards(self, U: Array, y: Array) -> Array:
        if self._staged is None or self._whitened_U is None or y.shape[1] < _WORTH_STAGES:
            return super().towards(U, y)
        return self._whitened_U.T @ self._staged.whitened(self._S_perp.T @ y)


class _ByStructure(_WeightedProjection):
    """Factors S'q = 0, Dq + Sb = y: the equations S'D⁻¹Sb = S'D⁻¹y without the inverse or the dense product."""

    def __init__(self, problem: MinTrace) -> None:
        super().__init__(problem)
        bottom = self.bottom
        D = self.D[:, 0]
        upper = np.delete(np.arange(len(D)), bottom)[elimination_order(problem.S_perp)]
        self._upper = upper
        identity = sparse.eye_array(len(bottom))
        C = self.S[upper]
        # The unknowns are q at the bottom, b, and q above. In this order no pivoting is needed.
        blocks = [
            [identity, None, C.T],
            [sparse.diags_array(D[bottom]), identity, None],
            [None, C, sparse.diags_array(D[upper])],
        ]
        self._factor = factor_in_order(sparse.block_array(blocks))

    def _multipliers(self, y: Array) -> Array:
        n = len(self.bottom)
        q = np.empty(y.shape)
        solution = self._factor.solve(np.vstack([np.zeros((n, y.shape[1])), y[self.bottom], y[self._upper]]))
        q[self.bottom] = solution[:n]
        q[self._upper] = solution[2 * n :]
        return q


@dataclass(frozen=True, eq=False)
class Projection(LinearMap):
    """P', as sparse factors and an r × r matrix; or, where W is nearly singular, an r × m one."""

    problem: MinTrace
    weighted: _WeightedProjection
    inner: tuple[Array, bool] | None = None  # Cholesky's factor of wI + UQU'
    gain: Array | None = None  # (wI + UQU')⁻¹ UQ√D

    @property
    def shape(self) -> tuple[int, int]:
        m = self.problem.S.shape[0]
        return m, m

    def apply(self, x: Array) -> Array:
        y = np.ascontiguousarray(np.atleast_2d(x).T)
        weighted = self.weighted
        W = self.problem.W
        if self.gain is not None:
            y = y - W.U.T @ (self.gain @ (np.sqrt(weighted.D) * weighted.multipliers(y)))
        elif self.inner is not None:
            first = cho_solve(self.inner, weighted.towards(W.U, y), check_finite=False)
            y = y - W.U.T @ first
            if W.weight < _NEEDS_REFINING:
                refinement = cho_solve(self.inner, W.U @ weighted.multipliers(y) - W.weight * first)
                y = y - W.U.T @ refinement
        return weighted.project(y).T.reshape(x.shape)

    def __reduce__(self) -> tuple[object, ...]:
        return factorise, (self.problem,)  # SuperLU's factors cannot be copied or pickled


def factorise(problem: MinTrace) -> Projection:
    U = problem.W.U
    w = problem.W.weight
    require_memory(16.0 * U.size, "MinT with this covariance", 'covariance="wls_var" needs almost none.')
    structural = problem.form == "structural" and problem.S_perp.shape[1] > 0
    weighted = _ByStructure(problem) if structural else _ByConstraints(problem)
    if not len(U):
        return Projection(problem, weighted)
    if w >= _WELL_POSED_WEIGHT and weighted.well_scaled:
        return Projection(problem, weighted, inner=cho_factor(weighted.between(U) + w * np.eye(len(U))))
    G = np.hstack([np.sqrt(weighted.D) * weighted.multipliers(part.T) for part in _chunks(U)]).T  # GG' = UQU'
    if w >= _WELL_POSED_WEIGHT:
        return Projection(problem, weighted, gain=cho_solve(cho_factor(G @ G.T + w * np.eye(len(U))), G))
    left, s, right = np.linalg.svd(G, full_matrices=False)
    seen = s > _NOISE
    filters = s[seen] / (s[seen] ** 2 + w)
    return Projection(problem, weighted, gain=(left[:, seen] * filters) @ right[seen])


def _chunks(U: Array) -> list[Array]:
    return [U[start : start + _CHUNK] for start in range(0, len(U), _CHUNK)]


def certified_projection(
    backend: str, problem: MinTrace, projection: LinearMap, tol: float, iterations: int, seconds: float
) -> Solution:
    objective = problem.objective(projection) if problem.S.shape[0] <= _LARGEST_TRACE else np.nan
    residual = problem.kkt_residual(projection)
    return Solution(projection, Report.judge(backend, objective, residual, tol, iterations, seconds))


class SparseProjection(Backend[MinTrace]):
    name = "closed_form"

    def solve(self, problem: MinTrace, tol: float) -> Solution:
        start = perf_counter()
        projection = factorise(problem)
        return certified_projection(self.name, problem, projection, tol, 0, perf_counter() - start)

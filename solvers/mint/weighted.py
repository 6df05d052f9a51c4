"""The projection y − DQy in a diagonal metric D, by three factorisations. Symbols as in projection.py."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from ..numerics.linalg import elimination_order, factor_in_order, orthogonal_complement
from ..numerics.maps import Array
from ..problems import MinTrace
from ..problems.covariance import Factor
from ..problems.kronecker import Kronecker
from .staged import StagedFactor

_LEAST_VARIANCE = 1e-12  # of an aggregate, as a share of the sum of its parts' variances
_CHUNK = 32
_WORTH_STAGES = 8  # right-hand sides
_MOST_SPANS = 500  # each series keeps a matrix of that order
_MOST_ENTRIES = 2e8  # of those matrices together


class WeightedProjection(ABC):
    """The projection weighted by D. Vectors are columns here."""

    def __init__(self, problem: MinTrace) -> None:
        self.S = problem.S
        self.bottom = problem.bottom
        # S⊥'DS⊥ is positive definite once the aggregates' variances are positive; a bottom one may stay zero.
        variances = problem.W.variances
        floor = _LEAST_VARIANCE * (problem.squares @ variances[problem.bottom])
        floor[floor == 0] = _LEAST_VARIANCE * problem.W.units().min() ** 2
        floor[problem.bottom] = 0.0
        self.D = np.maximum(variances, floor)[:, None]
        self.well_scaled = bool((variances >= 1e6 * floor).all())

    @abstractmethod
    def _multipliers(self, y: Array) -> Array: ...

    def between(self, U: Factor) -> Array:
        """The small matrix UQU'."""
        multipliers = self._multipliers if self.well_scaled else self.multipliers
        return np.hstack([U @ multipliers(part) for part in rows_as_columns(U)])

    def towards(self, U: Factor, y: Array) -> Array:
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


class ByConstraints(WeightedProjection):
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

    def between(self, U: Factor) -> Array:
        """Compute UQU' on the constraints, which are fewer than the series."""
        if not self.well_scaled:
            return super().between(U)
        rank = U.shape[0]
        Z = np.empty((self._S_perp.shape[1], rank))
        for start, columns in zip(range(0, rank, _CHUNK), rows_as_columns(U), strict=True):
            part = self._S_perp.T @ columns
            Z[:, start : start + _CHUNK] = self._staged.whitened(part) if self._staged else part
        if self._staged:
            self._whitened_U = Z
            return Z.T @ Z
        return Z.T @ np.hstack([self._factor.solve(part) for part in rows_as_columns(Z.T)])

    def towards(self, U: Factor, y: Array) -> Array:
        if self._staged is None or self._whitened_U is None or y.shape[1] < _WORTH_STAGES:
            return super().towards(U, y)
        return self._whitened_U.T @ self._staged.whitened(self._S_perp.T @ y)


class ByStructure(WeightedProjection):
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


class ByScales(WeightedProjection):
    """Across time scales: first reconcile each series' own spans, and then the series, period by period.

    The first step leaves each series with a covariance over the periods, and the second is weighted by those.
    """

    def __init__(self, problem: MinTrace, kronecker: Kronecker) -> None:
        super().__init__(problem)
        m = kronecker.series.shape[0]
        count, periods = kronecker.spans.shape
        D = self.D.reshape(m, count, 1)
        in_time = orthogonal_complement(kronecker.spans, np.arange(count - periods, count)).toarray()
        self._own_Q = in_time @ np.linalg.solve(in_time.T @ (D * in_time), in_time.T[None])
        self._to_periods = (np.eye(count) - D * self._own_Q)[:, -periods:].copy()
        covariances = self._to_periods @ (D * self._to_periods.mT)
        across = orthogonal_complement(kronecker.series, kronecker.bottom)
        self._across = sparse.csr_array(across[:, elimination_order(across)])
        in_each_period = sparse.kron(self._across, sparse.eye_array(periods), format="csr")
        blocks = sparse.bsr_array((covariances, np.arange(m), np.arange(m + 1))).tocsr()
        self._factor = factor_in_order(in_each_period.T @ (blocks @ in_each_period))
        self._staged = StagedFactor.of(self._factor)

    @staticmethod
    def takes(kronecker: Kronecker) -> bool:
        m, n = kronecker.series.shape
        count, periods = kronecker.spans.shape
        return m > n and periods < count <= _MOST_SPANS and m * count**2 <= _MOST_ENTRIES

    def _multipliers(self, y: Array) -> Array:
        m, periods, count = self._to_periods.shape
        columns = y.shape[1]
        by_series = y.reshape(m, count, columns)
        gaps = self._across.T @ (self._to_periods @ by_series).reshape(m, periods * columns)
        factor = self._staged if self._staged and columns >= _WORTH_STAGES else self._factor
        pulls = self._across @ factor.solve(gaps.reshape(len(gaps) * periods, columns)).reshape(gaps.shape)
        q = self._own_Q @ by_series
        q += self._to_periods.mT @ pulls.reshape(m, periods, columns)
        return q.reshape(y.shape)


def weighted_projection(problem: MinTrace) -> WeightedProjection:
    if problem.form == "structural" and problem.S_perp.shape[1] > 0:
        return ByStructure(problem)
    if problem.kronecker is not None and ByScales.takes(problem.kronecker):
        return ByScales(problem, problem.kronecker)
    return ByConstraints(problem)


def rows_as_columns(U: Factor) -> Iterator[Array]:
    """U', a few columns at a time."""
    rank = U.shape[0]
    for start in range(0, rank, _CHUNK):
        if isinstance(U, np.ndarray):
            yield U[start : start + _CHUNK].T
        else:
            yield U.T @ np.eye(rank, min(_CHUNK, rank - start), -start)

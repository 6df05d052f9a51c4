"""MinT by one dense factorisation of S⊥'WS⊥, for a small hierarchy. Symbols as in projection.py."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from ..numerics.maps import Array, Indices, LinearMap
from ..problems import MinTrace

_EPS = float(np.finfo(float).eps)
_MOST_ERROR = 1e-10  # relative, as the condition number bounds it


@dataclass(frozen=True, eq=False)
class DenseProjection(LinearMap):
    """P', with a constraint for each of the `upper` series: that it is the sum of its parts."""

    problem: MinTrace
    upper: Indices
    Z: Array  # US⊥
    units: Array  # that give S⊥'WS⊥ a unit diagonal
    factor: Array  # Cholesky's, in those units
    error: float

    @classmethod
    def of(cls, problem: MinTrace) -> "DenseProjection | None":
        """Factor the problem, or return None if that would lose too many digits."""
        W = problem.W
        bottom = problem.bottom
        upper = np.delete(np.arange(len(W.variances)), bottom)
        if not len(upper) or not W.weight or not W.variances.all():
            return None
        diagonal = W.weight * W.variances
        C = problem.S[upper]
        Z = W.U[:, upper] - (C @ W.U.T[bottom]).T
        between = Z.T @ Z
        between += C @ (diagonal[bottom, None] * C.toarray(order="F").T)
        between[np.diag_indices(len(upper))] += diagonal[upper]
        units = np.sqrt(between.diagonal())[:, None]
        between *= (1 / units) @ (1 / units.T)
        norm = np.abs(between).sum(axis=0).max()
        factor, failed = lapack.dpotrf(between.T, lower=True, overwrite_a=True, clean=False)
        inverse_condition = 0.0 if failed else lapack.dpocon(factor, norm, uplo="L")[0]
        if not inverse_condition * _MOST_ERROR > _EPS:
            return None
        return cls(problem, upper, Z, units, factor, _EPS / inverse_condition)

    @property
    def shape(self) -> tuple[int, int]:
        m = self.problem.S.shape[0]
        return m, m

    def apply(self, x: Array) -> Array:
        S = self.problem.S
        W = self.problem.W
        bottom = self.problem.bottom
        y = np.atleast_2d(x).T
        parts = y[bottom]
        gaps = y[self.upper] - (S @ parts)[self.upper]
        multipliers = np.zeros(y.shape)
        multipliers[self.upper] = lapack.dpotrs(self.factor, gaps / self.units, lower=True)[0] / self.units
        parts += (W.weight * W.variances[bottom, None]) * (S.T @ multipliers)
        parts -= W.U.T[bottom] @ (self.Z @ multipliers[self.upper])
        return (S @ parts).T.reshape(x.shape)

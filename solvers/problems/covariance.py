"""A covariance as a diagonal plus a factor, which never needs an m × m array."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..numerics.maps import Array

_LEAST_DIAGONAL = 1e-8  # as a share of the series' variance; less is lost in the rounding of the factor


@dataclass(frozen=True, eq=False)
class Covariance:
    """W = weight · diag(variances) + U'U.

    Parameters
    ----------
    variances : ndarray of shape (m,)
        W's diagonal, or numbers of its size.
    weight : float
        From 0 to 1.
    U : ndarray of shape (r, m)
        The factor. MinT's time grows as r²m.

    Examples
    --------
    >>> Covariance.from_parts(np.array([1.0, 2.0]), np.array([[1.0, 1.0]])).dense()
    array([[2., 1.],
           [1., 3.]])
    """

    variances: Array
    weight: float
    U: Array

    @classmethod
    def diagonal(cls, variances: Array) -> "Covariance":
        """The covariance W = diag(variances)."""
        return cls(variances, 1.0, np.zeros((0, len(variances))))

    @classmethod
    def from_parts(cls, diagonal: Array, U: Array) -> "Covariance":
        """W = diag(diagonal) + U'U, with at least 1e-8 of each variance on the diagonal."""
        total = diagonal + np.einsum("ri,ri->i", U, U)
        diagonal = np.maximum(diagonal, _LEAST_DIAGONAL * total)
        weight = float(np.max(diagonal[total > 0] / total[total > 0], initial=_LEAST_DIAGONAL))
        return cls(diagonal / weight, weight, U)

    def apply(self, x: Array) -> Array:
        """The product xW."""
        return x * (self.weight * self.variances) + (x @ self.U.T) @ self.U

    def units(self) -> Array:
        """Each series' standard deviation, or the least positive one where it is zero."""
        positive = self.variances[self.variances > 0]
        least = positive.min() if len(positive) else 1.0
        return np.sqrt(np.where(self.variances > 0, self.variances, least))

    def dense(self) -> Array:
        """W itself, m × m."""
        return np.diag(self.weight * self.variances) + self.U.T @ self.U

    def root(self) -> sparse.csr_array:
        """F with W = FF'."""
        diagonal = [sparse.diags_array(np.sqrt(self.weight * self.variances))] if self.weight else []
        return sparse.hstack([*diagonal, sparse.csr_array(self.U.T)], format="csr")


def diagonal_of(W: Covariance) -> Array:
    """W's exact diagonal, which `W.variances` need not be."""
    return W.weight * W.variances + np.sum(W.U**2, axis=0)

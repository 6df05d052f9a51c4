"""A covariance as a diagonal plus a factor, which never needs an m × m array."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from ..numerics.maps import Array, Indices
from ..numerics.memory import require_memory

_LEAST_DIAGONAL = 1e-8  # as a share of the series' variance; less is lost in the rounding of the factor
_ENTRIES_PER_CALL = 10_000  # a product with so many costs as much as the call for one block
_MOST_CALLS = 2000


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
        U = factor_of(self)
        return x * (self.weight * self.variances) + (x @ U.T) @ U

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


class BlockCovariance(Covariance):
    """A covariance whose U is block diagonal, and is formed only if it is read.

    Each row of `places[i]` is a set of series that has the factor `roots[i]`. No series is in two sets.
    """

    places: Sequence[Indices]
    roots: Sequence[Array]

    def __init__(self, variances: Array, weight: float, places: Sequence[Indices], roots: Sequence[Array]) -> None:
        vars(self).update(variances=variances, weight=weight, places=places, roots=roots)

    @cached_property
    def U(self) -> Array:
        rank, m = _BlockFactor(self).shape
        require_memory(32.0 * rank * m, "This covariance", '"wls_var" or "wls_order" needs almost none.')
        U = np.zeros((rank, m))
        row = 0
        for places, root in zip(self.places, self.roots, strict=True):
            for columns in places:
                U[row : row + len(root), columns] = root
                row += len(root)
        return U

    def __repr__(self) -> str:
        return f"Covariance({len(self.variances):,} series in {sum(map(len, self.places)):,} blocks)"


class _BlockFactor(LinearOperator):
    """Products with the U of a `BlockCovariance`."""

    def __init__(self, W: BlockCovariance) -> None:
        self._blocks = list(zip(W.places, W.roots, strict=True))
        self._ends = np.cumsum([len(places) * len(root) for places, root in self._blocks])
        super().__init__(float, (int(self._ends[-1]), len(W.variances)))

    def _matmat(self, x: Array) -> Array:
        return np.vstack([(root @ x[places]).reshape(-1, x.shape[1]) for places, root in self._blocks])

    def _rmatmat(self, z: Array) -> Array:
        x = np.zeros((self.shape[1], z.shape[1]))
        for (places, root), own in zip(self._blocks, np.split(z, self._ends[:-1]), strict=True):
            if own.any():  # rows of U are read by products with columns of the identity
                x[places] = root.T @ own.reshape(len(places), len(root), z.shape[1])
        return x

    def _rmatvec(self, z: Array) -> Array:
        return self._rmatmat(z.reshape(-1, 1))


Factor: TypeAlias = Array | LinearOperator


def factor_of(W: Covariance) -> Factor:
    """U, or an operator that multiplies as it does."""
    if not isinstance(W, BlockCovariance):
        return W.U
    in_blocks = _BlockFactor(W)
    return W.U if np.prod(in_blocks.shape) <= _ENTRIES_PER_CALL * min(len(W.roots), _MOST_CALLS) else in_blocks


def with_diagonal(W: Covariance, variances: Array, weight: float) -> Covariance:
    """The covariance with W's factor, and another diagonal part."""
    if isinstance(W, BlockCovariance):
        return BlockCovariance(variances, weight, W.places, W.roots)
    return Covariance(variances, weight, W.U)


def diagonal_of(W: Covariance) -> Array:
    """W's exact diagonal, which `W.variances` need not be."""
    diagonal = W.weight * W.variances
    if not isinstance(W, BlockCovariance):
        return diagonal + np.sum(W.U**2, axis=0)
    for places, root in zip(W.places, W.roots, strict=True):
        diagonal[places] += np.sum(root**2, axis=0)
    return diagonal

"""What the sparse-G problems under unbiasedness share. They keep GS = I, and drop the series whose column G_j is zero.

m series, n of them at the bottom. S is m × n, G is n × m, W is positive definite, and y is one vector of base
forecasts. The loss is L(G) = ½ (y − SGy)' W⁻¹ (y − SGy).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack

from ..numerics.maps import Array, Factored, LinearMap, Mask, Product, Sparse
from .base import SCIP_OBJECTIVE, PathProblem, Units

_WELL_CONDITIONED = 1e5  # the sum of the variance inflation factors


@dataclass(frozen=True, eq=False)
class Benchmark:
    """MinT, which minimises L(G) = ½ (y − SGy)' W⁻¹ (y − SGy). The sparse-G problems along a grid share it.

    Parameters
    ----------
    S : sparse array of shape (m, n)
    W : ndarray of shape (m, m)
        Positive definite.
    y : ndarray of shape (m,)
        The base forecasts.

    Examples
    --------
    >>> benchmark = Benchmark(hierarchy.S, np.eye(3), np.array([12.0, 4.0, 5.0]))
    >>> benchmark.G @ benchmark.y
    array([5., 6.])
    """

    S: sparse.csr_array
    W: Array
    y: Array

    @cached_property
    def S_transposed(self) -> sparse.csr_array:
        return self.S.T.tocsr()

    @cached_property
    def _root(self) -> Array:
        """Cholesky's lower factor of W."""
        root, failed = lapack.dpotrf(self.W.T, lower=True)
        if failed:
            raise np.linalg.LinAlgError("W is not positive definite.")
        return np.asarray(root)

    @cached_property
    def whitener(self) -> Array:
        """H with H'H = W⁻¹."""
        return np.asarray(lapack.dtrtri(self._root, lower=True)[0])

    @cached_property
    def whitened_S(self) -> Array:
        """The summing matrix in the metric of the loss, HS."""
        return np.asarray(blas.dtrsm(1.0, self._root, self.S.toarray(), lower=True))

    @cached_property
    def _factors(self) -> tuple[Array, Array]:
        """Q and R⁻¹, where HS = QR. By Cholesky's method, which is quicker, if HS is well conditioned."""
        gram = self.whitened_S.T @ self.whitened_S
        R, failed = lapack.dpotrf(gram.T)
        R_inverse = lapack.dtrtri(R)[0]
        inflation = gram.diagonal() @ np.einsum("ij,ij->i", R_inverse, R_inverse)
        if failed or not inflation < _WELL_CONDITIONED:
            Q, R = np.linalg.qr(self.whitened_S)
            return Q, lapack.dtrtri(R)[0]
        return blas.dtrmm(1.0, R_inverse, self.whitened_S, side=1), R_inverse

    @cached_property
    def G(self) -> Array:
        """MinT's G = R⁻¹Q'H."""
        Q, R_inverse = self._factors
        HtQ = blas.dtrsm(1.0, self._root, Q, lower=True, trans_a=1)
        return np.asarray(blas.dtrmm(1.0, R_inverse, HtQ, side=1, trans_a=1, overwrite_b=True)).T

    @cached_property
    def Q_inverse(self) -> Array:
        """The inverse of S'W⁻¹S."""
        _, R_inverse = self._factors
        return np.ascontiguousarray(R_inverse @ R_inverse.T)

    @cached_property
    def spectrum(self) -> tuple[Array, Array]:
        """The eigenvalues q and eigenvectors V of S'W⁻¹S."""
        _, s, Vt = np.linalg.svd(self.whitened_S, full_matrices=False)
        return s**2, Vt.T

    @cached_property
    def least_loss(self) -> float:
        return self.loss(self.G)

    @cached_property
    def loss_at_zero(self) -> float:
        return self._half_squared_length(self.y)

    def loss(self, G: Array) -> float:
        """The loss L(G)."""
        return self._half_squared_length(self.y - self.S @ (G @ self.y))

    def without(self, dropped: Mask) -> Array:
        """MinT's G on the series J that are left, with W_JJ as their covariance."""
        kept = np.flatnonzero(~dropped)
        G = np.zeros(self.G.shape)
        G[:, kept] = Benchmark(self.S[kept], self.W[np.ix_(kept, kept)], self.y[kept]).G
        return G

    def _half_squared_length(self, residual: Array) -> float:
        whitened = blas.dtrsv(self._root, residual, lower=True)
        return 0.5 * float(whitened @ whitened)


@dataclass(frozen=True, eq=False)
class Selection(PathProblem):
    """L(G) subject to GS = I, to which a subclass adds a penalty on the columns of G."""

    benchmark: Benchmark
    lam: float = 0.0

    variable = "G"

    @property
    def shape(self) -> tuple[int, int]:
        m, n = self.benchmark.S.shape
        return n, m

    @property
    def multiplications(self) -> float:
        return float(self.shape[1]) ** 3

    def objective_scale(self) -> float:
        return 1e-6 * self.benchmark.loss_at_zero  # forecasts are far larger than their incoherence

    def units(self) -> Units:
        at_mint = max(self.objective(self.benchmark.G), self.smallest_objective())
        return Units({}, at_mint / SCIP_OBJECTIVE if self.kind == "integer" else at_mint)

    def infeasibility(self, value: Array) -> float:
        excess = self.benchmark.S_transposed @ value.T
        excess.flat[:: len(excess) + 1] -= 1  # the diagonal
        return float(np.abs(excess, out=excess).max())

    def to_map(self, value: Array) -> LinearMap:
        return Product(Factored.from_dense(value.T), Sparse(self.benchmark.S_transposed))

    def from_map(self, linear: LinearMap) -> Array:
        return np.linalg.lstsq(self.benchmark.S.toarray(), linear.dense().T)[0]

    def _entry_bound(self) -> float:
        """A bound on the entries of S_J⁻¹, where one has to be assumed. In a tree they are at most 1."""
        entries = np.abs(self.benchmark.S.data)
        return float(self.shape[0] * entries.max() / entries.min())

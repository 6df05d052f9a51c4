"""Sparse-G under unbiasedness: keep GS = I, and drop the series whose column G_j is zero.

m series, n of them at the bottom. S is m × n, G is n × m, W is positive definite, and y is one vector of base
forecasts. The loss is L(G) = ½ (y − SGy)' W⁻¹ (y − SGy).
"""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack

from ..numerics.maps import Array, Factored, LinearMap, Mask, Product, Sparse
from .base import PathProblem

if TYPE_CHECKING:
    import cvxpy as cp

_WELL_CONDITIONED = 1e5  # the sum of the variance inflation factors


def _column_norms(G: Array) -> Array:
    return np.sqrt(np.einsum("cj,cj->j", G, G))


@dataclass(frozen=True, eq=False)
class Benchmark:
    """MinT, which minimises L. It is shared by the problems along a grid."""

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
        return np.asarray(blas.dtrsm(1.0, self._root, self.S.toarray(), lower=True))

    def _half_squared_length(self, r: Array) -> float:
        whitened = blas.dtrsv(self._root, r, lower=True)
        return 0.5 * float(whitened @ whitened)

    @cached_property
    def _factors(self) -> tuple[Array, Array]:
        """Q and R⁻¹, where HS = QR. By Cholesky's method, which is quicker, if HS is well conditioned."""
        A = self.whitened_S
        gram = A.T @ A
        R, failed = lapack.dpotrf(gram.T)
        inverse = lapack.dtrtri(R)[0]
        if failed or not gram.diagonal() @ np.einsum("ij,ij->i", inverse, inverse) < _WELL_CONDITIONED:
            Q, R = np.linalg.qr(A)
            return Q, lapack.dtrtri(R)[0]
        return blas.dtrmm(1.0, inverse, A, side=1), inverse

    @cached_property
    def G(self) -> Array:
        Q, inverse = self._factors
        transposed = blas.dtrsm(1.0, self._root, Q, lower=True, trans_a=1)
        return np.asarray(blas.dtrmm(1.0, inverse, transposed, side=1, trans_a=1, overwrite_b=True)).T

    @cached_property
    def Q_inverse(self) -> Array:
        """(S'W⁻¹S)⁻¹."""
        return np.ascontiguousarray(self._factors[1] @ self._factors[1].T)

    @cached_property
    def spectrum(self) -> tuple[Array, Array]:
        """q and V with S'W⁻¹S = V diag(q) V'."""
        _, s, Vt = np.linalg.svd(self.whitened_S, full_matrices=False)
        return s**2, Vt.T

    @cached_property
    def least_loss(self) -> float:
        return self.loss(self.G)

    @cached_property
    def loss_at_zero(self) -> float:
        return self._half_squared_length(self.y)

    def loss(self, G: Array) -> float:
        return self._half_squared_length(self.y - self.S @ (G @ self.y))

    def without(self, dropped: Mask) -> Array:
        """MinT on the series that are left, with W_JJ as their covariance."""
        kept, G = np.flatnonzero(~dropped), np.zeros(self.G.shape)
        G[:, kept] = Benchmark(self.S[kept], self.W[np.ix_(kept, kept)], self.y[kept]).G
        return G


@dataclass(frozen=True, eq=False)
class Selection(PathProblem):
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

    def infeasibility(self, value: Array) -> float:
        excess = self.benchmark.S_transposed @ value.T
        excess.flat[:: len(excess) + 1] -= 1
        return float(np.abs(excess, out=excess).max())

    def to_map(self, value: Array) -> LinearMap:
        return Product(Factored.from_dense(value.T), Sparse(self.benchmark.S_transposed))

    def _loss_terms(self, G: "cp.Variable", size: float, unit: float) -> "tuple[cp.Expression, list[cp.Constraint]]":
        """L ÷ `unit`, by way of the variable b = Gy ÷ `size`, which keeps the model sparse."""
        import cvxpy as cp

        from .statement import require_model_memory

        fit, (n, m) = self.benchmark, self.shape
        require_model_memory(8.0 * n * (m + fit.S.nnz), self.description)
        b, whitener = cp.Variable(n, name="b"), fit.whitener / np.sqrt(2 * unit)
        loss = cp.sum_squares(whitener @ fit.y - (size * whitener @ fit.S) @ b)
        return loss, [b == G @ (fit.y / size), np.eye(n) == G @ fit.S]

    def _size(self) -> float:
        return float(np.abs(self.benchmark.y).max()) or 1.0

    def _entry_bound(self) -> float:
        """A bound on the entries of S_J⁻¹, where one has to be assumed. In a tree they are at most 1."""
        entries = np.abs(self.benchmark.S.data)
        return float(self.shape[0] * entries.max() / entries.min())


@dataclass(frozen=True, eq=False)
class SelectionLasso(Selection):
    """min over G of  L(G) + λ Σ_j w_j ‖G_j‖₂  subject to GS = I,  where 1/w_j is the norm of MinT's column j."""

    description = "the sparse-G lasso"
    kind = "conic"

    @cached_property
    def w(self) -> Array:
        norms = _column_norms(self.benchmark.G)
        return 1 / np.maximum(norms, 1e-8 * norms.max())

    def largest_lam(self) -> float:
        """Where G = 0 would be optimal without the constraint. It only sets a scale."""
        fit = self.benchmark
        return float(np.max(np.abs(fit.y) / self.w) * np.linalg.norm(fit.whitened_S.T @ (fit.whitener @ fit.y)))

    def objective(self, value: Array) -> float:
        return self.benchmark.loss(value) + self.lam * float(self.w @ _column_norms(value))

    def tidy(self, value: Array) -> Array:
        """Clear the columns that are only the solver's noise, and restore GS = I on the others."""
        kept = self.w * _column_norms(value) > 1e-7
        G, S = value * kept, self.benchmark.S.toarray() * kept[:, None]
        return (G + (np.eye(len(G)) - G @ S) @ np.linalg.pinv(S)) * kept

    def to_cvxpy(self) -> "cp.Problem":
        """The statement, with the variable "G" and the parameter "lam"."""
        import cvxpy as cp

        from .statement import Statement

        lam = cp.Parameter(nonneg=True, name="lam", value=self.lam)

        def state(size: float, unit: float) -> cp.Problem:
            G = cp.Variable(self.shape, name="G")
            loss, constraints = self._loss_terms(G, size, unit)
            return cp.Problem(cp.Minimize(loss + lam / unit * (self.w @ cp.norm(G, 2, axis=0))), constraints)

        unit = max(self.objective(self.benchmark.G), self.smallest_objective())
        return Statement(state(1.0, 1.0), state(self._size(), unit), {"b": self._size()})


@dataclass(frozen=True, eq=False)
class SelectionSubset(Selection):
    """min over G of  L(G) + λ #{j : G_j ≠ 0} + γ ‖G‖²_F  subject to GS = I,  with γ = `ridge`. Not convex."""

    ridge: float = 0.0

    description = "sparse-G subset selection"
    kind = "integer"

    def objective(self, value: Array) -> float:
        return self.benchmark.loss(value) + self.lam * value.any(axis=0).sum() + self.ridge * np.sum(value**2)

    def to_cvxpy(self) -> "cp.Problem":
        """The mixed-integer statement, with the variables "G" and "z" (1 for a series kept) and the parameter "lam"."""
        import cvxpy as cp

        from .statement import Statement

        fit, (n, m) = self.benchmark, self.shape
        lam = cp.Parameter(nonneg=True, name="lam", value=self.lam)
        ceiling, bound = max(self.objective(fit.G), self.smallest_objective()), self._entry_bound()
        if self.ridge:  # no optimum costs more than MinT does, which bounds ‖G‖
            bound = min(10 * bound, np.sqrt(max(ceiling - fit.least_loss - self.lam * n, 0) / self.ridge))

        def state(size: float, unit: float) -> cp.Problem:
            G, z = cp.Variable((n, m), name="G"), cp.Variable(m, boolean=True, name="z")
            objective, constraints = self._loss_terms(G, size, unit)
            if self.ridge:
                # Column by column: on one cone over all of G, SCIP stalls past any time limit.
                objective += self.ridge / unit * cp.sum_squares(cp.norm(G, 2, axis=0))
            limit = bound * np.ones((n, 1)) @ cp.reshape(z, (1, m), order="C")
            return cp.Problem(cp.Minimize(objective + lam / unit * cp.sum(z)), [*constraints, limit >= G, -limit <= G])

        return Statement(state(1.0, 1.0), state(self._size(), ceiling / 100), {"b": self._size()})


@dataclass(frozen=True, eq=False)
class Parsimonious(Selection):
    """min over the kept set J of  L(G) + λ|J|,  where G is MinT on J alone, with covariance W_JJ. Not convex."""

    description = "parsimonious sparse-G"
    kind = "integer"

    def objective(self, value: Array) -> float:
        return self.benchmark.loss(value) + self.lam * value.any(axis=0).sum()

    def to_cvxpy(self) -> "cp.Problem":
        """The mixed-integer statement, with the variable "z" (1 for a series kept). Its bounds depend on λ.

        MinT's normal equations on J are linear: with r = y − Sb, there is a μ that is zero off J, has S'μ = 0, and
        has Wμ = r on J. "shift" is b less MinT's on all series, and "witness" shows that S_J has full rank.
        """
        import cvxpy as cp

        from .statement import Statement, require_model_memory

        fit, (n, m) = self.benchmark, self.shape
        require_model_memory(8.0 * n * (m + fit.S.nnz) + m * m, self.description)
        ceiling, start = max(self.objective(fit.G), self.smallest_objective()), fit.y - fit.S @ (fit.G @ fit.y)

        def state(size: float, unit: float) -> cp.Problem:
            """With y ÷ `size` and the objective ÷ `unit`."""
            shift, mu = cp.Variable(n, name="shift"), cp.Variable(m, name="mu")
            z, witness = cp.Variable(m, boolean=True, name="z"), cp.Variable((n, m), name="witness")
            W, H, r = fit.W * unit / size**2, fit.whitener * size / np.sqrt(unit), start / size - fit.S @ shift
            # At the optimum μ'Wμ ≤ 2 min L, and r'W⁻¹r is at most twice the cost of keeping everything.
            least, most = np.sqrt(2 * fit.least_loss / unit), np.sqrt(2 * (fit.least_loss + self.lam * (m - n)) / unit)
            slack = cp.multiply((least + most) * np.sqrt(np.diag(W)), 1 - z)
            constraints = [
                fit.S.T @ mu == 0,
                cp.abs(mu) <= cp.multiply(least * np.linalg.norm(H, axis=0), z),
                r - W @ mu <= slack,
                W @ mu - r <= slack,
                np.eye(n) == witness @ fit.S,
                cp.max(cp.abs(witness), axis=0) <= self._entry_bound() * z,
            ]
            return cp.Problem(cp.Minimize(cp.sum_squares(H @ r) / 2 + self.lam / unit * cp.sum(z)), constraints)

        unit = ceiling / 100
        size = float(np.sqrt(unit * np.diag(fit.W).mean()))
        return Statement(state(1.0, 1.0), state(size, unit), {"shift": size, "mu": unit / size})

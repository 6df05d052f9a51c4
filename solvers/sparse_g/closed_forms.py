"""The closed forms that newton.py iterates on. D = diag(d)."""

from functools import partial

import numpy as np

from ..numerics.linalg import thin_svd
from ..numerics.maps import Array, Indices
from ..problems import EmpiricalLasso, SelectionLasso
from .newton import ClosedForm, Point


class EmpiricalLassoForm(ClosedForm):
    """With S'S/T = V diag(q) V', the loss is ½ Σ_c q_c ‖Z_c − X (G'V)_c‖² for Z = Y_bottom V.

    So response c is a ridge problem with K_c = I + q_c XDX', and one SVD of X√D serves them all.
    """

    def __init__(self, problem: EmpiricalLasso) -> None:
        self._problem = problem
        eigenvalues, self._V = np.linalg.eigh(problem.Q)
        self._q = eigenvalues / len(problem.X)
        self._Z = problem.Y[:, problem.bottom] @ self._V
        # S'S has few distinct eigenvalues, and responses that share one share their part of the Hessian.
        jumps = np.flatnonzero(np.diff(eigenvalues) > 1e-9 * eigenvalues[1:]) + 1
        self._groups = np.split(np.arange(len(eigenvalues)), jumps)

    def start(self, lam: float) -> tuple[float, Point]:
        return max(lam, self._problem.largest_lam()), self.evaluate(np.zeros(self._problem.X.shape[1]))

    def evaluate(self, d: Array) -> Point:
        X = self._problem.X
        q = self._q
        U, s, _ = np.linalg.svd(X[:, d > 0] * np.sqrt(d[d > 0]))
        shrink = np.ones(self._Z.shape)  # column c holds the eigenvalues of K_c⁻¹
        shrink[: len(s)] = 1 / (1 + np.outer(s**2, q))
        UX = U.T @ X
        UZ = U.T @ self._Z
        residual = shrink * UZ
        C = UX.T @ (residual * q)
        aligned = np.sum(residual * UZ * q)
        loss = 0.5 * np.sum(residual**2 * q)

        def hessian(members: Indices) -> Array:
            H = np.zeros((len(members), len(members)))
            columns = UX[:, members]
            pulls = C[members]
            for group in self._groups:
                root = columns * np.sqrt(q[group[0]] * shrink[:, group[0], None])
                H += (root.T @ root) * (pulls[:, group] @ pulls[:, group].T)
            return H

        return Point(d, 0.5 * aligned, loss, C, hessian, lambda factor: factor * aligned - factor**2 * loss)

    def coefficients(self, point: Point) -> Array:
        return self._V @ (point.C.T * point.d)

    def unpenalised(self) -> Array:
        U, s, Vt = thin_svd(self._problem.X)
        return (self._problem.Y[:, self._problem.bottom].T @ U / s) @ Vt


class SelectionLassoForm(ClosedForm):
    """Let M = (S'DS)⁻¹, and regress y on S with weights D: the residual is u, ρ = u'Du, and the coefficients fall short
    of MinT's by e. With Q = S'W⁻¹S and θ = (Q⁻¹ + ρI)⁻¹e,

        C_j = M S_j' + θ u_j        fit = min L + ½ tr M + ½ e'θ
    """

    def __init__(self, problem: SelectionLasso) -> None:
        self._problem = problem
        benchmark = problem.benchmark
        S = benchmark.S if benchmark.S.has_sorted_indices else benchmark.S.sorted_indices()
        self._S = S.indptr.astype(np.uintp), S.indices.astype(np.uintp), S.data  # unsigned indexing is quicker
        # Given GS = I, the coherent part of y does not matter.
        self._y = benchmark.y - S @ (benchmark.G @ benchmark.y)

    def start(self, lam: float) -> tuple[float, Point]:
        """Start from MinT's column norms, reweighted once. That needs no Hessian, and saves a Newton step."""
        from ..numerics.newton_step import row_norms

        t = lam * self._problem.w
        point = self.evaluate(1 / (t * self._problem.w))
        assert point is not None
        return lam, self.evaluate(point.d * (row_norms(point.C) / t).clip(0.1, 10) ** 2) or point

    def evaluate(self, d: Array) -> Point | None:
        from . import kernels

        benchmark = self._problem.benchmark
        aligned, loss, C, SM, u, root = kernels.closed_form(self._S, self._y, benchmark.Q_inverse, d)
        if not np.isfinite(aligned):
            return None
        least = benchmark.least_loss
        hessian = partial(kernels.hessian, self._S, C, SM, u, root)

        def dual(factor: float) -> float:
            return least + factor * aligned - factor**2 * loss

        return Point(d, least + 0.5 * aligned, least + loss, C, hessian, dual)

    def coefficients(self, point: Point) -> Array:
        return point.C.T * point.d

    def unpenalised(self) -> Array:
        return self._problem.benchmark.G

"""The least-squares step: min over K of Σ_i ½‖L_i K R_i − T_i‖²_F.

Its normal equations are Σ L_i'L_i K R_i R_i' = right-hand side. If the R_i R_i' are of at most two kinds, up to a
factor, one basis on each side makes every summand diagonal, and the solve is an entrywise division.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh, lapack

from ..numerics.linalg import thin_svd
from ..numerics.maps import Array

_FULL_RANK = 1e-9  # the least pivot of a factor with unit columns
_UNSEEN = 1e-24  # a curvature that is only rounding, beside 1


@dataclass(frozen=True, eq=False)
class Block:
    """K ↦ left · K · right. An absent right factor is the identity."""

    left: Array
    right: Array | None

    def apply(self, K: Array) -> Array:
        return self.left @ K if self.right is None else self.left @ K @ self.right

    def adjoint(self, Y: Array) -> Array:
        return self.left.T @ (Y if self.right is None else Y @ self.right.T)


class System:
    """K = rows · k · columns'. In k, the images are `blocks`, and the solve is a product with `inverse`."""

    def __init__(self, lefts: Sequence[Array], rights: Sequence[Array], kinds: Sequence[int]) -> None:
        sizes = [float(np.linalg.norm(right)) / np.sqrt(len(right)) for right in rights]
        left_factors = []
        right_factors = []
        for kind in sorted(set(kinds)):
            members = [i for i, each in enumerate(kinds) if each == kind]
            left_factors.append(np.vstack([lefts[i] * sizes[i] for i in members]))
            right_factors.append(rights[members[0]].T / sizes[members[0]])
        self.rows, down = _diagonalised(left_factors)
        self.columns, across = _diagonalised(right_factors)
        curvature = self._curvature = down.T @ across
        self.inverse = np.divide(1.0, curvature, out=np.zeros(curvature.shape), where=curvature > _UNSEEN)
        self.blocks = [self.block(left, right) for left, right in zip(lefts, rights, strict=True)]

    def block(self, left: Array, right: Array) -> Block:
        left = left @ self.rows
        right = self.columns.T @ right
        if _is_identity_times(right):
            return Block(left * right[0, 0], None)
        return Block(left, right)

    def expanded(self, k: Array) -> Array:
        return self.rows @ k @ self.columns.T

    def reduced_gradient(self, gradient: Array) -> Array:
        return self.rows.T @ gradient @ self.columns

    def size(self, k: Array) -> float:
        """The norm of all of k's images together, without their offsets."""
        return float(np.sqrt(np.vdot(k * self._curvature, k)))

    def length(self, gradient: Array) -> float:
        """Of a gradient in k: the least norm of the dual values that could cancel it."""
        return float(np.sqrt(np.vdot(gradient * self.inverse, gradient)))


def _is_identity_times(A: Array) -> bool:
    return A.shape[0] == A.shape[1] == np.count_nonzero(A) > 0 and bool((A.diagonal() == A[0, 0]).all())


def _diagonalised(factors: list[Array]) -> tuple[Array, Array]:
    """A basis V in which each of one or two matrices F has orthogonal columns FV, and their squared lengths."""
    basis = _whitening(np.vstack(factors))
    if len(factors) == 1:
        return basis, np.ones((1, basis.shape[1]))
    first = factors[0] @ basis
    basis = basis @ eigh(first.T @ first, driver="evd", check_finite=False)[1]
    return basis, np.array([np.sum((factor @ basis) ** 2, axis=0) for factor in factors])


def _whitening(F: Array) -> Array:
    """V with FV orthonormal. F'F is not formed, as that would lose half the digits."""
    lengths = np.sqrt(np.einsum("ij,ij->j", F, F))
    lengths[lengths == 0] = 1.0
    F = F / lengths
    if len(F) >= F.shape[1]:
        R = np.linalg.qr(F, mode="r")
        if np.abs(R.diagonal()).min() > _FULL_RANK:
            return lapack.dtrtri(R)[0] / lengths[:, None]
    _, s, Vt = thin_svd(F)
    return Vt.T / s / lengths[:, None]

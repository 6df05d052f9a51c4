"""The least-squares step: min over K of Σ_i ½‖L_i K R_i − T_i‖²_F.

Its normal equations are Σ L_i'L_i K R_i R_i' = right-hand side. If the R_i R_i' are of at most two kinds, up to a
factor, one basis on each side makes every summand diagonal, and the solve is an entrywise division.
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from ..numerics.linalg import thin_svd
from ..numerics.maps import Array
from .terms import is_diagonal, times

# The least pivot of a matrix with unit columns for which each factorisation will do.
_FOR_CHOLESKY = 3e-3
_FOR_QR = 1e-9
_UNSEEN = 1e-24  # a curvature that is only rounding, beside 1


@dataclass(frozen=True, eq=False)
class Block:
    """K ↦ left · K · right. An absent right factor is the identity."""

    left: Array
    right: Array | None

    def apply(self, K: Array) -> Array:
        return self.left @ (K if self.right is None else K @ self.right)

    def adjoint(self, Y: Array) -> Array:
        return self.left.T @ Y if self.right is None else self.left.T @ Y @ self.right.T


class System:
    """The step, with each summand's weight. K = rows · k · columns'.

    In k, the images are `blocks`, and the solve is a product with `inverse`.
    """

    def __init__(
        self,
        lefts: Sequence[Array],
        rights: Sequence[Array],
        kinds: Sequence[int],
        weights: Sequence[float],
        similar: "System | None" = None,
    ) -> None:
        """A `similar` system lends its basis on the right, if it has the same right factors."""
        self._given = lefts, rights, kinds
        downs: dict[int, list[Array]] = {kind: [] for kind in kinds}
        acrosses = {}
        for left, right, kind, weight in zip(lefts, rights, kinds, weights, strict=True):
            size = np.sqrt(np.vdot(right, right) / len(right))
            downs[kind].append(left * (size * np.sqrt(weight)))
            acrosses[kind] = right.T / size
        self.rows = _diagonalising([np.vstack(each) for each in downs.values()])
        self._acrosses: list[Array] = list(acrosses.values())
        if similar is not None and similar.has_right_factors(self._acrosses):
            self.columns: Array = similar.columns
        else:
            self.columns = _diagonalising(self._acrosses)

        self.blocks = []
        self._curvatures = []
        for left, right in zip(lefts, rights, strict=True):
            left = times(left, self.rows)
            right = times(self.columns.T, right)
            self.blocks.append(Block(left * right[0, 0], None) if _is_identity_times(right) else Block(left, right))
            self._curvatures.append(np.outer(np.einsum("ij,ij->j", left, left), np.einsum("ij,ij->i", right, right)))
        self._weigh(weights)

    def reweighted(self, weights: Sequence[float]) -> "System":
        """Reweight a system whose weights are 1. Its bases still serve if the summands of a kind keep one weight."""
        lefts, rights, kinds = self._given
        if len(set(zip(kinds, weights, strict=True))) > len(set(kinds)):
            return System(lefts, rights, kinds, weights, self)
        twin = copy(self)
        System._weigh(twin, weights)
        return twin

    def has_right_factors(self, acrosses: list[Array]) -> bool:
        return all(np.array_equal(new, old) for new, old in zip(acrosses, self._acrosses, strict=True))

    def is_covered_by(self, count: int) -> bool:
        """Whether the first so many summands hold most of the curvature in every direction."""
        return bool((2 * self._total_curvature(count) >= self._curvature).all())

    def expanded(self, k: Array) -> Array:
        return self.rows @ k @ self.columns.T

    def reduced_gradient(self, gradient: Array) -> Array:
        return self.rows.T @ gradient @ self.columns if gradient.any() else np.zeros(self.inverse.shape)

    def size(self, k: Array) -> float:
        """The norm of all of k's images together, without their offsets."""
        return float(np.sqrt(np.vdot(k * self._curvature, k)))

    def length(self, gradient: Array) -> float:
        """The length of a gradient in k: the least norm of the dual values that could cancel it."""
        return float(np.sqrt(np.vdot(gradient * self.inverse, gradient)))

    def _total_curvature(self, count: int) -> Array:
        """That of the first so many summands."""
        weighted = (weight * each for weight, each in zip(self.weights[:count], self._curvatures, strict=False))
        return sum(weighted, np.zeros(self._curvatures[0].shape))

    def _weigh(self, weights: Sequence[float]) -> None:
        self.weights = weights
        self._curvature = self._total_curvature(len(weights))
        seen = self._curvature > _UNSEEN
        self.inverse = np.divide(1.0, self._curvature, out=np.zeros(seen.shape), where=seen)


def _is_identity_times(A: Array) -> bool:
    return bool(A.size and is_diagonal(A) and A[0, 0] and (A.diagonal() == A[0, 0]).all())


def _diagonalising(factors: list[Array]) -> Array:
    """A basis V in which each of one or two matrices F has orthogonal columns FV."""
    basis = _whitening(np.vstack(factors))
    if len(factors) == 1 or not basis.size:
        return basis
    first = times(min(factors, key=len), basis)
    return basis @ np.linalg.eigh(first.T @ first).eigenvectors


def _whitening(F: Array) -> Array:
    """V with FV orthonormal, by the quickest factorisation that keeps enough digits."""
    if F.size and is_diagonal(F) and F.diagonal().all():
        return np.diag(1 / F.diagonal())
    gram = F.T @ F
    lengths = np.sqrt(gram.diagonal())
    lengths[lengths == 0] = 1.0
    R, failed = lapack.dpotrf(gram.T)
    if not failed and (R.diagonal() / lengths).min() > _FOR_CHOLESKY:
        return np.asarray(lapack.dtrtri(R)[0])
    F = F / lengths
    if len(F) >= F.shape[1]:
        R = np.asarray(np.linalg.qr(F, mode="r"))
        if np.abs(R.diagonal()).min() > _FOR_QR:
            return lapack.dtrtri(R)[0] / lengths[:, None]
    _, s, Vt = thin_svd(F)
    return Vt.T / s / lengths[:, None]

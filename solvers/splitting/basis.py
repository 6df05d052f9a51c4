"""The least-squares step in one block: min over K of Σ_i ½‖L_i K R_i − T_i‖²_F.

Its normal equations are Σ L_i'L_i K R_i R_i' = right-hand side. If the R_i R_i' are of at most two kinds, up to a
factor, one basis on each side makes every summand diagonal, and the solve is an entrywise division.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from ..numerics.linalg import thin_svd
from ..numerics.maps import Array
from .images import is_diagonal, picks_rows, times

# The least pivot of a matrix with unit columns for which each factorisation will do.
_FOR_CHOLESKY = 3e-3
_FOR_QR = 1e-9
_LARGE = 200  # rows


class Summand(NamedTuple):
    block: int
    left: Array
    right: Array
    kind: int


class Basis:
    """K = rows · k · columns', such that each kind's weighted summands are diagonal in k."""

    def __init__(
        self, shape: tuple[int, ...], summands: Sequence[tuple[Summand, float]], similar: "Basis | None"
    ) -> None:
        """Each summand comes with its weight. A `similar` basis lends its columns, if it has the same right factors."""
        downs: dict[int, list[Array]] = {summand.kind: [] for summand, _ in summands}
        acrosses = {}
        for (_, left, right, kind), weight in summands:
            size = np.sqrt(np.vdot(right, right) / len(right))
            downs[kind].append(fewest_rows(left) * (size * np.sqrt(weight)))
            acrosses[kind] = right.T / size
        stacks = [np.vstack(each) for each in downs.values()] or [np.zeros((1, shape[0]))]
        self.rows = np.ascontiguousarray(_diagonalising(stacks))
        self._acrosses: list[Array] = list(acrosses.values()) or [np.zeros((1, shape[1]))]
        if similar is not None and similar.has_right_factors(self._acrosses):
            self.columns: Array = similar.columns
        else:
            self.columns = _diagonalising(self._acrosses)

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of k."""
        return self.rows.shape[1], self.columns.shape[1]

    def expanded(self, k: Array) -> Array:
        return times(self._rows_times(k, False), self.columns.T)

    def reduced(self, gradient: Array) -> Array:
        """A gradient in K, as one in k."""
        return times(self._rows_times(gradient, True), self.columns)

    def _rows_times(self, A: Array, transposed: bool) -> Array:
        """The rows of one kind are a Cholesky factor's inverse, and a product with a triangle takes half the time."""
        if not self._is_triangular:
            return (self.rows.T if transposed else self.rows) @ A
        return np.transpose(blas.dtrmm(1.0, self.rows.T, A.T, side=1, lower=1, trans_a=transposed))

    @cached_property
    def _is_triangular(self) -> bool:
        is_large_square = len(self.rows) == self.rows.shape[1] >= _LARGE
        return is_large_square and not np.tril(self.rows, -1).any()

    def has_right_factors(self, acrosses: list[Array]) -> bool:
        return all(np.array_equal(new, old) for new, old in zip(acrosses, self._acrosses, strict=True))


def fewest_rows(left: Array) -> Array:
    """A factor with the same L'L. That of overlapping groups picks each row many times."""
    is_tall = len(left) > left.shape[1]
    return np.diag(np.linalg.norm(left, axis=0)) if is_tall and picks_rows(left) else left


def _diagonalising(factors: list[Array]) -> Array:
    """A basis V in which each of one or two matrices F has orthogonal columns FV."""
    basis = _whitening(np.vstack(factors))
    if len(factors) == 1 or not basis.size:
        return basis
    first = times(min(factors, key=len), basis)
    return basis @ np.linalg.eigh(first.T @ first).eigenvectors


def _whitening(F: Array) -> Array:
    """V with FV orthonormal, by the quickest factorisation that keeps enough digits."""
    if is_diagonal(F) and F.diagonal().all():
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

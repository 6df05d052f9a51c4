"""The least-squares step over all the blocks: min over K of Σ_i weight_i · ½‖cover_i − T_i‖²_F.

Each block is solved apart, in its own `Basis`. The vector k has every block, each in its basis.
"""

from collections.abc import Iterable, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..numerics.maps import Array
from .arrangement import Arrangement
from .basis import Basis, Summand, fewest_rows
from .covering import Roots, covers_of
from .images import Blocks, is_diagonal, times
from .thin import LowRankCorrection, rows_of

_UNSEEN = 1e-24  # a curvature that is only rounding, beside 1
_SPARSE = 1 / 40  # of a left factor's entries
_LEAST_SPARSE_WORK = 1e6  # multiplications
_LEAST_FOR_SINGLE_PRECISION = 50_000  # entries of k
_LEAST_SPARSE_ROWS = 1.2  # times the block's

Values = list[Array]  # one for each cover of an image


@dataclass(frozen=True, eq=False)
class _Factors:
    """A summand, of k; or of K, if its left factor is sparse. A right factor that is a vector is a diagonal."""

    block: int
    left: Any
    right: Array | None  # None for the identity
    curvature_by_row: Array
    curvature_by_column: Array

    @cached_property
    def is_sparse(self) -> bool:
        return bool(sparse.issparse(self.left))

    @cached_property
    def _left_transposed(self) -> Any:
        return sparse.csr_array(self.left.T) if self.is_sparse else self.left.T

    def in_single_precision(self) -> "_Factors":
        """The factors are scaled to a size of about 1 first, so that neither leaves single precision's range."""
        if self.right is None:
            return replace(self, left=self.left.astype(np.float32))
        size = np.abs(self.right).max()
        return replace(self, left=(self.left * size).astype(np.float32), right=(self.right / size).astype(np.float32))

    def apply(self, k: Array) -> Array:
        if self.left.shape[0] < len(k):
            return _times(self.left @ k, self.right)
        return self.left @ _times(k, self.right)

    def adjoint(self, Y: Array) -> Array:
        right = None if self.right is None else self.right.T
        if len(Y) < self.left.shape[1]:
            return self._left_transposed @ _times(Y, right)
        return _times(self._left_transposed @ Y, right)


class System:
    """The step, for the arrangement's images times `roots`. But for thin images, the solve is a product with `inverse`.

    `loose` numbers the images whose covers overstate them.
    """

    def __init__(self, arrangement: Arrangement, roots: Sequence[Roots | None], similar: "System | None") -> None:
        self._shapes = [each.shape for each in arrangement.gradient]
        self._images = arrangement.images
        self.covers = list(map(covers_of, arrangement.images, roots, arrangement.roles))
        self.loose = [i for i, covers in enumerate(self.covers) if not all(cover.is_exact for cover in covers)]
        self._thin = [i for i, roles in enumerate(arrangement.roles) if any(role.is_thin for role in roles)]
        summands = [(i, cover.summand) for i, covers in enumerate(self.covers) for cover in covers]
        self._summands = [(i, summand) for i, summand in summands if i not in self._thin]
        self._factorise([1.0] * len(roots), similar)

    def reweighted(self, weights: Sequence[float]) -> "System":
        """Reweight a system whose weights are 1. Its bases still serve if the summands of a kind keep one weight."""
        twin = copy(self)
        members = {(summand.block, summand.kind, weights[i]) for i, summand in self._summands}
        if len(members) > len({member[:2] for member in members}):
            System._factorise(twin, weights, self)
        else:
            System._weigh(twin, weights)
        return twin

    def solve(self, pull: Array) -> Array:
        """The k whose weighted images have this pull."""
        return pull * self.inverse if self._correction is None else self._correction.solve(pull)

    @property
    def has_rough_products(self) -> bool:
        """Whether its products are large and dense, so that single precision halves their time."""
        return self._rough is not None

    def apply_roughly(self, k: Array, images: Sequence[int]) -> list[Array]:
        """As `apply`, for a change of k, which needs few digits."""
        if self._rough is None:
            return self.apply(k, images)
        return self._rough.apply(k.astype(np.float32), images)

    def adjoint_roughly(self, duals: Iterable[Array], images: Sequence[int]) -> Array:
        """As `adjoint`, for a change of the dual values."""
        if self._rough is None:
            return self.adjoint(duals, images)
        singles: list[Any] = [y.astype(np.float32) for y in duals]
        return self._rough.adjoint(singles, images)

    @cached_property
    def _rough(self) -> "System | None":
        factors = [each for its_factors in self._factors for each in its_factors]
        is_large = len(self.inverse) >= _LEAST_FOR_SINGLE_PRECISION
        if not is_large or self.loose or self._thin or any(each.is_sparse for each in factors):
            return None
        twin = copy(self)
        vars(twin)["_factors"] = [[each.in_single_precision() for each in its_factors] for its_factors in self._factors]
        return twin

    def apply(self, k: Array, images: Sequence[int]) -> list[Array]:
        """Those images of k, without their offsets."""
        return list(map(self.read, images, self.apply_covers(k, images)))

    def adjoint(self, duals: Iterable[Array], images: Sequence[int]) -> Array:
        """The pull on k of dual values for those images."""
        return self.adjoint_covers(map(self.read_adjoint, images, duals), images)

    def read(self, image: int, values: Values) -> Array:
        """An image, from its covers' values."""
        parts = [cover.read(each) for cover, each in zip(self.covers[image], values, strict=True)]
        return sum(parts[1:], parts[0]) if parts else np.zeros(self._images[image].shape)

    def read_adjoint(self, image: int, y: Array) -> Values:
        return [cover.read_adjoint(y) for cover in self.covers[image]]

    def apply_covers(self, k: Array, images: Sequence[int]) -> list[Values]:
        blocks = self._split(k)
        sparse_blocks = {each.block for i in images for each in self._factors[i] if each.is_sparse}
        K = {block: self.bases[block].expanded(blocks[block]) for block in sparse_blocks}
        return [
            [each.apply((K if each.is_sparse else blocks)[each.block]) for each in self._factors[i]] for i in images
        ]

    def adjoint_covers(self, duals: Iterable[Values], images: Sequence[int]) -> Array:
        pull = np.zeros(len(self.inverse))
        blocks = self._split(pull)
        on_K: dict[int, Array] = {}
        for i, values in zip(images, duals, strict=True):
            for factors, y in zip(self._factors[i], values, strict=True):
                if not factors.is_sparse:
                    blocks[factors.block] += factors.adjoint(y)
                elif factors.block in on_K:
                    on_K[factors.block] += factors.adjoint(y)
                else:
                    on_K[factors.block] = factors.adjoint(y)
        for block, total in on_K.items():
            blocks[block] += self.bases[block].reduced(total)
        return pull

    def expanded(self, k: Array) -> list[Array]:
        return [basis.expanded(part) for basis, part in zip(self.bases, self._split(k), strict=True)]

    def reduced_gradient(self, gradient: Blocks) -> Array:
        pairs = zip(self.bases, gradient, strict=True)
        parts = [basis.reduced(each) if each.any() else np.zeros(basis.shape) for basis, each in pairs]
        return np.concatenate(parts, axis=None)

    def curved(self, K: Blocks) -> list[Array]:
        """The left-hand side of the normal equations, without the weights or the thin images."""
        curved = [np.zeros(shape) for shape in self._shapes]
        for _, (block, left, right, _) in self._summands:
            curved[block] += times(times(left.T, times(times(left, K[block]), right)), right.T)
        return curved

    def _split(self, k: Array) -> list[Array]:
        return [k[self._ends[i] : self._ends[i + 1]].reshape(basis.shape) for i, basis in enumerate(self.bases)]

    def _factorise(self, weights: Sequence[float], similar: "System | None") -> None:
        bases = []
        for block, shape in enumerate(self._shapes):
            own = [(summand, weights[i]) for i, summand in self._summands if summand.block == block]
            bases.append(Basis(shape, own, similar.bases[block] if similar else None))
        self.bases: list[Basis] = bases
        self._ends = np.cumsum([0] + [basis.shape[0] * basis.shape[1] for basis in bases]).tolist()
        summands = [summand for _, summand in self._summands]
        vars(self).pop("_rough", None)  # a copy's are of the old bases
        self._factors: list[list[_Factors]] = [[] for _ in self.covers]
        for (i, summand), is_sparse in zip(self._summands, _worth_keeping_sparse(summands), strict=True):
            self._factors[i].append(_in_basis(summand, bases[summand.block], is_sparse))
        for i in self._thin:
            self._factors[i] = [_in_basis(each.summand, bases[each.summand.block], False) for each in self.covers[i]]
        self._weigh(weights)

    def _weigh(self, weights: Sequence[float]) -> None:
        curvature = np.zeros(self._ends[-1])
        blocks = self._split(curvature)
        for i, weight in enumerate(weights):
            for factors in [] if i in self._thin else self._factors[i]:
                blocks[factors.block] += np.outer(weight * factors.curvature_by_row, factors.curvature_by_column)
        self.inverse = np.divide(1.0, curvature, out=np.zeros(len(curvature)), where=curvature > _UNSEEN)
        thin_rows = [np.sqrt(weights[i]) * self._rows_of(i) for i in self._thin]
        self._correction = LowRankCorrection(np.vstack(thin_rows), self.inverse) if thin_rows else None

    def _rows_of(self, image: int) -> Array:
        rows = np.zeros((self._images[image].offset.size, self._ends[-1]))
        for cover in self.covers[image]:
            block = cover.summand.block
            rows[:, self._ends[block] : self._ends[block + 1]] += rows_of(cover, self.bases[block])
        return rows


def _times(A: Array, right: Array | None) -> Array:
    if right is None:
        return A
    return A * right if right.ndim == 1 else A @ right


def _worth_keeping_sparse(summands: list[Summand]) -> list[bool]:
    """Which have sparse left factors, in a large block that has so many that it pays to form K once for them all."""
    rows: dict[int, int] = {}
    are_sparse = []
    for block, left, right, _ in summands:
        is_large = left.shape[1] ** 2 * len(right) >= _LEAST_SPARSE_WORK
        are_sparse.append(is_large and np.count_nonzero(left != 0) <= _SPARSE * left.size)
        rows[block] = rows.get(block, 0) + (len(left) if are_sparse[-1] else 0)
    pairs = zip(summands, are_sparse, strict=True)
    return [bool(is_sparse and rows[each.block] > _LEAST_SPARSE_ROWS * each.left.shape[1]) for each, is_sparse in pairs]


def _in_basis(summand: Summand, basis: Basis, is_sparse: bool) -> _Factors:
    across = times(basis.columns.T, summand.right)
    if is_sparse:
        down = sparse.csr_array(fewest_rows(summand.left)) @ basis.rows
        left, right = sparse.csr_array(summand.left), summand.right
    else:
        down = times(summand.left, basis.rows)
        left, right = down, across
    curvatures = np.einsum("ij,ij->j", down, down), np.einsum("ij,ij->i", across, across)
    if not is_diagonal(right):
        return _Factors(summand.block, left, right, *curvatures)
    if (right.diagonal() == right[0, 0]).all():
        return _Factors(summand.block, left * right[0, 0], None, *curvatures)
    return _Factors(summand.block, left, right.diagonal().copy(), *curvatures)

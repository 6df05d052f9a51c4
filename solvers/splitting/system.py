"""The least-squares step over all the blocks: min over K of Σ_i weight_i · ½‖image_i − T_i‖²_F.

Each block is solved apart, in its own `Basis`. That is exact if every image is one whole product. An image that adds
products, or picks entries from one, is loose: the step takes a curvature that is at least the true one, in a form
that it can solve. The iteration makes up the difference.
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..numerics.maps import Array
from .arrangement import Arrangement, Role
from .basis import Basis, Summand, fewest_rows
from .images import Blocks, Image, Product, is_diagonal, times

_UNSEEN = 1e-24  # a curvature that is only rounding, beside 1
_SPARSE = 1 / 40  # of a left factor's entries
_LEAST_SPARSE_WORK = 1e6  # multiplications
_LEAST_SPARSE_ROWS = 1.2  # times the block's

Roots = tuple[Array, Array]  # a column and a row, whose product multiplies an image's entries


@dataclass(frozen=True, eq=False)
class _Factors:
    """A scaled product, of k; or of K, if its left factor is sparse. A right factor that is a vector is a diagonal."""

    product: Product
    left: Any
    right: Array | None  # None for the identity

    @cached_property
    def is_sparse(self) -> bool:
        return bool(sparse.issparse(self.left))

    @cached_property
    def _left_transposed(self) -> Any:
        return sparse.csr_array(self.left.T) if self.is_sparse else self.left.T

    def apply(self, k: Array) -> Array:
        if self.left.shape[0] < len(k):
            return self.product.picked(_times(self.left @ k, self.right))
        return self.product.picked(self.left @ _times(k, self.right))

    def adjoint(self, Y: Array) -> Array:
        Y = self.product.unpicked(Y)
        right = None if self.right is None else self.right.T
        if len(Y) < self.left.shape[1]:
            return self._left_transposed @ _times(Y, right)
        return _times(self._left_transposed @ Y, right)


def _times(A: Array, right: Array | None) -> Array:
    if right is None:
        return A
    return A * right if right.ndim == 1 else A @ right


class System:
    """The step, for the arrangement's images times `roots`. The vector k has every block, each in its basis.

    In k the solve is a product with `inverse`. `loose` numbers the loose images.
    """

    def __init__(self, arrangement: Arrangement, roots: Sequence[Roots | None], similar: "System | None") -> None:
        self._shapes = [each.shape for each in arrangement.gradient]
        self._products = [_scaled(image, each) for image, each in zip(arrangement.images, roots, strict=True)]
        self._offsets = [image.offset for image in arrangement.images]
        covered = list(map(_covering, self._products, arrangement.roles))
        self._summands = [summands for summands, _ in covered]
        self.loose = [i for i, (_, is_exact) in enumerate(covered) if not is_exact]
        self._factorise([1.0] * len(roots), similar)

    def reweighted(self, weights: Sequence[float]) -> "System":
        """Reweight a system whose weights are 1. Its bases still serve if the summands of a kind keep one weight."""
        twin = copy(self)
        members = [(block, summand.kind, weights[i]) for i, block, summand in self._members()]
        if len(set(members)) > len({member[:2] for member in members}):
            System._factorise(twin, weights, self)
        else:
            System._weigh(twin, weights)
        return twin

    def apply(self, k: Array, images: Sequence[int]) -> list[Array]:
        """Those images of k, without their offsets."""
        blocks = self._split(k)
        spread: dict[int, Array] = {}
        results = []
        for i in images:
            parts = []
            for factors in self._factors[i]:
                block = factors.product.block
                if factors.is_sparse and block not in spread:
                    spread[block] = self.bases[block].expanded(blocks[block])
                parts.append(factors.apply(spread[block] if factors.is_sparse else blocks[block]))
            results.append(sum(parts[1:], parts[0]) if parts else np.zeros(self._offsets[i].shape))
        return results

    def adjoint(self, duals: Sequence[Array], images: Sequence[int]) -> Array:
        """The pull on k of dual values for those images."""
        pull = np.zeros(len(self.inverse))
        blocks = self._split(pull)
        spread: dict[int, Array] = {}
        for i, y in zip(images, duals, strict=True):
            for factors in self._factors[i]:
                block = factors.product.block
                if not factors.is_sparse:
                    blocks[block] += factors.adjoint(y)
                elif block in spread:
                    spread[block] += factors.adjoint(y)
                else:
                    spread[block] = factors.adjoint(y)
        for block, total in spread.items():
            blocks[block] += self.bases[block].reduced(total)
        return pull

    def expanded(self, k: Array) -> list[Array]:
        return [basis.expanded(part) for basis, part in zip(self.bases, self._split(k), strict=True)]

    def reduced_gradient(self, gradient: Blocks) -> Array:
        pairs = zip(self.bases, gradient, strict=True)
        return _joined([basis.reduced(each) if each.any() else np.zeros(basis.shape) for basis, each in pairs])

    def coordinates(self, K: Blocks) -> Array:
        """The k that stands for K."""
        return self.reduced_gradient(self.curved(K)) * self.inverse

    def curved(self, K: Blocks) -> list[Array]:
        """The left-hand side of the normal equations."""
        curved = [np.zeros(shape) for shape in self._shapes]
        for i, block, (left, right, _) in self._members():
            product = Product(block, left, right)
            curved[block] += self._weights[i] * product.adjoint(product.at(K[block]))
        return curved

    def curvature(self, images: Sequence[int]) -> Array:
        """That of those images together, for each entry of k."""
        total = np.zeros(self._ends[-1])
        blocks = self._split(total)
        for i in images:
            for block, down, across in self._curvatures[i]:
                blocks[block] += np.outer(self._weights[i] * down, across)
        return total

    def _members(self) -> list[tuple[int, int, Summand]]:
        """Each summand, after the numbers of its image and its block."""
        by_image = enumerate(zip(self._products, self._summands, strict=True))
        return [(i, product.block, summand) for i, pair in by_image for product, summand in zip(*pair, strict=True)]

    def _split(self, k: Array) -> list[Array]:
        return [k[self._ends[i] : self._ends[i + 1]].reshape(basis.shape) for i, basis in enumerate(self.bases)]

    def _factorise(self, weights: Sequence[float], similar: "System | None") -> None:
        bases = []
        for block, shape in enumerate(self._shapes):
            own = [(summand, weights[i]) for i, its_block, summand in self._members() if its_block == block]
            lender = similar.bases[block] if similar else None
            bases.append(Basis(shape, [summand for summand, _ in own], [weight for _, weight in own], lender))
        self.bases: list[Basis] = bases
        self._ends = np.cumsum([0] + [basis.shape[0] * basis.shape[1] for basis in bases]).tolist()
        self._factors: list[list[_Factors]] = []
        self._curvatures: list[list[tuple[int, Array, Array]]] = []
        sparse_ones = _worth_keeping_sparse([product for products in self._products for product in products])
        for products, summands in zip(self._products, self._summands, strict=True):
            pairs = zip(products, summands, strict=True)
            found = [_in_basis(each, summand, bases[each.block], each in sparse_ones) for each, summand in pairs]
            self._factors.append([factors for factors, _, _ in found])
            self._curvatures.append([(factors.product.block, down, across) for factors, down, across in found])
        self._weigh(weights)

    def _weigh(self, weights: Sequence[float]) -> None:
        self._weights = weights
        curvature = self.curvature(range(len(weights)))
        self.inverse = np.divide(1.0, curvature, out=np.zeros(len(curvature)), where=curvature > _UNSEEN)


def _joined(blocks: Blocks) -> Array:
    return np.concatenate([each.ravel() for each in blocks])


def _scaled(image: Image, roots: Roots | None) -> list[Product]:
    if roots is None:
        return list(image.products)
    rows, columns = roots
    return [
        replace(each, left=each.left * rows, right=each.right * columns)
        if each.scale is None
        else replace(each, scale=each.scale * rows * columns)
        for each in image.products
    ]


def _covering(products: list[Product], roles: list[Role]) -> tuple[list[Summand], bool]:
    """Summands whose curvature is at least the image's, and whether it is exactly that.

    The square of a sum of n numbers is at most n times the sum of their squares. A row of a product then takes the
    largest weight that any of its entries has.
    """
    is_exact = all(role.cover is None for role in roles)
    rights = [each.right if role.cover is None else role.cover * np.eye(len(each.right)) for each, role in zip(products, roles, strict=True)]
    if len(products) == 1 and products[0].places is None:
        return [Summand(products[0].left, rights[0], roles[0].kind)], is_exact
    reads = [each.picked(np.outer(each.left.any(axis=1), each.right.any(axis=0))) != 0 for each in products]
    counts = np.sum(reads, axis=0)
    summands = []
    for product, right, role in zip(products, rights, roles, strict=True):
        weights = product.unpicked(counts * (1.0 if product.scale is None else product.scale))
        by_row = weights.max(axis=1, keepdims=True)
        summands.append(Summand(product.left * np.sqrt(by_row), right, role.kind))
        is_exact &= bool((weights == by_row).all())
    return summands, is_exact and bool(np.all(counts <= 1))


def _worth_keeping_sparse(products: list[Product]) -> list[Product]:
    """Those with sparse left factors, in the large blocks that have so many that it pays to form K once for all."""
    large = [each for each in products if each.left.shape[1] ** 2 * len(each.right) >= _LEAST_SPARSE_WORK]
    found = [each for each in large if np.count_nonzero(each.left != 0) <= _SPARSE * each.left.size]
    rows = np.bincount([each.block for each in found], [len(each.left) for each in found])
    return [each for each in found if rows[each.block] > _LEAST_SPARSE_ROWS * each.left.shape[1]]


def _in_basis(product: Product, summand: Summand, basis: Basis, is_sparse: bool) -> tuple[_Factors, Array, Array]:
    """The product's factors, and its summand's curvatures along the basis' rows and along its columns."""
    across = times(basis.columns.T, summand.right)
    if is_sparse:
        down = sparse.csr_array(fewest_rows(summand.left)) @ basis.rows
        left, right = sparse.csr_array(product.left), product.right
    else:
        down = times(summand.left, basis.rows)
        left = down if summand.left is product.left else times(product.left, basis.rows)
        right = across if summand.right is product.right else times(basis.columns.T, product.right)
    curvatures = np.einsum("ij,ij->j", down, down), np.einsum("ij,ij->i", across, across)
    if not is_diagonal(right):
        return _Factors(product, left, right), *curvatures
    if (right.diagonal() == right[0, 0]).all():
        return _Factors(product, left * right[0, 0], None), *curvatures
    return _Factors(product, left, right.diagonal().copy()), *curvatures

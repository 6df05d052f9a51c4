"""Linear equalities on the first block, Z. One that holds for every row or column is removed by a change of variable.

So BS⊥ = 0 becomes B = KQ', with Q an orthonormal basis of S, and costs nothing at each step.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse.linalg import LinearOperator, lsqr

from ..errors import NoSolutionError
from ..numerics.linalg import thin_svd
from ..numerics.maps import Array, Mask
from .atoms.entrywise import Entrywise
from .images import Blocks, Image, Product, pull_of, times
from .terms import Term

_NEGLIGIBLE = 1e-10  # beside 1
_MOST_ITERATIONS = 500


@dataclass(frozen=True, eq=False)
class _Equality:
    """An equality with orthonormal factors, and the matrices that take its multipliers back to the original's."""

    image: Image
    left_back: Array
    right_back: Array


class Equalities:
    """Z = origin + rows · K · columns', where an absent basis is the identity.

    `remaining` numbers the equalities that this does not meet.
    """

    def __init__(self, terms: list[Term], shape: tuple[int, ...]) -> None:
        self._terms = terms
        self.origin = np.zeros(shape)
        self.rows: Array | None = None
        self.columns: Array | None = None
        self._whole = {i: _orthonormal(term.image) for i, term in enumerate(terms) if _is_whole(term)}
        self.remaining = [i for i in range(len(terms)) if i not in self._whole]
        for group in _sharing_a_factor({i: terms[i].image for i in self._whole}):
            images = [terms[i].image for i in group]
            if not self._eliminate(self._whole[group[0]].image if len(group) == 1 else _stacked(images)):
                self.remaining += group

    def are(self, terms: list[Term], shape: tuple[int, ...]) -> bool:
        """Whether these are the same equalities, on a block of the same shape."""
        return (len(terms), shape) == (len(self._terms), self.origin.shape) and all(
            _is_whole(new) and _is_whole(old) and _same(new.image, old.image)
            for new, old in zip(terms, self._terms, strict=True)
        )

    def reduced(self, image: Image) -> Image:
        """The same image, with K in place of the first block."""
        offset = image.offset
        if self.origin.any():
            offset = sum((each.at(self.origin) for each in image.products if each.block == 0), offset)
        return Image(tuple(self._reduced(each) if each.block == 0 else each for each in image.products), offset)

    def reduced_gradient(self, gradient: Blocks) -> list[Array]:
        first, *others = gradient
        first = first if self.rows is None else self.rows.T @ first
        return [first if self.columns is None else first @ self.columns, *others]

    def expanded(self, K: Blocks) -> list[Array]:
        first, *others = K
        first = first if self.rows is None else self.rows @ first
        return [self.origin + (first if self.columns is None else first @ self.columns.T), *others]

    def expanded_squares(self, squares: Blocks) -> list[Array]:
        """The variances of the blocks' entries, if K's are independent and have these."""
        first, *others = squares
        first = first if self.rows is None else self.rows**2 @ first
        return [self.origin**2 + (first if self.columns is None else first @ self.columns.T**2), *others]

    def _reduced(self, product: Product) -> Product:
        left = product.left if self.rows is None else times(product.left, self.rows)
        right = product.right if self.columns is None else times(self.columns.T, product.right)
        return replace(product, left=left, right=right)

    def restored(self, Z: Array, free: Mask) -> Array | None:
        """The nearest point that meets every equality and differs from Z only where it is free, if there is one."""
        excess = self._excess(Z)
        enough = 1e-14 * np.linalg.norm(Z)
        if np.linalg.norm(excess) <= enough:
            return Z
        operator = self._operator(free)
        step = lsqr(operator, excess, atol=0, btol=enough / np.linalg.norm(excess), iter_lim=_MOST_ITERATIONS)[0]
        Z = Z - step.reshape(Z.shape)
        return Z if np.linalg.norm(self._excess(Z)) <= 1e2 * enough + _NEGLIGIBLE * np.linalg.norm(excess) else None

    def multipliers(self, gradient: Array) -> list[Array]:
        """The multipliers of each equality that best cancel the gradient of the rest of the Lagrangian."""
        if not self._terms:
            return []
        if len(self._terms) == len(self._whole) == 1:  # its factors are orthonormal
            found = [-self._whole[0].image.product.at(gradient)]
        else:
            adjoint = self._operator(np.ones(gradient.shape, bool)).T
            found = self._parts(lsqr(adjoint, -gradient.ravel(), atol=1e-14, btol=1e-14, iter_lim=_MOST_ITERATIONS)[0])
        for i, equality in self._whole.items():
            found[i] = equality.left_back @ found[i] @ equality.right_back
        return found

    @cached_property
    def _images(self) -> list[tuple[Image, Mask | float, slice]]:
        """Each with the entries that must be zero, and its place in a vector of them all."""
        images = []
        start = 0
        for i, term in enumerate(self._terms):
            image = self._whole[i].image if i in self._whole else term.image
            images.append((image, 1.0 if i in self._whole else binding(term), slice(start, start + image.offset.size)))
            start += image.offset.size
        return images

    def _excess(self, Z: Array) -> Array:
        return np.concatenate([np.zeros(0), *((image.at([Z]) * binds).ravel() for image, binds, _ in self._images)])

    def _parts(self, vector: Array) -> list[Array]:
        return [vector[place].reshape(image.offset.shape) * binds for image, binds, place in self._images]

    def _operator(self, free: Mask) -> LinearOperator:
        images = [image for image, _, _ in self._images]

        def forward(step: Array) -> Array:
            step = step.reshape(free.shape) * free
            return np.concatenate([(image.product.at(step) * binds).ravel() for image, binds, _ in self._images])

        def backward(vector: Array) -> Array:
            return (pull_of(images, self._parts(vector), [np.zeros(free.shape)])[0] * free).ravel()

        return LinearOperator((sum(image.offset.size for image in images), free.size), forward, backward, dtype=float)

    def _eliminate(self, image: Image) -> bool:
        """The image has orthonormal factors, so ranks can be judged against 1."""
        reduced = self.reduced(image)
        is_first = self.rows is None and self.columns is None
        left_inverse, free_rows = _inverse_and_null_space(reduced.left, is_first)
        right_inverse, free_columns = _inverse_and_null_space(reduced.right.T, is_first)
        asks_nothing = not (left_inverse.any() and right_inverse.any())
        if free_rows.size and free_columns.size and not asks_nothing:
            return False
        K = -left_inverse @ reduced.offset @ right_inverse.T
        _require_zero(reduced.at([K]), np.linalg.norm(image.offset) + np.linalg.norm(self.origin))
        self.origin = self.expanded([K])[0]
        if asks_nothing:
            return True
        if free_rows.size:
            self.rows = free_rows if self.rows is None else self.rows @ free_rows
        else:
            if not free_columns.size:  # Z is fixed. One direction that moves nothing keeps the shapes regular.
                free_columns = np.zeros((len(free_columns), 1))
            self.columns = free_columns if self.columns is None else self.columns @ free_columns
        return True


def binding(term: Term) -> Mask:
    """The entries of an equality's image that must be zero."""
    assert isinstance(term.atom, Entrywise)
    return np.isinf(term.atom.upper)


def _is_whole(term: Term) -> bool:
    return bool(binding(term).all())


def _same(first: Image, second: Image) -> bool:
    return all(np.array_equal(getattr(first, name), getattr(second, name)) for name in ("left", "right", "offset"))


def _sharing_a_factor(images: dict[int, Image]) -> list[list[int]]:
    """Such as BS⊥ = 0 and cS⊥ = 0, which only together hold for every row of Z."""
    by_right: dict[bytes, list[int]] = {}
    for i, image in images.items():
        by_right.setdefault(image.right.tobytes(), []).append(i)
    by_left: dict[bytes, list[int]] = {}
    for i, *others in by_right.values():
        if not others:
            by_left.setdefault(images[i].left.tobytes(), []).append(i)
    return [group for group in by_right.values() if len(group) > 1] + list(by_left.values())


def _stacked(images: list[Image]) -> Image:
    first = images[0]
    if np.array_equal(first.right, images[1].right):
        whole = Image.plain(
            np.vstack([each.left for each in images]), first.right, np.vstack([each.offset for each in images])
        )
    else:
        whole = Image.plain(
            first.left, np.hstack([each.right for each in images]), np.hstack([each.offset for each in images])
        )
    return _orthonormal(whole).image


def _orthonormal(image: Image) -> _Equality:
    left, left_forth, left_back = _orthonormal_rows(image.left)
    right, right_forth, right_back = _orthonormal_rows(image.right.T)
    offset = left_back.T @ image.offset @ right_back
    _require_zero(left_forth @ offset @ right_forth.T - image.offset, np.linalg.norm(image.offset))
    return _Equality(Image.plain(left, right.T, offset), left_back, right_back.T)


def _orthonormal_rows(A: Array) -> tuple[Array, Array, Array]:
    """Q with orthonormal rows, F with A = FQ, and H with H'F = I."""
    if np.array_equal(A @ A.T, np.eye(len(A))):
        return A, np.eye(len(A)), np.eye(len(A))
    lengths = np.linalg.norm(A, axis=1, keepdims=True)
    lengths[lengths == 0] = 1.0
    U, s, Q = thin_svd(A / lengths)
    return Q, lengths * U * s, U / s / lengths


def _inverse_and_null_space(A: Array, is_orthonormal: bool) -> tuple[Array, Array]:
    if is_orthonormal and len(A) == A.shape[1]:
        return A.T, np.zeros((len(A), 0))
    if is_orthonormal:
        return A.T, np.linalg.qr(A.T, mode="complete")[0][:, len(A) :]
    U, s, Vt = np.linalg.svd(A)
    rank = np.count_nonzero(s > _NEGLIGIBLE)
    return Vt[:rank].T / s[:rank] @ U[:, :rank].T, Vt[rank:].T


def _require_zero(excess: Array, size: float | np.floating) -> None:
    if np.linalg.norm(excess) > 1e-8 * size:
        raise NoSolutionError("it is infeasible: its equalities contradict each other")

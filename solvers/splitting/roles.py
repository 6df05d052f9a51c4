"""Decide how the least-squares step takes each product. It can solve for two kinds of right factor in a block."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from ..numerics.maps import Array
from .images import Image, Product, times

_SAME = 1e-12
_KINDS = 2
_MOST_THIN_WORK = 2.5e6  # the thin images' entries × the variables'
_MOST_THIN_ENTRIES = 600
_FULL_RANK = 1e-6  # the least pivot of a matrix with unit columns


@dataclass(eq=False)
class Role:
    """A product's part in the least-squares step. Its right factor R is of one kind with others if RR' is the same.

    If it has a `cover`, which is ‖R‖, the step takes cover · I in place of R.
    A product of a thin image has no kind. The step takes such images exactly, as a correction of low rank.
    """

    kind: int = 0
    is_thin: bool = False
    cover: float | None = None


def roles_of(images: list[Image], squares: int) -> list[list[Role]]:
    """The roles of each image's products. The first images are so many `squares`."""
    roles = _roles_without(set(), images)
    is_loose = [
        not image.is_plain or its_roles[0].cover is not None for image, its_roles in zip(images, roles, strict=True)
    ]
    if any(is_loose) and (thin := _thin_images(images, squares)):
        return _roles_without(thin, images)
    return roles


def is_even(right: Array) -> bool:
    """Whether RR' is a multiple of I."""
    return _is_same(_gram(right), np.eye(len(right)))


def _roles_without(thin: set[int], images: list[Image]) -> list[list[Role]]:
    roles = [[Role(is_thin=i in thin) for _ in image.products] for i, image in enumerate(images)]
    by_block: dict[int, list[tuple[Product, Role]]] = {}
    for image, its_roles in zip(images, roles, strict=True):
        for product, role in zip(image.products, its_roles, strict=True):
            if not role.is_thin:
                by_block.setdefault(product.block, []).append((product, role))
    for members in by_block.values():
        _assign_kinds(members)
    return roles


def _thin_images(images: list[Image], squares: int) -> set[int]:
    """The smallest images that read only part of a block, such as a budget. Others must then read all of it."""
    sizes = {each.block: each.left.shape[1] * len(each.right) for image in images for each in image.products}
    is_whole = [image.is_plain and _has_full_rank(image.left) and _has_full_rank(image.right.T) for image in images]
    read_whole = {image.block for image, whole in zip(images, is_whole, strict=True) if whole}
    room = min(_MOST_THIN_WORK / sum(sizes.values()), _MOST_THIN_ENTRIES)
    thin = set()
    for i in sorted(range(squares, len(images)), key=lambda i: images[i].offset.size):
        blocks = {product.block for product in images[i].products}
        if not is_whole[i] and blocks and blocks <= read_whole and images[i].offset.size <= room:
            thin.add(i)
            room -= images[i].offset.size
    return thin


def _has_full_rank(A: Array) -> bool:
    lengths = np.linalg.norm(A, axis=0)
    if len(A) < A.shape[1] or not lengths.all():
        return False
    triangle, failed = lapack.dpotrf(times((A / lengths).T, A / lengths))
    return not failed and triangle.diagonal().min() > _FULL_RANK


def _gram(right: Array) -> Array:
    """RR', scaled so that its diagonal has a mean of 1."""
    return times(right, right.T) * (len(right) / np.sum(right**2))


def _is_same(gram: Array, other: Array) -> bool:
    """Whether they agree but for rounding, in the small entries too."""
    sizes = np.sqrt(gram.diagonal() + other.diagonal())
    return bool((np.abs(gram - other) <= _SAME * np.outer(sizes, sizes)).all())


def _assign_kinds(members: list[tuple[Product, Role]]) -> None:
    """With too many kinds, keep that of the largest product, and cover every other whose RR' is no multiple of I."""
    grams: list[Array] = []  # one of each kind
    for product, role in members:
        gram = _gram(product.right)
        role.kind = next((i for i, other in enumerate(grams) if _is_same(gram, other)), len(grams))
        grams += [gram] if role.kind == len(grams) else []
    if len(grams) <= _KINDS:
        return
    are_even = [_is_same(gram, np.eye(len(gram))) for gram in grams]
    uneven = [(product, role) for product, role in members if not are_even[role.kind]]
    kept = max(uneven, key=lambda member: np.prod(member[0].grid))[1].kind
    for product, role in uneven:
        role.cover = None if role.kind == kept else float(np.linalg.norm(product.right, 2))
    for _, role in members:
        role.kind = int(role.kind == kept)


def set_apart(number: int, images: list[Image], roles: list[list[Role]]) -> bool:
    """Try to give each of an image's products a kind of its own, which a step size for each column needs."""
    pairs = (pair for image, its in zip(images, roles, strict=True) for pair in zip(image.products, its, strict=True))
    members = [(product, role) for product, role in pairs if not role.is_thin]
    changes = []
    for product, role in zip(images[number].products, roles[number], strict=True):
        others = {each.kind for other, each in members if other.block == product.block and each is not role}
        if role.is_thin or len(product.right) == 1:  # every right factor of a vector is of one kind
            continue
        if product.places is not None or role.cover is not None or len(others) >= _KINDS:
            return False
        changes.append((role, max(others, default=-1) + 1))
    for role, kind in changes:
        role.kind = kind
    return True

"""Give an answer the exact zeros, bounds and rank of the proximal copies, and keep its equalities."""

import numpy as np

from ..numerics.maps import Array, Mask
from .atoms.entrywise import Entrywise
from .atoms.spectral import Nuclear
from .equalities import Equalities, binding
from .images import Blocks, Image
from .terms import Model

_ROUNDS = 4  # restoring the equalities may break a bound, and pinning that entry breaks them again


def polished(Z: Blocks, model: Model, equalities: Equalities, copies: list[Array]) -> list[Array] | None:
    """Polish Z by the terms' copies, or return None if no such point meets the equalities."""
    direct = [(term, copy) for term, copy in zip(model.terms, copies, strict=True) if term.image.entries is not None]
    Z = [block.copy() for block in Z]
    free = np.ones(Z[0].shape, bool)

    def pin(image: Image, where: Mask, values: Array | None = None) -> None:
        places = _set(Z[image.block], image, np.zeros(where.shape) if values is None else values, where)
        if image.block == 0:
            free[places] = False

    for term, copy in direct:
        if isinstance(term.atom, Nuclear):
            _set(Z[term.image.block], term.image, copy, np.ones(copy.shape, bool))
    for term, copy in direct:
        pin(term.image, copy == 0)
    for term in model.equalities:
        if term.image.entries is not None:
            pin(term.image, binding(term))

    # An entry beyond a bound goes to the bound, and one outside a curve's domain to its copy.
    bounded = [(term, None if isinstance(term.atom, Entrywise) else copy) for term, copy in direct]
    for _ in range(_ROUNDS):
        for term, inside in bounded:
            pin(term.image, term.atom.violated(term.image.at(Z)), inside)
        restored = equalities.restored(Z[0], free)
        if restored is None:
            return None
        if restored is Z[0]:
            break
        Z[0] = restored
        if not any(term.atom.violated(term.image.at(Z)).any() for term, _ in bounded):
            break
    return Z


def _set(block: Array, image: Image, values: Array, where: Mask) -> tuple[np.ndarray, np.ndarray]:
    """Change the block so that the image has those values there, and return the places that were changed."""
    assert image.entries is not None
    rows, columns, factors = image.entries
    where = where & (factors != 0)
    down, across = np.nonzero(where)
    places = rows[down], columns[across]
    block[places] = (values[where] - image.offset[where]) / factors[where] + 0.0  # and not −0.0
    return places

"""Give an answer the exact zeros, bounds and rank of the proximal copies, and keep its equalities."""

import numpy as np

from ..numerics.maps import Array, Mask
from .atoms import Nuclear
from .equalities import Equalities, binding
from .terms import Model, Term

_ROUNDS = 4  # restoring the equalities may break a bound, and pinning that entry breaks them again


def polished(Z: Array, model: Model, equalities: Equalities, copies: list[Array]) -> Array | None:
    """Give Z the exact zeros and bounds of the copies, or return None if no such point meets the equalities."""
    direct = [(term, copy) for term, copy in zip(model.terms, copies, strict=False) if term.image.entries is not None]
    Z = Z.copy()
    free = np.ones(Z.shape, bool)
    for term, copy in direct:
        if isinstance(term.atom, Nuclear):
            _set(Z, term, copy[:, : term.image.offset.shape[1]], np.ones(term.image.offset.shape, bool))
    for term, copy in direct:
        _pin(Z, free, term, copy[:, : term.image.offset.shape[1]] == 0)
    for term in model.equalities:
        if term.image.entries is not None:
            _pin(Z, free, term, binding(term))

    bounds = [term for term, _ in direct if term.origin is not None]
    for _ in range(_ROUNDS):
        for term in bounds:
            _pin(Z, free, term, term.atom.violated(term.image.at(Z)))
        restored = equalities.restored(Z, free)
        if restored is None or restored is Z:
            return restored
        Z = restored
        if not any(term.atom.violated(term.image.at(Z)).any() for term in bounds):
            break
    return Z


def _pin(Z: Array, free: Mask, term: Term, where: Mask) -> None:
    """Make those entries of the term's image zero."""
    free[_set(Z, term, np.zeros(where.shape), where)] = False


def _set(Z: Array, term: Term, values: Array, where: Mask) -> tuple[np.ndarray, np.ndarray]:
    assert term.image.entries is not None
    rows, columns, factors = term.image.entries
    where = where & (factors != 0)
    down, across = np.nonzero(where)
    places = rows[down], columns[across]
    Z[places] = (values[where] - term.image.offset[where]) / factors[where] + 0.0  # and not −0.0
    return places

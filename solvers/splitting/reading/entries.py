"""Terms that act on each entry of an affine expression."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...numerics.maps import Array
from ..atoms.entrywise import Entrywise
from ..terms import Origin, Term
from .affine import Affine, Placed

OUT_OF_REACH = 1e100  # its square is still finite
NO_CONSTRAINT = -1  # the number of a constraint that stands for none of cvxpy's


def spread(placed: Placed, values: Any, elsewhere: float = 0.0) -> Array:
    """Put a value for each entry of an expression at its place in the image."""
    result = np.full(placed.image.shape, elsewhere)
    result.ravel()[placed.places] = values
    return result


def entrywise_term(placed: Placed, lower: Any, upper: Any, softness: Any = 0.0) -> Term:
    """The term for an `Entrywise` atom of an expression. Entries of the image that it does not read cost nothing."""
    is_read = np.not_equal(placed.scale, 0)
    atom = Entrywise(*(spread(placed, np.where(is_read, values, 0.0)) for values in (lower, upper, softness)))
    if np.any(placed.scale != 1):
        atom = atom.scaled(spread(placed, np.where(is_read, placed.scale, 1.0), elsewhere=1.0))
    return Term(atom, placed.image)


def linear_constraint(excess: Affine, number: int, is_equality: bool = False) -> Term:
    """The term for excess ≤ 0, or excess = 0. A bound that is as good as infinite asks nothing."""
    binds = (excess.constant > -OUT_OF_REACH) | is_equality
    placed = replace(excess, constant=np.where(binds, excess.constant, 0.0)).placed()
    term = entrywise_term(placed, -np.inf if is_equality else 0.0, np.where(binds, np.inf, 0.0))
    origin = Origin(number, placed.places, placed.scale, np.where(binds, 0.0, excess.constant))
    return replace(term, origins=(origin,))

"""Sums over time within one cycle, such as the quarters and months of a year."""

from collections.abc import Iterable

import numpy as np
from scipy import sparse

from ..errors import HierarchyError


def checked_orders(season: object, orders: Iterable[int] | None) -> tuple[int, ...]:
    """The lengths of the sums, from the longest down to 1. By default, every divisor of the season."""
    if isinstance(season, bool) or not isinstance(season, int | np.integer) or season < 2:
        raise HierarchyError(f"The season must be a whole number of periods, at least 2, not {season!r}.")
    divisors = [order for order in range(int(season), 0, -1) if season % order == 0]
    wanted = set(divisors if orders is None else orders)
    if strays := wanted - set(divisors):
        raise HierarchyError(f"The order {strays.pop()!r} does not divide the season {season}. Choose from {divisors}.")
    return tuple(order for order in divisors if order in wanted or order == 1)


def temporal_summing_matrix(season: int, orders: Iterable[int]) -> sparse.csr_array:
    blocks = [sparse.kron(sparse.eye_array(season // order), np.ones((1, order))) for order in orders]
    S = sparse.csr_array(sparse.vstack(blocks))
    S.eliminate_zeros()
    return S

"""Refuse a structure that is beyond the stated limits, before it is built."""

import math

from ..errors import HierarchyError
from ..solvers.numerics.memory import require_memory

MOST_LEVELS = 4096  # twelve crossed keys
MOST_DEPTH = 1000
_BYTES_PER_LINK = 60  # of a bottom series to a series above it, at the peak of building
_BYTES_PER_KEY = 24
_BYTES_PER_NAME = 200


def require_levels(chains: list[list[str]], leaves: int) -> None:
    levels = math.prod(len(chain) + 1 for chain in chains)
    advice = "Nest with / the keys that lie within each other, or leave out those whose sums are not needed."
    if levels > MOST_LEVELS:
        raise HierarchyError(f"The structure has {levels:,} levels, and the limit is {MOST_LEVELS:,}. {advice}")
    per_link = _BYTES_PER_LINK + _BYTES_PER_KEY * sum(map(len, chains))
    require_memory(float(per_link * levels * leaves), f"A hierarchy of {levels:,} levels on {leaves:,} series", advice)


def require_depth(depth: int, links: float) -> None:
    """Refuse a tree too deep for memory. `links` counts each bottom series once for every series above it."""
    advice = "Check that each row links a series to its parent, and not to the one before it."
    if depth > MOST_DEPTH:
        raise HierarchyError(f"The tree is more than {MOST_DEPTH:,} levels deep, which is the limit. {advice}")
    require_memory(_BYTES_PER_LINK * links, f"A tree {depth:,} levels deep", advice)


def require_cycle(season: int, orders: int, links: int) -> None:
    """Refuse a temporal hierarchy too large for memory. `links` counts the entries of S across series."""
    what = f"A cycle of {season:,} periods" + (f" with sums of {orders:,} lengths" if orders > 1 else "")
    advice = "Use a shorter season, or list fewer orders."
    require_memory(float(season) * links * (_BYTES_PER_LINK * orders + _BYTES_PER_NAME), what, advice)

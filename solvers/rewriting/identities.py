"""Keep cvxpy's ids distinct when a user's function holds cvxpy objects that were made in another process.

cvxpy tells variables and constraints apart by numbers from a counter, which starts again in a spawned process.
"""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
from cvxpy.lin_ops import lin_utils


def with_distinct_ids(build: Callable[[], cp.Problem]) -> cp.Problem:
    """What `build` gives, after moving the counter past every id in it. It is built again if two have met."""
    statement = build()
    numbered = {id(each): each.id for each in statement.constraints}
    for part in [statement.objective, *statement.constraints]:
        _add_leaves(part, numbered)
    ids = list(numbered.values())
    lin_utils.ID_COUNTER.count = max(lin_utils.ID_COUNTER.count, max(ids, default=0) + 1)
    return statement if len(set(ids)) == len(ids) else build()


def _add_leaves(node: Any, numbered: dict[int, int]) -> None:
    """Collect the node's leaves. cvxpy's own `variables` would drop one of two that share an id."""
    if isinstance(node, cp.Variable | cp.Parameter):
        numbered[id(node)] = node.id
    for argument in node.args:
        _add_leaves(argument, numbered)

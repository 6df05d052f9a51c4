"""Build a hierarchy from links between parents and children."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..errors import HierarchyError, listing
from ..solvers.numerics.maps import Indices


def link_columns(columns: list[Any]) -> tuple[Any, Any] | None:
    """The parent's and the child's column, if the table has them."""
    parents = [column for column in columns if "parent" in str(column).casefold()]
    others = [column for column in columns if column not in parents]
    children = [column for column in others if "child" in str(column).casefold()] or others
    return (parents[0], children[0]) if len(parents) == len(children) == 1 else None


def build_from_parents(links: Any) -> tuple[sparse.csr_array, list[str], Indices]:
    """S, the names and the bottom rows. Series come level by level from the top, in order of appearance."""
    if isinstance(links, Mapping):
        pairs = [(parent, child) for child, parent in links.items()]
    elif isinstance(links, pd.DataFrame) and (columns := link_columns(list(links.columns))):
        pairs = list(zip(links[columns[0]].tolist(), links[columns[1]].tolist(), strict=True))
    else:
        raise HierarchyError(
            'The links must be a table with the columns "parent" and "child", or a dict {child: parent}.'
        )
    named = list(dict.fromkeys((_name(parent), _name(child)) for parent, child in pairs))
    if not named or not all(child for _, child in named):
        raise HierarchyError("Every link needs a child, and there must be at least one. Only a root's parent is blank.")
    names = list(dict.fromkeys(name for pair in named for name in pair if name))
    position = {name: i for i, name in enumerate(names)}
    parents, children = np.array([(position[p], position[c]) for p, c in named if p], np.intp).reshape(-1, 2).T
    under = sparse.csr_array((np.ones(len(parents)), (parents, children)), (len(names), len(names)))

    _, component = connected_components(under, connection="strong")
    if (circular := (np.bincount(component)[component] > 1) | (under.diagonal() > 0)).any():
        raise HierarchyError(
            f"The links go in a circle through {listing(repr(names[i]) for i in np.flatnonzero(circular))}."
        )
    leaves = np.flatnonzero(np.diff(under.indptr) == 0)
    depth = np.zeros(len(names))
    S = term = sparse.eye_array(len(names), format="csr")[:, leaves]
    while (term := under @ term).nnz:
        S = S + term
        np.maximum.at(depth, children, depth[parents] + 1)
    if S.max() > 1:
        parent, leaf = (int(each[0]) for each in (S > 1).nonzero())
        raise HierarchyError(
            f"{names[leaves[leaf]]!r} would count twice in {names[parent]!r}. List only one way of splitting each "
            "parent; other groups can stay as roots."
        )
    order = np.argsort(depth, kind="stable")
    return sparse.csr_array(S[order]), [names[i] for i in order], np.argsort(order)[leaves]


def _name(value: Any) -> str:
    """A column of whole numbers with a blank in it has been read as floats."""
    if pd.isna(value):
        return ""
    return str(int(value) if isinstance(value, float) and value.is_integer() else value).strip()

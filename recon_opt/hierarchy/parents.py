"""Build a hierarchy from links between parents and children."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..arrays import Indices
from ..errors import HierarchyError, listing
from .sizes import MOST_DEPTH, require_depth


def link_columns(columns: list[Any]) -> tuple[Any, Any] | None:
    """The parent's and the child's column, if the table has them."""
    parents = [column for column in columns if "parent" in str(column).casefold()]
    others = [column for column in columns if column not in parents]
    children = [column for column in others if "child" in str(column).casefold()] or others
    return (parents[0], children[0]) if len(parents) == len(children) == 1 else None


def build_from_parents(links: Any) -> tuple[sparse.csr_array, list[str], Indices]:
    """S, the names and the bottom rows. Series come level by level from the top, in order of appearance."""
    if isinstance(links, Mapping):
        pairs = _pairs_of(links)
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
    depth = _depths(under)
    require_depth(int(depth.max()), depth[leaves].sum())
    # Each round adds the links of one more generation. They are summed once, which keeps a deep tree quick.
    terms = [sparse.eye_array(len(names), format="csr")[:, leaves].tocoo()]
    while (term := (under @ terms[-1]).tocoo()).nnz:
        terms.append(term)
    places = np.hstack([each.coords for each in terms])
    S = sparse.csr_array((np.concatenate([each.data for each in terms]), tuple(places)), terms[0].shape)
    if S.max() > 1:
        parent, leaf = (int(each[0]) for each in (S > 1).nonzero())
        if not _is_dict_of_lists(links):
            raise HierarchyError(
                f"{names[leaves[leaf]]!r} would count twice in {names[parent]!r}. List only one way of splitting each "
                "parent; other groups can stay as roots."
            )
        S.data[:] = 1.0  # darts lists every way of splitting a total, and means each bottom series once
    order = np.argsort(depth, kind="stable")
    return sparse.csr_array(S[order]), [names[i] for i in order], np.argsort(order)[leaves]


def _depths(under: sparse.csr_array) -> Indices:
    """The longest way down to each series. It stops counting just beyond the limit."""
    depth = np.zeros(under.shape[0], np.intp)
    parents_left = np.bincount(under.indices, minlength=len(depth))
    generation = np.flatnonzero(parents_left == 0)
    for level in range(1, MOST_DEPTH + 2):
        children, counts = np.unique(under[generation].indices, return_counts=True)
        parents_left[children] -= counts
        generation = children[parents_left[children] == 0]
        if not len(generation):
            break
        depth[generation] = level
    return depth


def _is_dict_of_lists(links: Any) -> bool:
    return isinstance(links, Mapping) and any(map(pd.api.types.is_list_like, links.values()))


def _pairs_of(links: Mapping[Any, Any]) -> list[tuple[Any, Any]]:
    """Parents and children. Of the two ways to read a dict of lists, the right one has a single root."""
    if not _is_dict_of_lists(links):
        return [(parent, child) for child, parent in links.items()]
    if all(isinstance(value, Mapping) or not value for value in links.values()):
        return [(None, root) for root in links] + _nested_pairs(links)
    listed = {key: list(value) if pd.api.types.is_list_like(value) else [value] for key, value in links.items()}
    downwards = [(key, item) for key, items in listed.items() for item in items if _name(item)]
    keys = {key for key, _ in downwards}
    items = {item for _, item in downwards}
    readings = [
        pairs
        for pairs, roots in ((downwards, keys - items), ([pair[::-1] for pair in downwards], items - keys))
        if len(roots) == 1
    ]
    if len(readings) != 1:
        raise HierarchyError(
            "These lists could hold each key's children or its parents. Give {child: parent}, as in "
            '{"a": "total", "b": "total"}, or a table with the columns "parent" and "child".'
        )
    return readings[0]


def _nested_pairs(tree: Mapping[Any, Any]) -> list[tuple[Any, Any]]:
    """The parents and children in a nested tree such as {"total": {"a": {}, "b": ["x", "y"]}}."""
    pairs = []
    waiting = list(tree.items())
    for parent, children in waiting:
        is_one = children is not None and not pd.api.types.is_list_like(children)
        pairs += [(parent, child) for child in ([children] if is_one else children or ())]
        waiting += children.items() if isinstance(children, Mapping) else ()
    return pairs


def _name(value: Any) -> str:
    """A column of whole numbers with a blank in it has been read as floats."""
    if pd.isna(value):
        return ""
    return str(int(value) if isinstance(value, float) and value.is_integer() else value).strip()

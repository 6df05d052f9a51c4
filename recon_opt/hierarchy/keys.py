"""Build a hierarchy from key columns. Series are told apart by their keys, never by joined names."""

from collections import Counter
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..arrays import Array, Indices
from ..errors import HierarchyError, ReadingWarning, listing, warn
from .key_groups import group_numbers, group_sums, has_parts, texts_of
from .sizes import require_levels
from .structure import key_columns, level_columns, parse_structure
from .totals import Evidence, find_totals, shown
from .totals.labels import TotalLabels

Parts = tuple[sparse.csr_array, list[str], Indices, pd.DataFrame, dict[str, Indices]]


def build_from_keys(frame: pd.DataFrame, structure: str, labels: TotalLabels | None) -> Parts:
    """S, the names, the bottom rows, the keys and the levels. Without `labels`, only a blank marks an aggregate."""
    chains = parse_structure(structure)
    columns = key_columns(chains)
    _require_columns(frame, columns)
    coded = [_encode(frame[column]) for column in columns]
    # Only combinations that occur, whatever categories a column declares. Blank is −1.
    codes = np.column_stack([each for each, _ in coded])
    groups = group_numbers(codes, range(len(columns)))
    given = codes[np.unique(groups, return_index=True)[1]]
    require_levels(chains, len(given))

    def decode(rows: Indices) -> pd.DataFrame:
        return pd.DataFrame({column: coded[i][1][rows[:, i]] for i, column in enumerate(columns)}, dtype=object)

    if labels is not None:
        typed, settled = _without_totals(decode(given), chains, labels, frame, groups)
        for row, column in np.argwhere(typed != settled):
            text = settled[row, column]
            given[row, column] = given[np.argmax(typed[:, column] == text), column] if text else -1
    for coarse, fine in (pair for chain in chains for pair in pairwise(chain)):
        if len(skipped := given[(given[:, columns.index(coarse)] < 0) & (given[:, columns.index(fine)] >= 0)]):
            raise HierarchyError(
                f"{describe_keys(decode(skipped[:1]))[0]} has a {fine} but no {coarse}, which the structure "
                f"puts above it. If it is one {coarse}'s, fill that in. If it sums over them, cross the two columns "
                "with *."
            )
    if not (given >= 0).all(axis=1).any():
        raise HierarchyError(f"No row has all of {listing(columns)} filled in, so there are no bottom series.")
    leaves = np.unique(given[~has_parts(given)], axis=0)
    # A branch may end early, but a row that lacks one of the crossed groups altogether sums over that group.
    tops = [columns.index(chain[0]) for chain in chains]
    if len(childless := leaves[(leaves[:, tops] < 0).any(axis=1)]):
        raise HierarchyError(
            f"No bottom series lies under {listing(describe_keys(decode(childless)))}. Add its parts, or, if "
            "it is a bottom series itself, give it a label in each blank key."
        )
    S, series, bottom, levels = _levels_above(leaves, chains)
    keys = decode(series)
    return S, _names(keys), bottom, keys, levels


def _levels_above(
    leaves: Indices, chains: list[list[str]]
) -> tuple[sparse.csr_array, Indices, Indices, dict[str, Indices]]:
    """S, each series' codes, the bottom rows and the levels. A leaf is in the levels whose keys it has."""
    columns = key_columns(chains)
    filled = leaves >= 0
    bottom = np.empty(len(leaves), np.intp)
    blocks = []
    rows = []
    members = []
    levels = {}
    start = 0
    for name, kept in level_columns(chains).items():
        is_kept = np.isin(columns, kept)
        own = np.flatnonzero(filled[:, is_kept].all(axis=1))
        keys = pd.DataFrame(np.where(is_kept, leaves[own], -1))
        group = keys.groupby(list(keys.columns)).ngroup().to_numpy()
        block = keys.to_numpy()[np.unique(group, return_index=True)[1]]
        ends_here = (filled[own] == is_kept).all(axis=1)
        bottom[own[ends_here]] = start + group[ends_here]
        blocks.append(block)
        rows.append(start + group)
        members.append(own)
        levels[name] = np.arange(start, start + len(block))
        start += len(block)
    entries = np.concatenate(rows), np.concatenate(members)
    S = sparse.csr_array((np.ones(len(entries[0])), entries), (start, len(leaves)))
    return S, np.vstack(blocks), bottom, levels


def _without_totals(
    keys: pd.DataFrame, chains: list[list[str]], labels: TotalLabels, frame: pd.DataFrame, groups: Indices
) -> tuple[np.ndarray, np.ndarray]:
    """The keys as text, and again with a blank where a row sums over one. `groups` has each frame row's key."""
    texts = texts_of(keys)
    # Dates and codes are numbers too, so the labels lead, and any one column of numbers may bear them out.
    by_label = find_totals(texts, chains, Evidence(labels=labels))
    marked = find_totals(texts, chains, Evidence(labels=TotalLabels(labels.totals, set().union(*texts))))
    found = by_label
    if by_label.keys != marked.keys and (sums := _varying_sums(frame.drop(columns=keys.columns), groups)).size:
        by_column = [find_totals(texts, chains, Evidence(column[:, None], labels=labels)) for column in sums.T]
        found = by_label if any(each.keys == by_label.keys for each in by_column) else marked
    if changed := [
        shown(text) for text, key, sure in zip(texts, by_label.keys, marked.keys, strict=True) if key != sure
    ]:
        outcome = "aggregates, by their labels" if found is by_label else "bottom series, as they are far from any sum"
        warn(f"{listing(changed)}: taken as {outcome}. total_label= and not_total= say which they are.", ReadingWarning)
    return np.array(texts, dtype=object), np.array(found.keys, dtype=object)


def _varying_sums(frame: pd.DataFrame, groups: Indices) -> Array:
    """Groups × the columns of numbers whose sums differ between them."""
    numbers = frame.select_dtypes("number").to_numpy(float, na_value=np.nan)
    sums = group_sums(groups, np.nan_to_num(numbers))
    return sums[:, np.ptp(sums, axis=0) > 0]


def describe_keys(keys: pd.DataFrame) -> list[str]:
    """Each row as (column='label', ...), which no other row shares."""
    return [
        "("
        + ", ".join(f"{column}={key!r}" for column, key in zip(keys, row, strict=True) if key not in (None, ""))
        + ")"
        if any(key not in (None, "") for key in row)
        else "Total"
        for row in keys.to_numpy(dtype=object).tolist()
    ]


def _require_columns(frame: pd.DataFrame, columns: list[str]) -> None:
    if not isinstance(frame, pd.DataFrame):
        raise HierarchyError(f"The keys must be a pandas DataFrame, not {type(frame).__name__}.")
    present = list(frame.columns)
    for column in columns:
        if present.count(column) != 1:
            problem = "more than one such column" if column in present else "no such column"
            raise HierarchyError(
                f"The structure names {column!r}, but the table has {problem}. Its columns are: {listing(present)}."
            )


def _encode(column: "pd.Series[Any]") -> tuple[Indices, np.ndarray]:
    """Codes in sorted order, and the label of each. Code −1 is blank, and indexes the final None."""
    codes, found = pd.factorize(column)
    labels = list(found.tolist())
    if column.dtype.kind == "f" and (codes < 0).any() and all(label.is_integer() for label in labels):
        labels = list(map(int, labels))  # pandas holds whole numbers as floats once there is a blank among them
    filled = [i for i, label in enumerate(labels) if not (isinstance(label, str) and not label.strip())]
    try:
        filled.sort(key=labels.__getitem__)
    except TypeError:
        filled.sort(key=lambda i: repr(labels[i]))
    rank = np.full(len(labels) + 1, -1)
    rank[filled] = np.arange(len(filled))
    return rank[codes], np.fromiter([*(labels[i] for i in filled), None], dtype=object)


def _names(keys: pd.DataFrame) -> list[str]:
    """Keys joined by /. Series that this would confuse are spelled out instead."""
    names = ["/".join(str(key) for key in row if key is not None) or "Total" for row in keys.to_numpy().tolist()]
    counts = Counter(names)
    confused = [i for i, name in enumerate(names) if counts[name] > 1]
    for i, name in zip(confused, describe_keys(keys.iloc[confused]), strict=True):
        names[i] = name
    return names

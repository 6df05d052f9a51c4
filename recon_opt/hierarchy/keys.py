"""Build a hierarchy from key columns. Series are told apart by their keys, never by joined names."""

from collections import Counter
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..errors import HierarchyError, listing
from ..solvers.numerics.maps import Indices
from .structure import key_columns, level_columns, parse_structure


def build_from_keys(
    frame: pd.DataFrame, structure: str
) -> tuple[sparse.csr_array, list[str], Indices, pd.DataFrame, dict[str, Indices]]:
    """S, the names, the bottom rows, the keys and the levels."""
    chains = parse_structure(structure)
    columns = key_columns(chains)
    _require_columns(frame, columns)
    coded = {column: _encode(frame[column]) for column in columns}
    # Only combinations that occur, whatever categories a column declares. Blank is −1.
    given = pd.DataFrame({column: codes for column, (codes, _) in coded.items()}).drop_duplicates()

    def decode(codes: pd.DataFrame) -> pd.DataFrame:
        labels = {column: coded[column][1][codes[column].to_numpy()] for column in columns}
        return pd.DataFrame(labels, dtype=object)

    for coarse, fine in (pair for chain in chains for pair in pairwise(chain)):
        if len(skipped := given[(given[coarse] < 0) & (given[fine] >= 0)]):
            raise HierarchyError(
                f"{describe_keys(decode(skipped[:1]))[0]} has a {fine} but no {coarse}, which the structure "
                f"puts above it. Fill in its {coarse}, or cross the two columns with *."
            )
    leaves = given[(given >= 0).all(axis=1)].sort_values(columns, ignore_index=True)
    if leaves.empty:
        raise HierarchyError(f"No row has all of {listing(columns)} filled in, so there are no bottom series.")

    blocks = []
    rows = []
    levels = {}
    start = 0
    for name, kept in level_columns(chains).items():
        group = leaves.groupby(kept).ngroup().to_numpy() if kept else np.zeros(len(leaves), np.intp)
        block = leaves.iloc[np.unique(group, return_index=True)[1]].copy()
        block[[column for column in columns if column not in kept]] = -1
        blocks.append(block)
        rows.append(start + group)
        levels[name] = np.arange(start, start + len(block))
        start += len(block)
    series = pd.concat(blocks, ignore_index=True)
    if len(childless := given[~pd.MultiIndex.from_frame(given).isin(pd.MultiIndex.from_frame(series))]):
        raise HierarchyError(
            f"No bottom series lies under {listing(describe_keys(decode(childless)))}. Add its parts, or, if "
            "it has none, repeat its label in the blank keys."
        )
    n = len(leaves)
    entries = np.ones(n * len(rows)), (np.concatenate(rows), np.tile(np.arange(n), len(rows)))
    keys = decode(series)
    return sparse.csr_array(entries, (start, n)), _names(keys), np.arange(start - n, start), keys, levels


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

"""Read the structure, and find each table's series in it."""

import os
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..errors import DataError, HierarchyError, listing
from ..hierarchy import Hierarchy
from ..hierarchy.keys import describe_keys
from ..hierarchy.parents import link_columns
from ..solvers.maps import Indices
from .cells import folded
from .numbers import parse_numbers
from .options import ReadOptions
from .panel import Panel
from .sources import read_cells

_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".parquet", ".gz")


def is_formula(structure: Any) -> bool:
    return isinstance(structure, str) and not (structure.lower().endswith(_SUFFIXES) or os.path.isfile(structure))


def read_hierarchy(source: Any, options: ReadOptions) -> Hierarchy:
    """From a parent–child table, or a summing matrix with the series' names in its first column."""
    cells = read_cells(source, "structure", [], options)
    names = list(cells.columns)
    try:
        if links := link_columns(names):
            table = {name: cells.columns[name].texts[cells.columns[name].codes] for name in links}
            blanks = set(table[links[0]]) & {"NA", "NULL", "None", "nan", "-"} - set(table[links[1]])
            if len(roots := np.flatnonzero(np.isin(table[links[0]], list(blanks)))) == 1:  # as R writes a root's parent
                table[links[0]][roots] = ""
            return Hierarchy.from_parents(pd.DataFrame(table))
        if len(names) < 2 or len(cells.columns[names[0]].texts) < len(cells.lines):
            raise HierarchyError(
                'A structure table has the columns "parent" and "child"; or it is a summing matrix, with each series '
                "named once in its first column."
            )
        columns = (np.nan_to_num(parse_numbers(cells, [name], options.decimal))[:, None] for name in names[1:])
        S = sparse.hstack([sparse.csc_array(column) for column in columns])
        frame = pd.DataFrame.sparse.from_spmatrix(S, list(cells.columns[names[0]].texts), names[1:])  # type: ignore[attr-defined]
        return Hierarchy.from_summing_matrix(frame)
    except HierarchyError as error:
        raise HierarchyError(f"{cells.source}: {error}") from None


def hierarchy_of(panel: Panel, formula: str, columns: list[str]) -> Hierarchy:
    """From the panel's own keys. Where it names its series instead, a bottom series' name is its keys joined by /."""
    keys = panel.keys
    if panel.roles.named:
        parts = [[part.strip() for part in name.split("/")] for name in keys.iloc[:, 0] if folded(name) != "total"]
        keys = pd.DataFrame([each for each in parts if len(each) == len(columns)], columns=columns, dtype=object)
        if keys.empty:
            raise HierarchyError(
                f"{panel.cells.source} has no key columns {listing(columns)}, and no series named like "
                f"{'/'.join(columns)}. "
                "Add the columns, or give a parent–child table or a summing matrix as the structure."
            )
    elif _spellings_are_one_series(panel):
        keys = keys.apply(lambda labels: labels.groupby(labels.map(folded), sort=False).transform("first"))
    try:
        return Hierarchy.from_keys(keys, formula)
    except HierarchyError as error:
        raise HierarchyError(f"{panel.cells.source}: {error}") from None


def _spellings_are_one_series(panel: Panel) -> bool:
    """Labels that differ only in case or spacing are one label, unless that would put two values in one cell."""
    keys = panel.keys
    if all(len(set(map(folded, labels))) == len(labels) for labels in (keys[name].unique() for name in keys)):
        return False
    merged = keys.map(folded).groupby(list(keys.columns), sort=False).ngroup().to_numpy()
    cells = pd.DataFrame(
        {"time": panel.times.codes, "cutoff": panel.cutoffs and panel.cutoffs.codes, "path": panel.paths}
    )
    return bool(
        cells.assign(s=merged[panel.series]).duplicated().sum() == cells.assign(s=panel.series).duplicated().sum()
    )


def locate(panel: Panel, hierarchy: Hierarchy) -> Indices:
    """The position of each of the panel's series. Case and spacing count only where they tell two series apart."""
    given = list(map(tuple, panel.keys.to_numpy().tolist()))
    known: list[tuple[str, ...]]
    if panel.roles.named or hierarchy.keys is None:
        known = [(name,) for name in hierarchy.names]
    else:
        known = [tuple("" if key is None else str(key) for key in row) for row in hierarchy.keys.to_numpy().tolist()]
    exact = {labels: i for i, labels in enumerate(known)}
    places = np.array([exact.get(labels, -1) for labels in given])
    if (places < 0).any():
        loose: dict[tuple[str, ...], int] = {}
        for labels, i in exact.items():
            key = tuple(map(folded, labels))
            loose[key] = -1 if key in loose else i
        places[places < 0] = [loose.get(tuple(map(folded, given[i])), -1) for i in np.flatnonzero(places < 0)]
    if (places < 0).any():
        where = panel.where(int(np.argmax(places[panel.series] < 0))) if panel.roles.keys else panel.cells.source
        raise DataError(
            f"{where}: unknown series {listing(describe_keys(panel.keys[places < 0]))}. The tables and the "
            "structure must "
            "have the same bottom series, spelled alike."
        )
    return places

"""Read the structure, and find each table's series in it."""

import os
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..errors import DataError, HierarchyError, listing
from ..hierarchy import Hierarchy
from ..hierarchy.keys import describe_keys
from ..hierarchy.matrix import bottom_rows
from ..hierarchy.parents import link_columns
from ..solvers.numerics.maps import Indices
from .cells import Cells, folded
from .numbers import is_missing, parse_numbers
from .options import ReadOptions
from .panel import Panel
from .roles import holds_numbers
from .sources import read_cells

_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".parquet", ".gz")


def is_formula(structure: Any) -> bool:
    return isinstance(structure, str) and not (structure.lower().endswith(_SUFFIXES) or os.path.isfile(structure))


def read_hierarchy(source: Any, options: ReadOptions) -> Hierarchy:
    """From a parent–child table, or a summing matrix with the series' names in its first column."""
    cells = read_cells(source, "structure", [], options)
    try:
        if links := link_columns(list(cells.columns)):
            return _from_links(*(cells.columns[name].texts[cells.columns[name].codes] for name in links))
        return _from_matrix(cells, options.decimal)
    except HierarchyError as error:
        raise HierarchyError(f"{cells.source}: {error}") from None


def _from_links(parents: np.ndarray, children: np.ndarray) -> Hierarchy:
    """A parent that is not spelled like any child is matched to one without regard to case and spacing."""
    exact = set(children)
    spelled = {folded(name): name for name in (*parents[::-1], *children[::-1])}
    names = [name if name in exact else spelled[folded(name)] for name in parents]
    roots = [i for i, name in enumerate(names) if name not in exact and is_missing(name)]
    if len(roots) == 1:  # R writes NA for the root's parent
        names[roots[0]] = ""
    return Hierarchy.from_parents(pd.DataFrame({"parent": names, "child": children}))


def _from_matrix(cells: Cells, decimal: str | None) -> Hierarchy:
    """Blanks are zeros, in a matrix that writes no zeros."""
    distinct = [name for name, column in cells.columns.items() if len(column.texts) == len(cells.lines)]
    labels = [name for name in distinct if not holds_numbers(cells.columns[name])] or distinct
    columns = [name for name, column in cells.columns.items() if name not in labels[:1] and holds_numbers(column)]
    if not (labels and columns):
        raise HierarchyError(
            'A structure table has the columns "parent" and "child"; or it is a summing matrix, with a column that '
            "names "
            "each series once."
        )
    parts = []
    blank = None
    zeros = False
    for name in columns:
        values = parse_numbers(cells, [name], decimal)
        blank = blank or (
            f"{cells.where(int(np.argmax(np.isnan(values))))}, column {name!r}" if np.isnan(values).any() else None
        )
        zeros = zeros or not values.all()
        parts.append(sparse.csc_array(np.nan_to_num(values)[:, None]))
    if blank and zeros:
        raise DataError(f"{blank} is blank, though the matrix writes its zeros elsewhere. Fill it in.")
    S = sparse.csr_array(sparse.hstack(parts))
    names = list(cells.columns[labels[0]].texts)
    return Hierarchy(S, names, bottom_rows(S, names, pd.Index(names).get_indexer(pd.Index(columns))))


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

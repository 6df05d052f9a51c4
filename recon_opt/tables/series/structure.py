"""Read a structure that is given as a table."""

import os
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ...errors import DataError, HierarchyError
from ...hierarchy import Hierarchy
from ...hierarchy.matrix import bottom_rows
from ...hierarchy.parents import link_columns
from ...hierarchy.totals.labels import folded
from ..columns.roles import holds_numbers
from ..files.cells import Cells
from ..files.headers import Expected
from ..files.numbers import is_missing, parse_numbers
from ..files.sources import read_cells
from ..options import ReadOptions

_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".parquet", ".gz")


def is_formula(structure: Any) -> bool:
    return isinstance(structure, str) and not (structure.lower().endswith(_SUFFIXES) or os.path.isfile(structure))


def read_hierarchy(source: Any, options: ReadOptions) -> Hierarchy:
    """Read a hierarchy from a parent–child table, or a summing matrix with the series' names in its first column."""
    cells = read_cells(source, "structure", Expected(), options)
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
        (values,) = parse_numbers(cells, [name], decimal)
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

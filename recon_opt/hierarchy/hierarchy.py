"""The `Hierarchy` class."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from ..arrays import as_table, from_polars, is_polars, like
from ..errors import HierarchyError, listing
from ..solvers.numerics.maps import Indices
from ..solvers.problems.min_trace import orthogonal_complement
from .constraints import solve_constraints
from .keys import build_from_keys
from .matrix import as_sparse, bottom_rows
from .parents import build_from_parents
from .temporal import TimeScales, checked_orders
from .tree import levels_by_depth


@dataclass(frozen=True, eq=False, repr=False)
class Hierarchy:
    """m series that are linear functions of n bottom series. Build one with a `from_` method.

    Attributes
    ----------
    S : sparse m × n summing matrix.
    S_perp : sparse m × (m − n) matrix; values y are coherent when S_perp' y = 0.
    names : the m series' names, in the order that arrays' columns must follow.
    bottom : the positions of the n bottom series, in the order of S's columns.
    levels : each level's name, with the positions of its series.
    keys : from `from_keys` only, each series' keys, with None where it sums over one.
    time : for a temporal hierarchy, its layout, which arranges data for it.

    Examples
    --------
    >>> keys = pd.DataFrame({"state": ["A", "A", "B"], "region": ["x", "y", "z"]})
    >>> Hierarchy.from_keys(keys, "state/region").names
    ['Total', 'A', 'B', 'A/x', 'A/y', 'B/z']
    """

    S: sparse.csr_array
    names: list[str]
    bottom: Indices
    keys: pd.DataFrame | None = None
    _levels: dict[str, Indices] | None = None
    time: TimeScales | None = None

    @classmethod
    def from_keys(cls, frame: pd.DataFrame, structure: str) -> "Hierarchy":
        """From the key columns of a table. In `structure`, / nests and * crosses: "state/zone * purpose".

        Rows may repeat, and rows with blank keys are aggregates. Series come level by level from the total
        down, sorted by key within a level.
        """
        return cls(*build_from_keys(from_polars(frame) if is_polars(frame) else frame, structure))

    @classmethod
    def from_summing_matrix(cls, S: Any, names: Iterable[object] | None = None) -> "Hierarchy":
        """From a dense or sparse m × n matrix with its rows in any order. A data frame's index gives names, or
        its first column if that is text."""
        S = from_polars(S) if is_polars(S) else S
        if isinstance(S, pd.DataFrame) and S.shape[1] and pd.api.types.infer_dtype(S.iloc[:, 0].tolist()) == "string":
            S = S.set_index(S.columns[0])
        matrix = as_sparse(S, "summing matrix")
        labelled = isinstance(S, pd.DataFrame) and names is None
        labels = _checked_names(S.index if labelled else names, matrix.shape[0], "rows")
        named = pd.Index(labels).get_indexer(S.columns.map(str)) if labelled else None
        return cls(matrix, labels, bottom_rows(matrix, labels, named))

    @classmethod
    def from_constraints(cls, A: Any, names: Iterable[object] | None = None) -> "Hierarchy":
        """From any dense or sparse A with Ay = 0. Redundant rows are allowed.

        A series whose sign is alone in a row is taken as the aggregate of the others.
        """
        matrix = as_sparse(A, "constraint matrix")
        labelled = isinstance(A, pd.DataFrame) and names is None
        labels = _checked_names(A.columns if labelled else names, matrix.shape[1], "columns")
        S, bottom = solve_constraints(matrix)
        return cls(S, labels, bottom)

    @classmethod
    def from_parents(cls, links: Any) -> "Hierarchy":
        """From a table with the columns "parent" and "child", or from {child: parent}. A root's parent is blank."""
        return cls(*build_from_parents(from_polars(links) if is_polars(links) else links))

    @classmethod
    def temporal(cls, season: int, orders: Iterable[int] | None = None, name: str = "y") -> "Hierarchy":
        """One series at several time scales: see `across_time`."""
        return cls(
            sparse.csr_array([[1.0]]), [name], np.zeros(1, np.intp), None, {name: np.zeros(1, np.intp)}
        ).across_time(season, orders)

    def across_time(self, season: int, orders: Iterable[int] | None = None) -> "Hierarchy":
        """The cross-temporal hierarchy: each series at each time scale, within one cycle of `season` periods.

        `orders` are the lengths of the sums; by default, every divisor of the season. "A@3.2" names A's second sum of
        3 periods. `time.arrange` puts data into this layout, and `time.split` takes it out.
        """
        time = TimeScales(self, season, checked_orders(season, orders))
        S, bottom, levels = time.structure()
        return type(self)(S, time.names, bottom, None, levels, time)

    @property
    def n_series(self) -> int:
        return len(self.names)

    @property
    def n_bottom(self) -> int:
        return len(self.bottom)

    @cached_property
    def S_perp(self) -> sparse.csc_array:
        return orthogonal_complement(self.S, self.bottom)

    @cached_property
    def levels(self) -> dict[str, Indices]:
        return self._levels or levels_by_depth(self.S, self.bottom)

    def aggregate(self, bottom_values: ArrayLike) -> Any:
        """All m series, from periods × n values of the bottom ones. A data frame gives a data frame."""
        table = as_table(bottom_values, "bottom values", [self.names[i] for i in self.bottom])
        return like(bottom_values, table.values @ self.S.T, self.names)

    def incoherence(self, values: ArrayLike) -> float:
        """The largest gap between an aggregate and the sum of its parts, in the data's units."""
        return float(np.abs(as_table(values, "values", self.names).values @ self.S_perp).max(initial=0.0))

    def __repr__(self) -> str:
        return f"Hierarchy({self.n_series:,} series, {self.n_bottom:,} at the bottom)"


def _checked_names(names: Iterable[object] | None, count: int, axis: str) -> list[str]:
    labels = [str(name) for name in (range(count) if names is None else names)]
    if len(labels) != count:
        raise HierarchyError(f"There are {len(labels)} names for the matrix's {count} {axis}. Give one a series.")
    if repeated := [repr(name) for name, times in Counter(labels).items() if times > 1]:
        raise HierarchyError(f"These names occur more than once: {listing(repeated)}. Give each series its own.")
    return labels

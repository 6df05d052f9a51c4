"""The `Hierarchy` class."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..arrays import Array, Indices, SameKind, Values, as_table, from_polars, is_polars, like
from ..errors import HierarchyError, listing
from ..solvers.numerics.linalg import orthogonal_complement
from ..solvers.problems.kronecker import Kronecker
from .keys import build_from_keys
from .levels import levels_by_depth
from .matrix import as_sparse, bottom_rows, solve_constraints
from .parents import build_from_parents
from .sizes import require_cycle
from .time_scales import TimeScales, checked_orders
from .totals.labels import Labels, TotalLabels, as_labels


@dataclass(frozen=True, eq=False, repr=False)
class Hierarchy:
    """m series that are linear functions of n bottom series. Build one with a `from_` method.

    Attributes
    ----------
    S : sparse array of shape (m, n)
        The summing matrix.
    S_perp : sparse array of shape (m, m − n)
        Values y are coherent when S_perp' y = 0.
    names : list of str
        The m series' names, in the order that arrays' columns must follow.
    bottom : ndarray of shape (n,)
        The positions of the bottom series, in the order of S's columns.
    levels : dict
        Each level's name, with the positions of its series.
    keys : DataFrame or None
        From `from_keys` only: each series' keys, with None where it sums over one.
    time : TimeScales or None
        For a temporal hierarchy, its layout, which arranges data for it.
    kronecker
        Across time scales, the factors of S, by which solvers save time.

    Examples
    --------
    >>> Hierarchy.from_summing_matrix([[1, 1], [1, 0], [0, 1]])
    Hierarchy(3 series, 2 at the bottom)
    """

    S: sparse.csr_array
    names: list[str]
    bottom: Indices
    keys: pd.DataFrame | None = None
    _levels: dict[str, Indices] | None = None
    time: TimeScales | None = None
    kronecker: Kronecker | None = field(default=None, kw_only=True)

    @classmethod
    def from_keys(
        cls, frame: pd.DataFrame, structure: str, *, total_label: Labels = (), not_total: Labels = ()
    ) -> "Hierarchy":
        """Build it from the key columns of a table.

        Parameters
        ----------
        frame : data frame
            Rows may repeat. A key that is blank, `<aggregated>` or `__total` marks an aggregate, and so, with a
            warning, does one such as "Total". A row that has no parts is a bottom series, so branches may end early.
        structure : str
            / nests and * crosses: "state/zone * purpose".
        total_label, not_total : str or list of str
            Further keys that mark an aggregate; and keys that do not.

        Returns
        -------
        Hierarchy
            Its series come level by level from the total down, sorted by key within a level.

        Examples
        --------
        >>> keys = pd.DataFrame({"state": ["A", "A", "B"], "region": ["x", "y", "z"]})
        >>> Hierarchy.from_keys(keys, "state/region").names
        ['Total', 'A', 'B', 'A/x', 'A/y', 'B/z']
        """
        labels = TotalLabels(as_labels(total_label), as_labels(not_total))
        return cls(*build_from_keys(from_polars(frame) if is_polars(frame) else frame, structure, labels))

    @classmethod
    def from_summing_matrix(cls, S: Any, names: Iterable[object] | None = None) -> "Hierarchy":
        """Build it from a summing matrix, with its rows in any order.

        Parameters
        ----------
        S : array, sparse array or data frame of shape (m, n)
            A row for each series, the bottom ones included, and a column for each bottom series.
        names : list of str, optional
            By default a data frame's index, or its first column if that is text.

        Returns
        -------
        Hierarchy

        Examples
        --------
        >>> Hierarchy.from_summing_matrix([[1, 0], [1, 1], [0, 1]]).bottom
        array([0, 2])
        """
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
        """Build it from any linear constraints Ay = 0.

        Parameters
        ----------
        A : array, sparse array or data frame of shape (constraints, m)
            Rows may be redundant. A series whose sign is alone in a row is taken as the aggregate of the others.
        names : list of str, optional
            One for each column of A.

        Returns
        -------
        Hierarchy

        Examples
        --------
        >>> Hierarchy.from_constraints([[1, -1, -1]]).bottom
        array([1, 2])
        """
        matrix = as_sparse(A, "constraint matrix")
        labelled = isinstance(A, pd.DataFrame) and names is None
        labels = _checked_names(A.columns if labelled else names, matrix.shape[1], "columns")
        S, bottom = solve_constraints(matrix)
        return cls(S, labels, bottom)

    @classmethod
    def from_parents(cls, links: Any) -> "Hierarchy":
        """Build it from each series' parent.

        Parameters
        ----------
        links : data frame or dict
            With the columns "parent" and "child", or {child: parent}. A root's parent is blank. A dict of lists is
            {parent: children}, or as in darts {child: parents}.

        Returns
        -------
        Hierarchy

        Examples
        --------
        >>> Hierarchy.from_parents({"A": "Total", "B": "Total"}).names
        ['Total', 'A', 'B']
        """
        return cls(*build_from_parents(from_polars(links) if is_polars(links) else links))

    @classmethod
    def temporal(
        cls, season: int, orders: Iterable[int] | None = None, name: str = "y", *, how: str = "sum"
    ) -> "Hierarchy":
        """Build the hierarchy of one series at several time scales.

        Parameters
        ----------
        season, orders, how
            As in `across_time`.
        name : str
            The series' name.

        Returns
        -------
        Hierarchy

        Examples
        --------
        >>> Hierarchy.temporal(2).names
        ['y@2.1', 'y@1.1', 'y@1.2']
        """
        only = np.zeros(1, np.intp)
        return cls(sparse.csr_array([[1.0]]), [name], only, None, {name: only}).across_time(season, orders, how=how)

    def across_time(self, season: int, orders: Iterable[int] | None = None, *, how: str = "sum") -> "Hierarchy":
        """Build the cross-temporal hierarchy: each series at each time scale, within one cycle.

        Parameters
        ----------
        season : int
            The periods in a cycle.
        orders : list of int, optional
            The lengths of the sums. By default, every divisor of the season.
        how : {"sum", "mean", "first", "last"}
            What a longer period holds: the sum of its periods, as for sales; their mean, as for load; or the first or
            last one, as for an opening or closing stock. Across series, values are still summed.

        Returns
        -------
        Hierarchy
            "A@3.2" names A's second sum of 3 periods. Its `time.arrange` puts data into this layout, and `time.split`
            takes it out.

        Examples
        --------
        >>> hierarchy.across_time(4)
        Hierarchy(21 series, 8 at the bottom)
        """
        time = TimeScales(self, season, checked_orders(season, orders), how)
        require_cycle(season, len(time.orders), self.S.nnz)
        return replace(time.spans.across(self), time=time)

    def with_levels(self, levels: Mapping[str, Indices]) -> "Hierarchy":
        """Group the same series into other levels.

        Parameters
        ----------
        levels : dict
            Each level's name, with the positions of its series, from the top down.

        Returns
        -------
        Hierarchy

        Examples
        --------
        >>> list(hierarchy.with_levels({"all": np.array([0]), "shops": np.array([1, 2])}).levels)
        ['all', 'shops']
        """
        return replace(self, _levels=dict(levels))

    @property
    def n_series(self) -> int:
        return len(self.names)

    @property
    def n_bottom(self) -> int:
        return len(self.bottom)

    @property
    def sizes(self) -> Array:
        """The number of bottom series in each series, or with weights the sum of their squares."""
        return self.S.power(2).sum(axis=1)

    @cached_property
    def S_perp(self) -> sparse.csc_array:
        return orthogonal_complement(self.S, self.bottom)

    @cached_property
    def levels(self) -> dict[str, Indices]:
        return self._levels or levels_by_depth(self.S, self.bottom)

    def aggregate(self, bottom_values: Values) -> SameKind:
        """Sum the bottom series to all the series.

        Parameters
        ----------
        bottom_values : array or data frame of shape (periods, n) or (n,)
            An array's columns follow `bottom`. A data frame is matched by label.

        Returns
        -------
        array or data frame of shape (periods, m) or (m,)

        Examples
        --------
        >>> hierarchy.aggregate([4, 5])
        array([9., 4., 5.])
        """
        table = as_table(bottom_values, "bottom values", [self.names[i] for i in self.bottom])
        return like(bottom_values, table.values @ self.S.T, self.names)

    def incoherence(self, values: Values) -> float:
        """Measure the largest difference between an aggregate and the sum of its parts.

        Parameters
        ----------
        values : array or data frame of shape (periods, m) or (m,)
            Forecasts or actuals of all the series.

        Returns
        -------
        float
            In the data's units.

        Examples
        --------
        >>> hierarchy.incoherence([12, 4, 5])
        3.0
        """
        return float(np.abs(as_table(values, "values", self.names).values @ self.S_perp).max(initial=0.0))

    def __repr__(self) -> str:
        return f"Hierarchy({self.n_series:,} series, {self.n_bottom:,} at the bottom)"


def require_hierarchy(hierarchy: object) -> Hierarchy:
    if not isinstance(hierarchy, Hierarchy):
        raise HierarchyError(
            f"The first argument must be a Hierarchy, not {type(hierarchy).__name__}. "
            "Build one with Hierarchy.from_keys, from_summing_matrix or from_constraints."
        )
    return hierarchy


def _checked_names(names: Iterable[object] | None, count: int, axis: str) -> list[str]:
    labels = [str(name) for name in (range(count) if names is None else names)]
    if len(labels) != count:
        raise HierarchyError(
            f"There are {len(labels)} names for the matrix's {count} {axis}. Give one name for each series."
        )
    if repeated := [repr(name) for name, times in Counter(labels).items() if times > 1]:
        raise HierarchyError(f"These names occur more than once: {listing(repeated)}. Give each series its own.")
    return labels

"""Put results back into the table of forecasts, in the layout and the kind of frame that it came in."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Array, is_polars
from ...hierarchy import Hierarchy
from ...workflow.job import Placement
from ..files.cells import as_text
from ..series.panel import Panel
from .long import series_labels, stacked


@dataclass(eq=False)
class Results:
    """The new values of each column: for the panel's entries, and for the series that it lacks."""

    panel: Panel
    hierarchy: Hierarchy
    own: dict[str, Array] = field(default_factory=dict)
    added: list[pd.DataFrame] = field(default_factory=list)

    def __post_init__(self) -> None:
        """Whatever is not reconciled stays empty, so that nothing stale is left beside a new forecast."""
        roles = self.panel.roles
        companions = [each.column for model in roles.values for each in roles.companions.get(model, [])]
        for column in (*self.panel.value_columns, *companions, *roles.orphans):
            self.own[column] = np.full(self.panel.size, np.nan)

    def put(self, placement: Placement, column: str, values: Array) -> None:
        count = len(placement.entries)
        self.own[column][placement.entries] = values[:count]
        if len(placement.templates):
            places = pd.MultiIndex.from_arrays(
                [placement.added_series, placement.templates], names=["series", "template"]
            )
            self.added.append(pd.DataFrame({column: values[count:]}, places))

    def like(self, given: Any) -> Any:
        """The results in the form of `given`, the table that was read: a data frame or a path."""
        cells = self.panel.cells
        rows, new_columns = self._additions()
        columns = self._by_column() | new_columns
        if cells.is_summed or not (isinstance(given, pd.DataFrame) or is_polars(given)):
            every = np.arange(len(cells.lines))
            as_read = {name: None if name in columns else each.as_given(every) for name, each in cells.columns.items()}
            table = pd.DataFrame(as_read | columns)
            table = table if rows is None else stacked(table, rows).reset_index(drop=True)
            return _as_polars(table) if is_polars(given) else table
        frame = given.collect() if hasattr(given, "collect") else given
        columns = {name: _in_all_rows(values, cells.lines, len(frame)) for name, values in columns.items()}
        if rows is not None:
            columns |= dict.fromkeys(self._keys_left_out(frame), np.full(len(frame), None))
        return _in_polars(frame, columns, rows) if is_polars(frame) else _in_pandas(frame, columns, rows)

    def _by_column(self) -> dict[str, Array]:
        roles = self.panel.roles
        if roles.is_long:
            return self.own
        (values,) = self.own.values()
        return dict(zip(roles.values, values.reshape(len(roles.values), -1), strict=True))

    def _keys_left_out(self, frame: Any) -> list[str]:
        """The key columns that a table of upper levels leaves out. The added rows need them."""
        levels = [] if is_polars(frame) else ["index", *frame.index.names]
        present = {as_text(name).strip() for name in (*frame.columns, *levels)}
        return [name for name in self.panel.roles.keys if name not in present]

    def _additions(self) -> tuple[pd.DataFrame | None, dict[str, Array]]:
        """The rows to add; or, where each series is a column, the columns."""
        if not self.added:
            return None, {}
        panel = self.panel
        roles = panel.roles
        added = pd.concat(self.added).groupby(["series", "template"]).first().reset_index()
        rows = panel.rows(added.template.to_numpy())
        if not roles.keys:
            wide = added.assign(row=rows).pivot(index="row", columns="series", values="value")
            wide = wide.reindex(range(len(panel.cells.lines)))
            return None, {self.hierarchy.names[series]: wide[series].to_numpy() for series in wide}  # type: ignore[call-overload]
        copied = {name: panel.cells.columns[name].as_given(rows) for name in (*roles.time, *roles.groups.values())}
        labels = pd.DataFrame(series_labels(panel, self.hierarchy, added.series.to_numpy()) | copied)
        if roles.is_long:
            return labels.assign(**{name: added[name] for name in self.own if name in added}), {}
        periods = np.array(roles.values, dtype=object)[added.template // len(panel.cells.lines)]
        numbers = labels.groupby(list(labels.columns), dropna=False, sort=False).ngroup()
        wide = pd.DataFrame({"row": numbers, "period": periods, "value": added.value})
        values = wide.pivot(index="row", columns="period", values="value")
        return labels.drop_duplicates(ignore_index=True).join(values), {}


def _in_all_rows(values: Array, rows: np.ndarray, count: int) -> Array:
    """A row that was left out, being a total over time, is emptied."""
    whole = np.full(count, np.nan)
    whole[rows] = values
    return whole


def _in_pandas(frame: pd.DataFrame, columns: dict[str, Array], rows: pd.DataFrame | None) -> pd.DataFrame:
    labels = {as_text(name).strip(): name for name in frame.columns}
    new = pd.DataFrame({labels.get(name, name): values for name, values in columns.items()}, index=frame.index)
    kept = frame.drop(columns=[name for name in new if name in frame])
    result = pd.concat([kept, new], axis=1)[[*frame.columns, *(name for name in new if name not in frame)]]
    result.columns.names = frame.columns.names
    if rows is None:
        return result
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    flat = result.reset_index(levels) if levels else result
    longer = stacked(
        flat.reset_index(drop=True), rows.rename(columns=labels).set_axis(len(flat) + np.arange(len(rows)))
    )
    return longer.set_index(levels) if levels else longer


def _in_polars(frame: Any, columns: dict[str, Array], rows: pd.DataFrame | None) -> Any:
    import polars

    labels = {name.strip(): name for name in frame.columns}
    result = frame.with_columns(_polars_column(labels.get(name, name), values) for name, values in columns.items())
    if rows is None:
        return result
    added = _as_polars(rows.rename(columns=labels))
    for name in added.columns:
        try:
            added = added.with_columns(added[name].cast(result.schema[name]))
        except polars.exceptions.PolarsError:  # such as a new label in an enumeration
            result = result.with_columns(result[name].cast(polars.String))
    return polars.concat([result, added], how="diagonal")


def _polars_column(name: str, values: np.ndarray) -> Any:
    import polars

    return (
        polars.Series(name, values.tolist(), polars.String) if values.dtype == object else polars.Series(name, values)
    )


def _as_polars(frame: pd.DataFrame) -> Any:
    """Through lists, which needs no PyArrow."""
    import polars

    columns = {name: [None if pd.isna(value) else value for value in values.tolist()] for name, values in frame.items()}
    return polars.DataFrame(columns, strict=False)

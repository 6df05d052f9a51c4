"""Check arrays and wide data frames on the way in, and give results back in the same kind."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from .calendars import as_dates
from .errors import DataError, listing

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
# Periods × series: an array, or a pandas or polars frame. All of them convert to arrays.
Values: TypeAlias = ArrayLike
# Values of the kind that the caller gave, which only the caller knows.
SameKind: TypeAlias = Any


@dataclass(frozen=True, eq=False)
class Table:
    """Float64 values, periods × series, with a data frame's labels if they came in one."""

    values: Array
    columns: list[str] | None = None
    index: "pd.Index[Any] | None" = None

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.values, dtype, copy=copy)

    def period(self, row: int) -> str:
        return f"row {row}" if self.index is None else f"period {self.label(row)}"

    def label(self, row: int) -> str:
        return f"row {row}" if self.index is None else str(self.index[row]).removesuffix(" 00:00:00")

    def take(self, rows: Indices) -> Self:
        """The table with only these rows. Consecutive ones are not copied."""
        is_run = len(rows) and rows[0] >= 0 and (np.diff(rows) == 1).all()
        chosen = slice(rows[0], rows[-1] + 1) if is_run else rows
        return replace(self, values=self.values[chosen], index=None if self.index is None else self.index[chosen])

    def time_order(self) -> Indices:
        """The rows from first to last: by date if they have dates, and otherwise as given."""
        if isinstance(self.index, pd.DatetimeIndex | pd.PeriodIndex):
            return self.index.argsort(kind="stable")
        return np.arange(len(self.values))

    def frame(self) -> pd.DataFrame:
        return pd.DataFrame(self.values, self.index, self.columns, copy=False)


def is_polars(data: Any) -> bool:
    return type(data).__module__.partition(".")[0] == "polars" and hasattr(type(data), "columns")


def from_polars(frame: Any) -> pd.DataFrame:
    """Column by column, which needs no PyArrow."""
    frame = frame.collect() if hasattr(frame, "collect") else frame
    return pd.DataFrame({column.name: _from_polars_column(column) for column in frame.get_columns()})


def _from_polars_column(column: Any) -> Any:
    """NumPy has no time zones, no integers of 128 bits, and no blanks among whole numbers."""
    if str(column.dtype).endswith("Int128"):
        return np.array(column.to_list(), dtype=object)
    if zone := getattr(column.dtype, "time_zone", None):
        return pd.DatetimeIndex(column.to_numpy()).tz_localize("UTC").tz_convert(zone)
    if column.dtype.is_integer() and column.null_count():
        return pd.arrays.IntegerArray(column.fill_null(0).to_numpy(), column.is_null().to_numpy())
    return column.to_numpy()


def as_pandas(data: Any) -> Any:
    """A wide polars frame as a pandas one, with its column of periods as the index. Anything else is left alone."""
    if not is_polars(data):
        return data
    time = _polars_time(data)
    return from_polars(data) if time is None else from_polars(data).set_index(time)


def _polars_time(frame: Any) -> str | None:
    dated = [name for name, kind in frame.collect_schema().items() if kind.is_temporal()]
    return dated[0] if len(dated) == 1 else None


def labels_of(data: Any) -> list[str] | None:
    """The series' names in a data frame, or in a pandas Series that holds one period."""
    if isinstance(data, Table):
        return data.columns
    if is_polars(data):
        return [name for name in data.columns if name != _polars_time(data)]
    if isinstance(data, pd.DataFrame):
        return [str(label) for label in data.columns]
    return [str(label) for label in data.index] if isinstance(data, pd.Series) else None


def as_table(data: Any, what: str, names: Sequence[str] | None, gaps: bool = False) -> Table:
    """`data` with its columns in the order of `names`; with None, any columns. A vector is one period.

    Every value is finite, or NaN if `gaps` allows it.
    """
    data = as_pandas(data)
    labels = labels_of(data)
    index = as_dates(data.index) if isinstance(data, pd.DataFrame) else data.index if isinstance(data, Table) else None
    values = _as_floats(data, what)
    if values.ndim == 1:
        values = values[None, :]
    if values.ndim != 2 or not values.size:
        raise DataError(f"The {what} must be periods × series and not empty, but the shape is {values.shape}.")
    if labels is not None:
        if repeated := [repr(label) for label, times in Counter(labels).items() if times > 1]:
            raise DataError(f"The {what} have more than one column for {listing(repeated)}. Keep one.")
        if names is not None and labels != list(names):
            values = values[:, _positions(labels, names, what)]
            labels = list(names)
    elif names is not None and values.shape[1] != len(names):
        hint = " Transpose them." if len(values) == len(names) else ""
        raise DataError(f"The {what} have shape {np.shape(data)}, but must be periods × {len(names)} series.{hint}")
    table = Table(values, labels, index)
    _require_finite(table, what, labels or names, gaps)
    return table


def like(data: Any, values: Array, names: list[str]) -> SameKind:
    """Return `values` in the kind of table that `data` is, and in its column order if it has the same series."""
    if is_polars(data):
        result = like(as_pandas(data), values, names)
        time = _polars_time(data)
        frame = type(data)({name: result[name].to_numpy() for name in result.columns})
        return frame if time is None else frame.insert_column(min(data.columns.index(time), frame.width), data[time])
    labels = labels_of(data)
    if labels is None:
        return values[0] if np.ndim(data) == 1 else values
    columns = pd.Index(names)
    if set(labels) == set(names):
        values = values[:, columns.get_indexer(pd.Index(labels))]
        columns = data.index if isinstance(data, pd.Series) else data.columns
    if isinstance(data, pd.Series):
        return pd.Series(values[0], index=columns, name=data.name)
    return pd.DataFrame(values, index=data.index, columns=columns)


def same_periods(actual: Table, fitted: Table) -> Table:
    """The fitted values row for row with the actuals. Data frames are matched by label, with NaN for an absent row."""
    if actual.index is None or fitted.index is None:
        if len(actual.values) != len(fitted.values):
            raise DataError(
                f"The actuals have {len(actual.values)} rows and the fitted values {len(fitted.values)}. "
                "Give one row of each for every period."
            )
        return fitted
    for what, index in (("actuals", actual.index), ("fitted values", fitted.index)):
        if index.has_duplicates:
            raise DataError(f"The {what} repeat the period {index[index.duplicated()][0]}. Keep one row.")
    rows = fitted.index.get_indexer(actual.index)
    if (rows >= 0).sum() != len(fitted.index):
        raise DataError(
            "Each fitted value needs its actual. Only the actuals have: "
            f"{listing(actual.index[rows < 0]) or 'none'}. Only the fitted values have: "
            f"{listing(fitted.index[~fitted.index.isin(actual.index)])}."
        )
    values = fitted.take(rows).values
    return Table(
        np.where(rows[:, None] < 0, np.nan, values) if (rows < 0).any() else values, fitted.columns, actual.index
    )


def by_name(values: np.ndarray, names: Sequence[str], wanted: Sequence[str], fill: ArrayLike = 0) -> np.ndarray:
    """The `wanted` columns of values whose last axis has those `names`. A column that they lack gets the fill."""
    if list(names) == list(wanted):
        return values
    columns = pd.Index(names).get_indexer(pd.Index(wanted))
    return np.where(columns < 0, fill, values[..., columns])


def only_columns(frame: pd.DataFrame, names: Collection[str]) -> pd.DataFrame:
    """The frame's columns that are among the names. If they all are, it is not copied."""
    is_kept = frame.columns.isin(names)
    return frame if is_kept.all() else frame.loc[:, is_kept]


def _as_floats(data: Any, what: str) -> Array:
    if isinstance(data, pd.DataFrame):
        for position, (label, kind) in enumerate(data.dtypes.items()):
            if kind.kind not in "fiub" and not _holds_numbers(data.iloc[:, position]):
                raise DataError(
                    f"The column {label!r} of the {what} is not numeric. Give one column for each series, "
                    "with the periods in the index. For a long table, use reconcile_table()."
                )
    try:
        if isinstance(data, pd.DataFrame | pd.Series):
            return data.to_numpy(dtype=float, na_value=np.nan)
        if np.iscomplexobj(data):
            raise TypeError("some are complex")
        return np.ma.filled(data.astype(float), np.nan) if np.ma.isMaskedArray(data) else np.asarray(data, dtype=float)
    except (TypeError, ValueError) as error:
        raise DataError(f"The {what} must be real numbers, in rows of equal length ({error}).") from None


def _holds_numbers(column: "pd.Series[Any]") -> bool:
    return pd.api.types.infer_dtype(column) in (
        "floating",
        "integer",
        "mixed-integer-float",
        "decimal",
        "empty",
    )


def _positions(labels: list[str], names: Sequence[str], what: str) -> list[int]:
    position = {label: i for i, label in enumerate(labels)}
    known = set(names)
    missing = [repr(name) for name in names if name not in position]
    unknown = [repr(label) for label in labels if label not in known]
    if missing or unknown:
        faults = {"lack the series": missing, "have the unknown series": unknown}
        problems = [f"{fault} {listing(series)}" for fault, series in faults.items() if series]
        raise DataError(f"The {what} {' and '.join(problems)}. Data frames are matched by label.")
    return [position[name] for name in names]


def _require_finite(table: Table, what: str, names: Sequence[str] | None, gaps: bool) -> None:
    bad = np.isinf(table.values) if gaps else ~np.isfinite(table.values)
    if bad.any():
        row, column = (int(i) for i in np.unravel_index(np.argmax(bad), bad.shape))
        kind = "a missing value (NaN)" if np.isnan(table.values[row, column]) else "an infinite value"
        series = f"column {column}" if names is None else f"series {names[column]!r}"
        raise DataError(
            f"The {what} have {kind} for {series} in {table.period(row)} (values that are not finite: "
            f"{bad.sum():,}). Replace them, or leave those periods out."
        )

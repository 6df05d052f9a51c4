"""Past forecasts, whose columns know which series they forecast and which model made them."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..arrays import Array, Indices, Mask, Table
from ..solvers.numerics.maps import columns_of

_BLOCK = 256  # columns to match at once
_COMPARED_PERIODS = 60
_FARTHEST = 4  # a forecast's mean squared error, in variances of its series. The naive one's is at most that
_LEAST_VARIANCE = 1e-6  # beside the series' mean variance, so that a constant series can have forecasts too


def column_name(series: str, model: str) -> str:
    """The label of one model's forecasts of a series, where they stand beside the series' own column."""
    return f"{series} [{model}]"


@dataclass(frozen=True, eq=False, kw_only=True)
class Forecasts(Table):
    """The forecasts of one horizon, periods × k inputs."""

    series: Indices  # for each column, its series' position in the hierarchy, or −1 if its label names none
    models: list[str]  # for each column, the model that its label names, or ""

    @classmethod
    def of(cls, table: Table, names: list[str]) -> "Forecasts":
        """Columns without labels are the series, if they are as many. Otherwise nothing is known of them."""
        k = table.values.shape[1]
        if table.columns is None and k != len(names):
            return cls(table.values, list(map(str, range(k))), table.index, series=np.full(k, -1), models=[""] * k)
        columns = table.columns or names
        models = [""] * k
        if columns == names:  # looking up every name would add a sixth to a large diagonal MinT
            return cls(table.values, columns, table.index, series=np.arange(k), models=models)
        position = {name: i for i, name in enumerate(names)}
        series = np.array([position.get(column, -1) for column in columns], np.intp)
        for j in np.flatnonzero(series < 0):
            name, _, model = columns[j].removesuffix("]").rpartition(" [")
            if name in position and columns[j] == column_name(name, model):
                series[j] = position[name]
                models[j] = model
        return cls(table.values, columns, table.index, series=series, models=models)

    @property
    def inputs(self) -> list[str]:
        return list(self.columns or [])

    @property
    def is_by_model(self) -> bool:
        """Whether every column is a named model's forecast of a series."""
        return all(self.models)

    @property
    def own_series(self) -> Indices:
        """Each column's series. Where a series has a column of its own, the named models' beside it get −1."""
        if self.is_by_model or not any(self.models):
            return self.series
        return np.where(np.array(self.models, dtype=object) == "", self.series, -1)

    @classmethod
    def named(cls, inputs: list[str], names: list[str]) -> "Forecasts":
        """What the labels alone say of each column, as a table without periods."""
        return cls.of(Table(np.zeros((0, len(inputs))), inputs), names)


def series_names(columns: Iterable[str], names: list[str]) -> list[str]:
    """For each column, its series' name, or else its own."""
    inputs = list(columns)
    return [own if i < 0 else names[i] for own, i in zip(inputs, Forecasts.named(inputs, names).series, strict=True)]


def membership(series: Indices, n_series: int) -> sparse.csr_array:
    """The k × m matrix with a 1 at each column's series."""
    columns = np.flatnonzero(series >= 0)
    return sparse.csr_array((np.ones(len(columns)), (columns, series[columns])), (len(series), n_series))


def averaging(series: Indices, n_series: int) -> sparse.csr_array:
    """The k × m matrix that takes the mean of each series' columns."""
    ones = membership(series, n_series)
    return sparse.csr_array(ones * (1 / np.maximum(ones.sum(axis=0), 1)))


def mean_by_series(values: Array, series: Indices, n_series: int) -> Array:
    """The mean of each series' columns in each row, without the gaps. It is NaN where there is no value."""
    ones = membership(series, n_series)
    counts = ~np.isnan(values) @ ones
    return np.nan_to_num(values) @ ones / np.where(counts > 0, counts, np.nan)


def median_by_series(values: Array, series: Indices, n_series: int) -> Array:
    """The same with the median."""
    if np.array_equal(series, np.arange(n_series)):
        return values
    columns = np.argsort(series, kind="stable")[np.sum(series < 0) :]
    own_series = series[columns]
    places = np.arange(len(columns)) - np.searchsorted(own_series, own_series)
    grid = np.full((len(values), n_series, places.max(initial=0) + 1), np.nan)
    grid[:, own_series, places] = values[:, columns]
    grid.sort(axis=2)
    counts = np.sum(~np.isnan(grid), axis=2, keepdims=True)
    middle = np.take_along_axis(grid, (counts - 1) // 2, axis=2) + np.take_along_axis(grid, counts // 2, axis=2)
    return middle[..., 0] / 2


def base_errors(X: Array, Y: Array, series: Indices) -> tuple[Array, Mask]:
    """Each column of X's errors as a forecast of its series in Y, and which columns are forecasts at all.

    A column whose series is unknown goes with the nearest. One that is near none, such as a price, has errors of zero.
    """
    series = with_nearest(X, Y, series)
    errors = columns_of(Y, series) - X
    errors[:, series < 0] = 0.0
    return errors, series >= 0


def with_nearest(X: Array, Y: Array, known: Indices) -> Indices:
    """Each column's series. One that is not `known` gets that whose actuals are nearest, if any are near."""
    unknown = np.flatnonzero(known < 0)
    if not len(unknown):
        return known
    complete = np.flatnonzero(~np.isnan(X.sum(axis=1) + Y.sum(axis=1)))[-_COMPARED_PERIODS:]
    if not len(complete):
        return known
    series = known.copy()
    actual = Y[complete]
    variances = actual.var(axis=0)
    variances = np.maximum(variances, _LEAST_VARIANCE * variances.mean())
    for start in range(0, len(unknown), _BLOCK):
        columns = unknown[start : start + _BLOCK]
        forecasts = X[np.ix_(complete, columns)]
        nearest = np.argmin(np.sum(actual**2, axis=0) - 2 * forecasts.T @ actual, axis=1)
        errors = np.mean((actual[:, nearest] - forecasts) ** 2, axis=0)
        series[columns] = np.where(errors <= _FARTHEST * variances[nearest], nearest, -1)
    return series

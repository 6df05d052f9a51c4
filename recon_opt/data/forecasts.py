"""Past forecasts, whose columns know which series they forecast and which model made them."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Indices, Mask, Table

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
    def own_series(self) -> Indices:
        """Each column's series, with −1 for a named model's column too, so that no series is there twice."""
        return np.where(np.array(self.models, dtype=object) == "", self.series, -1)


def base_errors(X: Array, Y: Array, series: Indices) -> tuple[Array, Mask]:
    """Each column of X's errors as a forecast of its series in Y, and which columns are forecasts at all.

    A column whose series is unknown goes with the nearest. One that is near none, such as a price, has errors of zero.
    """
    series = _with_nearest(X, Y, series)
    errors = Y[:, series]
    errors -= X
    errors[:, series < 0] = 0.0
    return errors, series >= 0


def _with_nearest(X: Array, Y: Array, known: Indices) -> Indices:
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

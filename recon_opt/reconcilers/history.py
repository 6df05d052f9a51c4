"""Check the history that a reconciler is fitted on."""

from typing import Any

import numpy as np

from ..arrays import Table, as_table, labels_of, same_periods
from ..errors import DataError
from ..hierarchy import Hierarchy
from ..hierarchy.actuals import coherent_actuals


def checked_actuals(hierarchy: Hierarchy, actual: Any) -> Table:
    """All m series, coherent. Aggregates that a data frame leaves out are summed from its bottom series."""
    labels, names = labels_of(actual), hierarchy.names
    if labels is None:
        table = as_table(actual, "actuals", names)
    else:
        wanted = np.isin(names, labels)
        wanted[hierarchy.bottom] = True
        given = as_table(actual, "actuals", [names[i] for i in np.flatnonzero(wanted)])
        values = np.zeros((len(given.values), len(names)))
        values[:, wanted] = given.values
        values[:, ~wanted] = values[:, hierarchy.bottom] @ hierarchy.S[~wanted].T
        table = Table(values, names, given.index)
    return Table(coherent_actuals(hierarchy, table), names, table.index)


def checked_history(
    hierarchy: Hierarchy, actual: Any, fitted: Any, method: str, any_regressors: bool, alternative: str = ""
) -> tuple[Table, Table]:
    """The actuals and fitted values, row for row."""
    if actual is None or fitted is None:
        raise DataError(
            f"{method} learns from past forecasts, but got no {'actuals' if actual is None else 'fitted values'}. "
            f"Supply the actuals with in-sample fitted values or backtest forecasts of the same periods{alternative}."
        )
    labels = labels_of(fitted)
    one_per_series = np.shape(fitted)[-1:] == (hierarchy.n_series,) if isinstance(fitted, np.ndarray) else False
    if labels is not None:
        one_per_series = set(labels) == set(hierarchy.names)
    names = hierarchy.names if one_per_series or not any_regressors else None
    actuals, forecasts = same_periods(checked_actuals(hierarchy, actual), as_table(fitted, "fitted values", names))
    if len(actuals.values) < 2:
        raise DataError(f"The history is too short: {method} needs at least 2 periods, and got 1.")
    return actuals, forecasts

"""A history without its outliers, and the warnings that a doubtful history deserves."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..errors import OutlierWarning, UnusualForecastWarning, listing, warn
from .forecasts import with_nearest
from .history import History
from .outliers import Outliers

_ANY_METHOD = "This method"
_OTHER_SCALE = 3  # the least factor between the sizes of fitted values and their actuals that shows one
_COMPARED_PERIODS = 24


def outliers_in(history: History, only_decisive: bool = False) -> Outliers:
    """The history needs both actuals and fitted values. The decisive ones are much quicker to find."""
    if Outliers in history.learnt:
        return history.learnt[Outliers].decisive if only_decisive else history.learnt[Outliers]
    key = (Outliers, "decisive") if only_decisive else Outliers
    if key not in history.learnt:
        forecasts = history.forecasts(_ANY_METHOD)
        Y = history.actuals.values
        series = with_nearest(forecasts.values, Y, forecasts.series)
        history.learnt[key] = Outliers.of(history.hierarchy, Y, forecasts.values, series, only_decisive)
    return history.learnt[key]


def screened(history: History, only_decisive: bool = False) -> History:
    """The history with a stand-in for each outlier. Residuals alone cannot tell an outlier from a real error."""
    if history.actual is None or history.fitted is None:
        return history
    outliers = outliers_in(history, only_decisive)
    if not outliers:
        return history
    forecasts = history.forecasts(_ANY_METHOD)
    Y, X = outliers.replaced(history.hierarchy, history.actuals.values, forecasts.values)
    return history.restated(replace(history.actuals, values=Y), replace(forecasts, values=X))


def outlier_table(history: History, outliers: Outliers | None) -> pd.DataFrame:
    """A row for each outlier, the most influential first."""
    rows = []
    if outliers:
        kinds = {
            "actual": (outliers.spikes, history.hierarchy.names),
            "fitted value": (outliers.wild, history.forecasts(_ANY_METHOD).inputs),
        }
        index = history.actuals.index
        for kind, (cells, names) in kinds.items():
            for period, column, value, stand_in, size in zip(*cells, strict=True):
                rows.append((size, names[column], period if index is None else index[period], kind, value, stand_in))
    rows.sort(key=lambda row: -row[0])
    return pd.DataFrame([row[1:] for row in rows], columns=["series", "period", "kind", "value", "replaced_by"])


def warn_of_history(history: History, method: str, is_robust: bool) -> None:
    """Warn of outliers that decide a fit unless they are set aside, and of fitted values on another scale."""
    if decisive := outliers_in(history, only_decisive=True):
        table = outlier_table(history, decisive)
        where = "row" if history.actuals.index is None else "period"
        found = (
            f"the {kind} {value:.6g} of {series!r} in {where} {str(period).removesuffix(' 00:00:00')}"
            for series, period, kind, value, _ in table.itertuples(index=False)
        )
        outliers = listing(found, len(table))
        if is_robust:
            message = f"{method} set aside outliers that would have decided its fit: {outliers}."
        else:
            message = (
                f"Outliers are likely to decide the fit of {method}: {outliers}. Correct them, or leave their periods "
                "out, or use `Auto()`, which sets them aside."
            )
        warn(message, OutlierWarning)
    _warn_of_scale(history)


def _warn_of_scale(history: History) -> None:
    """Such fitted values are far larger or smaller than their actuals, and err by far more than those vary."""
    forecasts = history.forecasts(_ANY_METHOD)
    columns = np.flatnonzero(forecasts.series >= 0)
    X = forecasts.values[-_COMPARED_PERIODS:, columns]
    Y = history.actuals.values[-_COMPARED_PERIODS:, forecasts.series[columns]]
    is_off = (np.abs(X) > _OTHER_SCALE * np.abs(Y)) | (np.abs(Y) > _OTHER_SCALE * np.abs(X))
    counts = np.sum(~np.isnan(X + Y), axis=0)
    doubtful = np.flatnonzero((counts > 2) & (np.sum(is_off & (Y != 0), axis=0) > 0.9 * counts))
    if not len(doubtful):
        return
    X = X[:, doubtful]
    Y = Y[:, doubtful]
    is_other = np.nanmean((Y - X) ** 2, axis=0) > 2 * np.nanvar(Y, axis=0)
    if is_other.any():
        first = np.argmax(is_other)
        names = [repr(forecasts.inputs[column]) for column in columns[doubtful[is_other]]]
        warn(
            f"The fitted values of {listing(names)} seem to be on another scale than the actuals: about "
            f"{np.nanmedian(X[:, first]):.4g} against {np.nanmedian(Y[:, first]):.4g} for {names[0]}. If they are "
            "logarithms, or in other units such as thousands, convert them. As they are, they mislead the fit.",
            UnusualForecastWarning,
        )

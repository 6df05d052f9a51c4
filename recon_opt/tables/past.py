"""The history and the past forecasts that one model knew at one cutoff."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..errors import DataError, UnusedHistoryWarning, listing, warn
from ..hierarchy.parts import bottom_names
from ..hierarchy.totals.labels import folded
from .cutoffs import known_entries, up_to
from .located import Located
from .panel import Model

_COMPARED_PERIODS = 24


class Past(NamedTuple):
    actual: pd.DataFrame | None
    fitted: pd.DataFrame | None = None
    multi_step: dict[int, pd.DataFrame] | None = None


def fitted_model(tables: Mapping[str, Located], name: str) -> tuple[Model | None, str]:
    """Or why there is none. Names must match, but for a lone model and a lone column without "y" beside it."""
    if "fitted" not in tables:
        return None, ""
    panel = tables["fitted"].panel
    forecasts = tables["forecasts"].panel
    models = panel.models
    are_named = panel.roles.actual or ("model" in panel.roles.groups and "model" in forecasts.roles.groups)
    if len(models) == len(forecasts.models) == 1 and not (are_named and panel.roles.values != [".fitted"]):
        return models[0], ""
    same = [model for model in models if model.name == name] or [
        each for each in models if folded(each.name) == folded(name)
    ]
    if len(same) == 1:
        return same[0], ""
    names = listing(model.name for model in models)
    return None, f"{panel.cells.source} has no fitted values for the model {name!r}, only for {names}."


def past_of(
    tables: Mapping[str, Located], whole: pd.DataFrame | None, model: Model | None, cutoff: Any, first: Any
) -> Past:
    """`whole` is the history, `model` the fitted values, and `first` the first period that is forecast."""
    actual = whole
    if actual is not None and cutoff is not None:
        actual = actual[up_to(actual.index, cutoff)]
    elif actual is not None and isinstance(actual.index, pd.DatetimeIndex) and isinstance(first, pd.Timestamp):
        actual = actual[actual.index < first] if actual.index[0] < first <= actual.index[-1] else actual
    without_fitted = Past(None if actual is None or actual.empty else actual)
    if model is None:
        return without_fitted
    table = tables["fitted"]
    entries, by_horizon = known_entries(table.panel, model, cutoff)
    if entries is not None and not len(entries):
        return without_fitted
    fitted = table.frame(model.column, entries)
    if actual is None or whole is None:
        return Past(None, fitted)
    if len(extra := fitted.index.difference(whole.index)):
        times = table.panel.times
        raise DataError(
            f"{table.source} has periods that {tables.get('history', table).source} lacks: "
            f"{listing(times.typed[i] for i in times.index.get_indexer(extra))}. "
            "Each fitted value needs its actual; check that the two files are the right ones."
        )
    if not (is_known := fitted.index.isin(actual.index)).all():
        fitted = fitted[is_known]
    if cutoff is None and len(unused := actual.index.difference(fitted.index)):
        warn(
            f"{table.source} has no values for {listing(unused.astype(str))}, so a method that needs them learns "
            f"from the other {len(fitted)} periods of the history.",
            UnusedHistoryWarning,
        )
    if not len(fitted):
        return Past(actual)
    frames = [table.frame(model.column, each).reindex(fitted.index) for each in by_horizon]
    return Past(actual, fitted, dict(enumerate(frames, start=1)) or None)


def are_the_actuals(past: Past, tables: Mapping[str, Located]) -> bool:
    """Whether the fitted values only repeat actuals that vary, and so say nothing of the errors."""
    if past.actual is None or past.fitted is None:
        return False
    hierarchy = tables["fitted"].hierarchy
    fitted = past.fitted.to_numpy()[-_COMPARED_PERIODS:]
    names = bottom_names(hierarchy)
    actual = past.actual.loc[past.fitted.index[-_COMPARED_PERIODS:], names].to_numpy() @ hierarchy.S.T
    return bool(np.allclose(fitted, actual, rtol=1e-12, atol=0) and np.ptp(actual, axis=0).any())

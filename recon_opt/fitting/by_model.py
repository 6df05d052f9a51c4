"""Read base forecasts that may come by model, and say how much each model counts in a plan."""

from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Array, Table, as_table, labels_of
from ..data.forecasts import Forecasts
from ..data.sources import forecasts_side_by_side, is_by_model
from ..errors import DataError, listing
from .fitted_map import Fit

_SMALL_RISE = 1e-3


def table_by_model(fit: Fit, base: Any) -> Table | None:
    """The named models' columns, if the forecasts are by model. Any means beside them are left out."""
    names = fit.hierarchy.names
    base = forecasts_side_by_side(base, names)
    labels = labels_of(base)
    if not labels or not any(label.endswith("]") for label in labels):
        return None
    columns = Forecasts.named(labels, names)
    is_named = np.array(columns.models, dtype=object) != ""
    is_beside_means = is_named.any() and (columns.series >= 0).all() and set(labels) != set(fit.inputs)
    if not (is_named.all() or is_beside_means):
        return None
    table = as_table(base, "base forecasts", None, gaps=True)
    return Table(table.values[:, is_named], np.array(labels, dtype=object)[is_named].tolist(), table.index)


def table_of_inputs(fit: Fit, base: Any, what: str) -> Table:
    """The base forecasts in the columns that the fit takes."""
    if by_model := table_by_model(fit, base):
        return as_table(by_model, what, fit.inputs)
    if fit.inputs[0].endswith("]") and np.shape(base)[-1:] != (len(fit.inputs),):
        columns = Forecasts.named(fit.inputs, fit.hierarchy.names)
        if columns.is_by_model:
            models = listing(map(repr, dict.fromkeys(columns.models)))
            raise DataError(f"This was fitted on the models {models}. Give the {what} as a dict with those keys.")
    return as_table(base, what, fit.inputs)


def template_of(base: Any) -> Any:
    """The table whose kind the results take. Of several models', it is the first that has labels, or else the first."""
    return max(base.values(), key=lambda table: labels_of(table) is not None) if is_by_model(base) else base


def shares_of_plan(fit: Fit, base: Array) -> "pd.Series[float]":
    """Each model's share of the change in all series and periods, if every base forecast rose by the same factor."""
    codes, models = pd.factorize(np.array(Forecasts.named(fit.inputs, fit.hierarchy.names).models, dtype=object))
    is_of_model = codes == np.arange(len(models))[:, None]
    parts = np.zeros(len(models))
    for fitted_map, row in zip(fit.step_maps(len(base)), base, strict=True):
        changes = fitted_map.response(row, _SMALL_RISE * row * is_of_model)
        parts += changes @ np.sign(changes.sum(axis=0))
    return pd.Series(parts / (parts.sum() or 1.0), [model or "base" for model in models])

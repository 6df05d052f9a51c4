"""Give a saved model the forecasts of a later month, which may be of other series than it was fitted on."""

from dataclasses import replace

import pandas as pd

from ..data.forecasts import Forecasts
from ..errors import DataError, ReadingWarning, listing, warn
from ..fitting.composition import on_inputs
from ..fitting.fitted_map import Fit
from ..hierarchy import Hierarchy
from ..reconcilers.base.loaded import Loaded
from .turnover import Turnover


def loaded_on_given(model: Loaded, hierarchy: Hierarchy, base: pd.DataFrame) -> Loaded:
    """A saved model for these base forecasts. It cannot learn to do without a series that is still there."""
    fit: Fit = model._fitted  # noqa: SLF001
    given = list(base.columns)
    columns = Forecasts.named(given, hierarchy.names)
    models = [repr(name) for name in dict.fromkeys(Forecasts.named(fit.inputs, fit.hierarchy.names).models) if name]
    if models and not any(columns.models):
        raise DataError(f"The saved model combines {listing(models)}. Give the forecasts of those, with `combine`.")
    if set(hierarchy.names) != set(fit.hierarchy.names):
        turnover = Turnover(fit, hierarchy, base)
        changed = Loaded(model.description, turnover.fit())
        changed.assumptions = turnover.assumptions
        for line in changed.assumptions:
            warn(f"Taken as {line}. If a name is misspelt, correct it.", ReadingWarning)
        return changed
    if set(given) == set(fit.inputs) or len(given) > hierarchy.n_series or any(columns.models):
        return model
    columns = Forecasts.named(given, fit.hierarchy.names)
    advice = "Add them. Or fit it anew, without `load`"
    maps = tuple(on_inputs(each, given, "The saved model needs", advice) for each in fit.maps)
    like = pd.Index(fit.inputs).get_indexer(pd.Index(given))
    errors = fit.errors and fit.errors.with_inputs(like)
    precedent = fit.precedent and fit.precedent.with_inputs(like, columns.series)
    return Loaded(model.description, replace(fit, maps=maps, errors=errors, precedent=precedent))

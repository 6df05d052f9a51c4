"""Run any reconciler on the forecasts of only some series. A series without one has no weight."""

from dataclasses import dataclass, replace

import pandas as pd

from ..data.forecasts import Forecasts
from ..data.history import History
from ..errors import DataError, ReadingWarning, listing, warn
from ..fitting.composition import on_inputs
from ..fitting.fitted_map import Fit, FittedMap
from ..hierarchy import Hierarchy
from ..reconcilers.base.composite import Composite
from ..reconcilers.base.forecasting import require_learnt_forecasts
from ..reconcilers.base.loaded import Loaded
from ..reconcilers.base.parts import are_determining, map_on_given
from ..reconcilers.base.reconciler import Reconciler
from ..reconcilers.combination import Combination
from .turnover import Turnover


@dataclass(eq=False, repr=False)
class OnPart(Composite):
    """Runs a model on a part of the hierarchy. Its inputs are the series that have forecasts, and its outputs all m."""

    model: Reconciler
    given: list[str]

    any_regressors = True

    def learn(self, history: History) -> FittedMap:
        fitted_map = map_on_given(self.model, history, self.given)
        require_learnt_forecasts(self.model, Fit(history.hierarchy, (fitted_map,), by_horizon=False))
        return fitted_map

    def _members(self) -> dict[str, Reconciler]:
        return {"": self.model}

    def __repr__(self) -> str:
        return repr(self.model)


def on_given(model: Reconciler, hierarchy: Hierarchy, given: list[str]) -> Reconciler:
    """An unfitted model that takes forecasts of the `given` series, which are in the hierarchy's order."""
    if len(given) >= hierarchy.n_series or Forecasts.named(given, hierarchy.names).is_by_model:
        return model
    is_regression = model.any_regressors and not isinstance(model, Combination)
    if is_regression and not are_determining(hierarchy, pd.Index(hierarchy.names).isin(given)):
        return model
    return OnPart(model, given)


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

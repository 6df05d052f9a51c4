"""Run any reconciler on the forecasts of only some series. A series without one has no weight."""

from dataclasses import dataclass

import pandas as pd

from ..data.forecasts import Forecasts
from ..data.history import History
from ..fitting.fitted_map import Fit, FittedMap
from ..hierarchy import Hierarchy
from ..reconcilers.base.composite import Composite
from ..reconcilers.base.forecasting import require_learnt_forecasts
from ..reconcilers.base.parts import are_determining, map_on_given
from ..reconcilers.base.reconciler import Reconciler
from ..reconcilers.combination import Combination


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

"""Bottom series that have a forecast but no history.

The prior: each has errors like those of the series nearest to it in size, and independent of all others. Weighted
least squares settles its forecast. That comes off the aggregates, and the method reconciles the rest.

Auto treats a bottom series that has a history but no forecast in the same way. Its ridges would otherwise give that
series its old share, though it may have ended.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from ..arrays import Array, Indices, by_name
from ..data.forecasts import Forecasts, averaging, series_names
from ..data.history import History
from ..errors import DataError, ShortHistoryError, only_convergence_warnings
from ..fitting.fitted_map import FittedMap
from ..hierarchy import Hierarchy
from ..hierarchy.parts import bottom_names, without_bottom
from ..reconcilers.base.composite import map_of_member
from ..reconcilers.base.parts import are_determining, columns_in, history_of
from ..reconcilers.base.reconciler import Reconciler
from ..reconcilers.mint import MinT
from ..solvers.numerics.maps import LinearMap, Product, Sparse, Sum
from .given import OnPart, on_given


class WithPrior(NamedTuple):
    """A past in which the new series were zero, and were forecast with the prior's errors."""

    actual: pd.DataFrame
    fitted: pd.DataFrame | None
    multi_step: dict[int, pd.DataFrame] | None


def with_prior(
    history: History, new: list[str], base: pd.DataFrame, multi_step: dict[int, pd.DataFrame] | None
) -> WithPrior:
    """Complete the past of the new series from the prior. `history` holds data frames."""
    assert isinstance(history.actual, pd.DataFrame)
    hierarchy = history.hierarchy
    actual = history.actual.assign(**dict.fromkeys(new, 0.0))
    if not isinstance(history.fitted, pd.DataFrame):
        return WithPrior(actual, None, None)
    whole = replace(history, actual=actual).actuals.frame()
    columns = Forecasts.named(list(base.columns), hierarchy.names)
    is_tried = np.isin(columns.models, Forecasts.named(list(history.fitted.columns), hierarchy.names).models)
    established = columns_in(without_bottom(hierarchy, _is_new(hierarchy, new)), base)
    unseen = base.columns[is_tried].difference([] if established is None else established.columns, sort=False)
    known = history.fitted.columns[history.fitted.notna().any()].difference(unseen, sort=False)
    if not len(known):
        return WithPrior(actual, history.fitted, multi_step)
    sizes = base.abs().mean()
    nearest = [(sizes[known] - sizes[name]).abs().idxmin() for name in unseen]

    def completed(fitted: pd.DataFrame) -> pd.DataFrame:
        errors = whole.loc[fitted.index, series_names(nearest, hierarchy.names)].to_numpy() - fitted[nearest].to_numpy()
        prior = {name: -shuffled(errors[:, i], seed=i) for i, name in enumerate(unseen)}
        return fitted.assign(**prior)

    later = multi_step and {lead: completed(table) for lead, table in multi_step.items()}
    return WithPrior(actual, completed(history.fitted), later or None)


def shuffled(errors: Array, seed: int) -> Array:
    """Shuffling keeps their sizes and their gaps, and none of their ties to other series."""
    result = errors.copy()
    is_known = ~np.isnan(errors)
    result[is_known] = np.random.default_rng(seed).permutation(errors[is_known])
    return result


def _is_new(hierarchy: Hierarchy, new: list[str]) -> np.ndarray:
    return pd.Index(hierarchy.names)[hierarchy.bottom].isin(new)


def derived_series(hierarchy: Hierarchy, given: list[str], new: list[str]) -> list[str]:
    """The bottom series that have no forecast, if the others' give them all, and some established ones have theirs."""
    is_given = pd.Index(hierarchy.names).isin(given)
    is_derived = ~is_given[hierarchy.bottom]
    if not is_derived.any() or len(given) > is_given.sum() or (is_derived | _is_new(hierarchy, new)).all():
        return []
    return bottom_names(hierarchy, is_derived) if are_determining(hierarchy, is_given) else []


def with_newcomers(model: Reconciler, hierarchy: Hierarchy, given: list[str], new: list[str]) -> Reconciler:
    """An unfitted model for the forecasts of the `given` series, which settles any `new` ones apart."""
    if not new:
        return on_given(model, hierarchy, given)
    is_new = _is_new(hierarchy, new)
    if is_new.all():
        raise DataError("No series of the forecasts has a history. Check that the tables spell their keys alike.")
    established = without_bottom(hierarchy, is_new)
    own_given = pd.Index(given)[Forecasts.named(given, established.names).series >= 0].tolist()
    return _WithNewcomers(on_given(model, established, own_given), given, established, np.flatnonzero(is_new))


@dataclass(eq=False, repr=False)
class _WithNewcomers(OnPart):
    established: Hierarchy
    new: Indices  # among the bottom series

    def learn(self, history: History) -> FittedMap:
        hierarchy = history.hierarchy
        own = map_of_member(self.model, history_of(self.established, self._without_their_sales(history)))
        names = pd.Index(hierarchy.names)
        inputs = pd.Index(own.inputs)
        of_new = self._forecasts_of_new(history)
        in_each_series = sparse.csr_array(hierarchy.S[:, self.new].T)
        columns = pd.Index(self.given).get_indexer(inputs)
        taken_off = Product(of_new, Sparse(in_each_series[:, Forecasts.named(own.inputs, hierarchy.names).series]))
        without_new = Sum((Sparse.selecting(columns, len(self.given)), taken_off), np.array([1.0, -1.0]))
        to_whole = Sparse(
            sparse.eye_array(len(names), format="csr")[names.get_indexer(pd.Index(self.established.names))]
        )
        rest = Product(Product(without_new, own.linear), to_whole)
        used = np.zeros(len(inputs), np.intp) if own.periods_used is None else own.periods_used
        return replace(
            own,
            linear=Sum((rest, Product(of_new, Sparse(in_each_series))), np.ones(2)),
            inputs=self.given,
            input_centre=0.0,
            output_centre=to_whole.apply(own.intercept),
            drift=None if own.drift is None else to_whole.apply(own.drift),
            periods_used=by_name(used, own.inputs, self.given),
            metric=None,
            errors=None,
            members=(),
        )

    def _without_their_sales(self, history: History) -> History:
        """Take them off the actuals and the past forecasts alike, which keeps every past error. A new one has none."""
        hierarchy = history.hierarchy
        sales = np.nan_to_num(history.actuals.values[:, hierarchy.bottom[self.new]])
        if history.fitted is None or not sales.any():
            return history
        if self not in history.learnt:
            shares = sales @ hierarchy.S[:, self.new].T
            past = history.forecasts(repr(self))
            actuals = replace(history.actuals, values=history.actuals.values - shares)
            past = replace(past, values=past.values - shares[:, past.series])
            one_step = history.one_step and self._without_their_sales(history.one_step)
            history.learnt[self] = history.restated(actuals, past, one_step=one_step)
        return history.learnt[self]

    def _forecasts_of_new(self, history: History) -> LinearMap:
        """The map from the inputs to the new series. A method that weighs no errors keeps their base forecasts."""
        hierarchy = history.hierarchy
        series = hierarchy.bottom[self.new]
        given = Forecasts.named(self.given, hierarchy.names).own_series
        if self.needs_fitted and are_determining(hierarchy, given[given >= 0]):
            with only_convergence_warnings(), suppress(ShortHistoryError):
                weighted = on_given(MinT("wls_var", robust=self._is_robust), hierarchy, self.given).map_for(history)
                return Product(weighted.linear, Sparse.selecting(series, hierarchy.n_series))
        return Sparse(averaging(given, hierarchy.n_series)[:, series])

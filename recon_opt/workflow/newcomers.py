"""Bottom series that have a forecast but no history.

The prior: each has errors like those of the series nearest to it in size, and independent of all others. Weighted
least squares settles its forecast. That comes off the aggregates, and the method reconciles the rest.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from ..arrays import Array, Indices, by_name
from ..data.history import History
from ..errors import DataError, ShortHistoryError, only_convergence_warnings
from ..fitting.fitted_map import FittedMap
from ..hierarchy import Hierarchy
from ..hierarchy.parts import determining_rows, without_bottom
from ..reconcilers.base.composite import map_of_member
from ..reconcilers.base.reconciler import Reconciler
from ..reconcilers.mint import MinT
from ..solvers.numerics.maps import LinearMap, Product, Sparse, Sum
from .given import OnPart, history_of, on_given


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
    unseen = base.columns.difference(without_bottom(hierarchy, _is_new(hierarchy, new)).names, sort=False)
    known = history.fitted.columns[history.fitted.notna().any()].difference(unseen, sort=False)
    if not len(known):
        return WithPrior(actual, history.fitted, multi_step)
    sizes = base.abs().mean()
    nearest = [(sizes[known] - sizes[name]).abs().idxmin() for name in unseen]

    def completed(fitted: pd.DataFrame) -> pd.DataFrame:
        errors = (whole.loc[fitted.index, nearest] - fitted[nearest]).to_numpy()
        prior = {name: -_shuffled(errors[:, i], seed=i) for i, name in enumerate(unseen)}
        return fitted.assign(**prior)

    later = multi_step and {lead: completed(table) for lead, table in multi_step.items()}
    return WithPrior(actual, completed(history.fitted), later or None)


def _shuffled(errors: Array, seed: int) -> Array:
    """Shuffling keeps their sizes and their gaps, and none of their ties to other series."""
    shuffled = errors.copy()
    is_known = ~np.isnan(errors)
    shuffled[is_known] = np.random.default_rng(seed).permutation(errors[is_known])
    return shuffled


def _is_new(hierarchy: Hierarchy, new: list[str]) -> np.ndarray:
    return pd.Index(hierarchy.names)[hierarchy.bottom].isin(new)


def with_newcomers(model: Reconciler, hierarchy: Hierarchy, given: list[str], new: list[str]) -> Reconciler:
    is_new = _is_new(hierarchy, new)
    if is_new.all():
        raise DataError("No series of the forecasts has a history. Check that the tables spell their keys alike.")
    established = without_bottom(hierarchy, is_new)
    own_given = pd.Index(given).intersection(established.names, sort=False).tolist()
    return _WithNewcomers(on_given(model, established, own_given), given, established, np.flatnonzero(is_new))


@dataclass(eq=False, repr=False)
class _WithNewcomers(OnPart):
    established: Hierarchy
    new: Indices  # among the bottom series

    def learn(self, history: History) -> FittedMap:
        hierarchy = history.hierarchy
        own = map_of_member(self.model, history_of(self.established, history))
        names = pd.Index(hierarchy.names)
        inputs = pd.Index(own.inputs)
        of_new = self._forecasts_of_new(history)
        in_each_series = sparse.csr_array(hierarchy.S[:, self.new].T)
        columns = pd.Index(self.given).get_indexer(inputs)
        taken_off = Product(of_new, Sparse(in_each_series[:, names.get_indexer(inputs)]))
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

    def _forecasts_of_new(self, history: History) -> LinearMap:
        """The map from the inputs to the new series. A method that weighs no errors keeps their base forecasts."""
        hierarchy = history.hierarchy
        series = hierarchy.bottom[self.new]
        if self.needs_fitted and (determining_rows(hierarchy, pd.Index(hierarchy.names).isin(self.given)) >= 0).all():
            with only_convergence_warnings(), suppress(ShortHistoryError):
                weighted = on_given(MinT("wls_var"), hierarchy, self.given).map_for(history)
                return Product(weighted.linear, Sparse.selecting(series, hierarchy.n_series))
        return Sparse.selecting(pd.Index(self.given).get_indexer(pd.Index(hierarchy.names)[series]), len(self.given))

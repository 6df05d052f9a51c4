"""Apply a saved model after products have come and gone. It cannot learn again, so its map is fed what it expects.

A new product is settled by weighted least squares, with the errors of the product nearest in size, and comes off the
aggregates. One that has gone is put back at its usual share of the forecasts. Both are then undone in the result, and
what the map would have changed in a gone product is shared by the variances. For MinT with a diagonal W, that is
exactly a new fit with those variances.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from ..arrays import Array, Indices, Mask, by_name
from ..data.forecasts import Forecasts, averaging
from ..errors import DataError, listing
from ..fitting.composition import after, selection_matrix
from ..fitting.fitted_map import Fit, FittedMap
from ..fitting.past_errors import PastErrors
from ..fitting.precedent import Precedent
from ..hierarchy import Hierarchy
from ..hierarchy.parts import bottom_names
from ..solvers import Covariance, MinTrace
from ..solvers.mint.projection import factorise
from ..solvers.numerics.maps import LinearMap, Product, Sparse, Sum
from ..solvers.problems.covariance import diagonal_of
from .newcomers import shuffled

_ANEW = "Fit it anew, without `load`."


class Turnover:
    """From the saved `fit` to one for the `hierarchy`, whose forecasts are the columns of `base`."""

    def __init__(self, fit: Fit, hierarchy: Hierarchy, base: pd.DataFrame) -> None:
        self._fit = fit
        self._hierarchy = hierarchy
        self._old_inputs = Forecasts.named(fit.inputs, fit.hierarchy.names)
        is_known_model = np.isin(Forecasts.named(list(base.columns), hierarchy.names).models, self._old_inputs.models)
        self._base = base.loc[:, is_known_model]
        self._inputs = Forecasts.named(list(self._base.columns), hierarchy.names)
        self._old_series = pd.Index(fit.hierarchy.names).get_indexer(pd.Index(hierarchy.names))
        self._is_new: Mask = self._old_series[hierarchy.bottom] < 0
        self._is_gone: Mask = ~pd.Index(bottom_names(fit.hierarchy)).isin(hierarchy.names)

    @property
    def assumptions(self) -> list[str]:
        lines = []
        if new := bottom_names(self._hierarchy, self._is_new):
            alike = [self._fit.hierarchy.names[i] for i in self._alike[self._hierarchy.bottom[self._is_new]]]
            pairs = listing(
                [f"{name!r} (errors like those of {like!r})" for name, like in zip(new, alike, strict=True)]
            )
            lines.append(f"new since the model was saved: {pairs}")
        if gone := bottom_names(self._fit.hierarchy, self._is_gone):
            lines.append(f"ended, and no longer in the aggregates' forecasts: {listing(list(map(repr, gone)))}")
        return lines

    def fit(self) -> Fit:
        self._require_same_sums()
        self._require_forecasts()
        old = self._fit
        errors = old.errors and self._errors(old.errors)
        precedent = old.precedent and self._precedent(old.precedent)
        maps = tuple(map(self._map, old.maps))
        return replace(old, hierarchy=self._hierarchy, maps=maps, errors=errors, precedent=precedent)

    def _require_same_sums(self) -> None:
        old = self._fit.hierarchy
        names = self._hierarchy.names
        if self._is_new.all():
            raise DataError(f"The saved model is for other series: it lacks {listing(map(repr, names))}. {_ANEW}")
        places = pd.Index(bottom_names(old)).get_indexer(pd.Index(bottom_names(self._hierarchy, ~self._is_new)))
        before = self._from_old.T @ old.S[:, places]
        has_changed = abs(self._hierarchy.S[:, ~self._is_new] - before).sum(axis=1) > 0
        has_changed[self._hierarchy.bottom[~self._is_new][places < 0]] = True
        if has_changed.any():
            changed = listing([repr(names[i]) for i in np.flatnonzero(has_changed)])
            raise DataError(f"The saved model has other parts for {changed}, or lacks them. {_ANEW}")

    def _require_forecasts(self) -> None:
        old = self._fit
        used = old.used_inputs()
        is_needed = (self._new_series_of_old_inputs[used] >= 0) | (self._old_inputs.series[used] < 0)
        absent = pd.Index(old.inputs)[used[is_needed]].difference(pd.Index(self._inputs.inputs), sort=False).tolist()
        new = self._hierarchy.bottom[self._is_new]
        absent += [self._hierarchy.names[i] for i in np.setdiff1d(new, self._inputs.series)]
        if absent:
            raise DataError(
                f"The saved model needs forecasts for {listing(list(map(repr, absent)))}, which have none. Add them. "
                "Or fit it anew, without `load`."
            )

    def _map(self, old: FittedMap) -> FittedMap:
        hierarchy = self._hierarchy
        variances = diagonal_of(self._fit.metric_of(old))[self._alike]
        read = self._old_inputs.series[old.linear.used_inputs()]
        read = np.flatnonzero(np.isin(self._old_series, read[read >= 0]))
        keeps_a_level = abs(hierarchy.S[read]).sum(axis=0).max() <= 1  # as bottom-up and top-down do
        of_new = self._of_new(None if keeps_a_level else variances)
        scale, usual = self._usual_of_gone(old)
        new_in_series = sparse.csr_array(hierarchy.S[:, self._is_new].T)

        to_inputs = selection_matrix(self._new_series_of_old_inputs, hierarchy.n_series)
        own_inputs = pd.Index(self._inputs.inputs).get_indexer(pd.Index(old.inputs))
        reader = _sum(
            Sparse(selection_matrix(own_inputs, len(self._inputs.inputs))),
            Product(of_new, Sparse(-new_in_series @ to_inputs)),
            Product(scale, Sparse(usual @ selection_matrix(self._old_inputs.series, usual.shape[1]))),
        )
        fed = after(reader, self._inputs.inputs, self._alike_inputs, old)
        undone = _sum(
            Product(fed.linear, Sparse(self._from_old)),
            Product(of_new, Sparse(new_in_series)),
            Product(scale, Sparse(-usual @ self._from_old)),
        )
        is_held = np.isin(np.arange(hierarchy.n_series), hierarchy.bottom[self._is_new])
        is_held[read] |= keeps_a_level
        projection = self._projection(np.where(is_held, 0.0, variances))

        def carried(offset: Array | float) -> Array:
            return projection.apply((offset + np.zeros(self._from_old.shape[0])) @ self._from_old)

        return replace(
            fed,
            linear=Product(undone, projection),
            output_centre=carried(fed.output_centre),
            drift=None if old.drift is None else carried(old.drift),
            metric=Covariance.diagonal(variances),
        )

    def _of_new(self, variances: Array | None) -> LinearMap:
        """From the inputs to the new products. Without variances, or some forecast, they keep their base forecasts."""
        hierarchy = self._hierarchy
        means = averaging(self._inputs.own_series, hierarchy.n_series)
        new = hierarchy.bottom[self._is_new]
        if variances is None or not len(new) or not means.sum(axis=0).all():
            return Sparse(means[:, new])
        return Product(Product(Sparse(means), self._projection(variances)), Sparse.selecting(new, hierarchy.n_series))

    def _usual_of_gone(self, old: FittedMap) -> tuple[LinearMap, sparse.csr_array]:
        """The map from the inputs to their size beside the usual; and the gone products' usual sum in each series."""
        before = self._fit.hierarchy
        levels = old.input_centre + np.zeros(len(old.inputs))
        if (precedent := self._fit.precedent) is not None and not levels.any():
            is_known = np.isfinite(precedent.low)
            levels[is_known] = (precedent.low[is_known] + precedent.high[is_known]) / 2
        of_gone = (levels @ averaging(self._old_inputs.own_series, before.n_series))[before.bottom] * self._is_gone
        usual = before.S @ of_gone
        series = self._old_inputs.series
        remaining = by_name(np.where(series >= 0, levels - usual[series], 0.0), old.inputs, self._inputs.inputs)
        weights = np.sign(remaining) / (np.abs(remaining).sum() or 1.0)
        return Sparse(sparse.csr_array(weights[:, None])), sparse.csr_array(usual[None])

    def _projection(self, variances: Array) -> LinearMap:
        return factorise(MinTrace(self._hierarchy.S, self._hierarchy.bottom, Covariance.diagonal(variances)))

    def _errors(self, old: PastErrors) -> PastErrors:
        """A new product's are those of the product that it is like, in another order."""
        hierarchy = self._hierarchy

        def of_all_series(errors: Array) -> Array:
            parts = errors[:, self._alike[hierarchy.bottom]]
            for column in np.flatnonzero(self._is_new).tolist():
                parts[:, column] = shuffled(parts[:, column], seed=column)
            return parts @ hierarchy.S.T

        errors = old.with_inputs(self._alike_inputs)
        return replace(
            errors, leads=[replace(each, reconciled=of_all_series(each.reconciled)) for each in errors.leads]
        )

    def _precedent(self, old: Precedent) -> Precedent:
        known = pd.Index(self._fit.inputs).get_indexer(pd.Index(self._inputs.inputs))
        moves = None if old.moves is None else old.moves[:, self._alike]
        return replace(
            old.with_inputs(known, self._inputs.own_series), variances=old.variances[self._alike], moves=moves
        )

    @cached_property
    def _from_old(self) -> sparse.csr_array:
        """From the old series to those that are still there."""
        return selection_matrix(self._old_series, self._fit.hierarchy.n_series)

    @cached_property
    def _new_series_of_old_inputs(self) -> Indices:
        return Forecasts.named(self._fit.inputs, self._hierarchy.names).series

    @cached_property
    def _alike(self) -> Indices:
        """For each series, the old one whose errors it has: itself, or else the product nearest to it in size."""
        hierarchy = self._hierarchy
        sizes = self._base.abs().mean().to_numpy() @ averaging(self._inputs.own_series, hierarchy.n_series)
        established = hierarchy.bottom[~self._is_new]
        alike = self._old_series.copy()
        for series in np.flatnonzero(alike < 0):
            alike[series] = alike[established[np.argmin(np.abs(sizes[established] - sizes[series]))]]
        return alike

    @cached_property
    def _alike_inputs(self) -> Indices:
        own = pd.Index(self._fit.inputs).get_indexer(pd.Index(self._inputs.inputs))
        of_series = np.zeros(self._fit.hierarchy.n_series + 1, np.intp)
        of_series[self._old_inputs.series] = np.arange(len(self._fit.inputs))
        return np.where(own >= 0, own, of_series[self._alike[self._inputs.series]])


def _sum(*terms: LinearMap) -> LinearMap:
    return Sum(terms, np.ones(len(terms)))

"""Run any reconciler on the forecasts of only some series. A series without one has no weight."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from ..arrays import Array, Mask, Values, by_name, only_columns
from ..data.history import History
from ..errors import DataError, listing
from ..fitting.fitted_map import Fit, FittedMap
from ..fitting.past_errors import PastErrors
from ..hierarchy import Hierarchy
from ..hierarchy.parts import Part, determining_rows, part_of
from ..reconcilers.base.composite import Composite, map_of_member
from ..reconcilers.base.loaded import Loaded
from ..reconcilers.base.reconciler import Reconciler
from ..reconcilers.combination import Combination
from ..reconcilers.single_level import BottomUp, MiddleOut, TopDown
from ..solvers import Covariance
from ..solvers.numerics.maps import Product, Sparse

_NO_WEIGHT = 1e6  # a variance this many times the largest one, where bounds need a variance for every series


@dataclass(eq=False, repr=False)
class OnPart(Composite):
    """Runs a model on a part of the hierarchy. Its inputs are the series that have forecasts, and its outputs all m."""

    model: Reconciler
    given: list[str]

    any_regressors = True

    def _members(self) -> dict[str, Reconciler]:
        return {"": self.model}

    def __repr__(self) -> str:
        return repr(self.model)


def history_of(part: Hierarchy, history: History) -> History:
    """The same history, of that hierarchy's series alone."""
    if part not in history.learnt:  # the horizons share their one-step history, and what was learnt from it
        history.learnt[part] = replace(
            history,
            hierarchy=part,
            actual=None if history.actual is None else _columns_in(part, history.actuals.frame()),
            fitted=_columns_in(part, history.fitted),  # type: ignore[arg-type]
            base=_columns_in(part, history.base),
            missing="unknown",
            any_regressors=False,
            one_step=history.one_step and history_of(part, history.one_step),
            whole=None,
            start=0,
        )
    return history.learnt[part]


def _columns_in(part: Hierarchy, frame: Values | None) -> pd.DataFrame | None:
    return only_columns(frame, part.names) if isinstance(frame, pd.DataFrame) else None


def on_given(model: Reconciler, hierarchy: Hierarchy, given: list[str]) -> Reconciler:
    """An unfitted model that takes forecasts of the `given` series, which are in the hierarchy's order."""
    if len(given) >= hierarchy.n_series:
        return model
    if isinstance(model, BottomUp | TopDown | MiddleOut):
        return _OnOwnLevel(model, given)
    is_given = pd.Index(hierarchy.names).isin(given)
    determining = determining_rows(hierarchy, is_given)
    if (determining >= 0).all():
        return _OnDetermining(model, given, part_of(hierarchy, is_given, determining))
    if model.any_regressors and not isinstance(model, Combination):
        return model
    unknown = listing(repr(hierarchy.names[i]) for i in hierarchy.bottom[determining < 0])
    raise DataError(
        f"The forecasts given do not determine {unknown}. Add forecasts for these; or share out an upper level's with "
        "`TopDown()` or `MiddleOut()`, and the history."
    )


@dataclass(eq=False, repr=False)
class _OnOwnLevel(OnPart):
    """A method that reads one level needs no other."""

    def learn(self, history: History) -> FittedMap:
        own = map_of_member(self.model, replace(history, any_regressors=False))
        return _reading(own, self.given, f"{self.model!r} needs", "Add them, or choose another method")


@dataclass(eq=False, repr=False)
class _OnDetermining(OnPart):
    """The given series make a hierarchy of their own, and the others follow from its forecasts."""

    part: Part

    def learn(self, history: History) -> FittedMap:
        own = map_of_member(self.model, history_of(self.part.hierarchy, history))
        to_whole = self.part.to_whole
        is_given = pd.Index(history.hierarchy.names).isin(self.given)
        return replace(
            own,
            linear=Product(own.linear, Sparse(to_whole)),
            output_centre=(own.output_centre + np.zeros(len(self.given))) @ to_whole,
            drift=None if own.drift is None else own.drift @ to_whole,
            metric=own.metric and _padded(own.metric, is_given),
            errors=None if own.errors is None else own.errors @ to_whole,
            members=(),
        )


def _padded(metric: Covariance, is_given: Mask) -> Covariance:
    diagonal = np.full(len(is_given), _NO_WEIGHT * metric.units().max() ** 2)
    diagonal[is_given] = metric.weight * metric.variances
    factor = np.zeros((len(metric.U), len(is_given)))
    factor[:, is_given] = metric.U
    return Covariance.from_parts(diagonal, factor)


def _reading(fitted_map: FittedMap, given: list[str], subject: str, advice: str) -> FittedMap:
    """The same map on other inputs, which must include all that it uses."""
    inputs = fitted_map.inputs
    columns = pd.Index(inputs).get_indexer(pd.Index(given))
    if len(absent := np.setdiff1d(fitted_map.linear.used_inputs(), columns)):
        raise DataError(
            f"{subject} forecasts for {listing(repr(inputs[i]) for i in absent)}, which have none. {advice}."
        )
    selection = Sparse.selecting(np.maximum(columns, 0), len(inputs), (columns >= 0).astype(float)).matrix.T.tocsr()
    selection.eliminate_zeros()
    used = fitted_map.periods_used
    return replace(
        fitted_map,
        linear=Product(Sparse(selection), fitted_map.linear),
        inputs=given,
        input_centre=by_name(fitted_map.input_centre + np.zeros(len(inputs)), inputs, given),
        periods_used=None if used is None else by_name(used, inputs, given),
    )


def loaded_on_given(model: Loaded, hierarchy: Hierarchy, given: list[str]) -> Loaded:
    """A saved model, which cannot learn to do without a series."""
    fit: Fit = model._fitted  # noqa: SLF001
    if new := pd.Index(hierarchy.names).difference(fit.hierarchy.names, sort=False).tolist():
        raise DataError(
            f"The saved model is for other series than these tables: it lacks {listing(map(repr, new))}. Fit it anew, "
            "without `load`."
        )
    if set(given) == set(fit.inputs) or len(given) > hierarchy.n_series:
        return model
    advice = "For a series that has ended, give the forecast 0 and `fixed=[NAME]`. Or fit anew, without `load`"
    maps = tuple(_reading(each, given, "The saved model needs", advice) for each in fit.maps)
    errors = fit.errors and _errors_of(fit.errors, partial(by_name, names=fit.inputs, wanted=given))
    return Loaded(model.description, replace(fit, maps=maps, errors=errors))


def _errors_of(errors: PastErrors, taken: Callable[[Array], Array]) -> PastErrors:
    leads = [replace(each, base=None if each.base is None else taken(each.base)) for each in errors.leads]
    carryover = errors.persistence
    carryover = carryover and replace(carryover, phi=taken(carryover.phi), theta=taken(carryover.theta))
    return replace(errors, leads=leads, persistence=carryover)

"""Apply a fit to the forecasts of models that it was not fitted on."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from ..arrays import Array, Indices
from ..data.forecasts import Forecasts, averaging
from ..errors import DataError, listing
from ..solvers import Covariance, MinTrace
from ..solvers.mint.projection import factorise
from ..solvers.numerics.maps import LinearMap, Product, Sparse, Sum
from ..solvers.problems.covariance import diagonal_of, factor_of
from .composition import after
from .consensus import Consensus
from .fitted_map import Fit, FittedMap


class Widened(NamedTuple):
    fit: Fit
    like: Indices  # for each new input, the old one whose past errors stand for its own, or −1


def for_models(fit: Fit, inputs: list[str]) -> Widened:
    """The fit for these named models' columns.

    Where it takes one forecast of a series, it gets their mean. Where it knows models by name, each other one has no
    past, and counts as one more model of the same accuracy.
    """
    names = fit.hierarchy.names
    old = Forecasts.named(fit.inputs, names)
    new = Forecasts.named(inputs, names)
    places = pd.Index(fit.inputs).get_indexer(pd.Index(inputs))
    first_of_series = np.full(len(names), -1)
    first_of_series[old.series[old.series >= 0][::-1]] = np.flatnonzero(old.series >= 0)[::-1]
    like = np.where(places >= 0, places, first_of_series[new.series])

    reader = _reader(old, new, places, len(names))
    _require_inputs(fit, reader)
    is_untried = (places < 0) & old.is_by_model
    if is_untried.any() and fit.is_stated:  # a statement is given the mean of all the models
        reader = sparse.csr_array(averaging(new.series, len(names))[:, old.series])
    maps = [after(Sparse(reader), inputs, np.maximum(like, 0), each) for each in fit.maps]
    precedent = fit.known_precedent()
    wider = replace(fit, histories=(), errors=None, precedent=precedent and precedent.with_inputs(like, new.series))
    if is_untried.any() and not fit.is_stated:
        maps = [_with_untried(each, fit.metric_of(each), wider, new, is_untried) for each in maps]
    return Widened(replace(wider, maps=tuple(maps)), like)


def _reader(old: Forecasts, new: Forecasts, places: Indices, n_series: int) -> sparse.csr_array:
    """The matrix from the new inputs to the old: each takes the column of its name, or else its series' mean."""
    found = np.flatnonzero(places >= 0)
    same = sparse.csr_array((np.ones(len(found)), (found, places[found])), (len(places), len(old.series)))
    is_series = (np.array(old.models, dtype=object) == "") & (old.series >= 0)
    reader = sparse.csr_array(same + averaging(new.series, n_series)[:, old.series] * is_series)
    reader.eliminate_zeros()
    return reader


def _require_inputs(fit: Fit, reader: sparse.csr_array) -> None:
    if len(absent := np.setdiff1d(fit.used_inputs(), reader.indices)):
        raise DataError(
            f"The base forecasts lack {listing(repr(fit.inputs[i]) for i in absent)}, which the fit had. Add them, or "
            "fit again with only the models and series that you have."
        )


def _with_untried(plan: FittedMap, metric: Covariance, fit: Fit, new: Forecasts, is_untried: np.ndarray) -> FittedMap:
    """Let the plan stand for each tried model, average with the others, and make that coherent by least squares.

    For MinT with a diagonal W, that is the optimal combination of them all.
    """
    hierarchy = fit.hierarchy
    k = len(new.series)
    m = hierarchy.n_series
    unforecast = np.setdiff1d(np.arange(m), new.series)
    series = np.r_[new.series, unforecast]
    is_plan = np.r_[~is_untried, np.ones(len(unforecast), bool)]
    from_plan = Sparse.selecting(series, m, is_plan.astype(float))
    as_given = Sparse(sparse.csr_array(sparse.eye_array(k, len(series)) * ~is_plan))
    voices = Sum((Product(plan.linear, from_plan), as_given), np.ones(2))

    variances = _variances_with_untried(metric, fit, new.series[~is_untried], new.series[is_untried])
    projection = factorise(MinTrace(hierarchy.S, hierarchy.bottom, Covariance.diagonal(variances)))
    mean = Sparse(averaging(series, m))
    resists = not plan.linear.is_linear and not np.any(plan.output_centre)
    pool = _consensus(fit, new, series) if resists else mean

    def carried(offset: Array | float) -> Array:
        return projection.apply(mean.apply(from_plan.apply(offset + np.zeros(m))))

    return replace(
        plan,
        linear=Product(Product(voices, pool), projection),
        output_centre=carried(plan.output_centre),
        drift=None if plan.drift is None else carried(plan.drift),
        metric=metric if factor_of(metric).shape[0] else Covariance.diagonal(variances),
    )


def _variances_with_untried(metric: Covariance, fit: Fit, tried: Indices, untried: Indices) -> Array:
    """Each further forecast lowers a series' variance. One that had none gets its parts' sum, or a typical one."""
    hierarchy = fit.hierarchy
    variances = diagonal_of(metric)
    before = np.bincount(tried, minlength=hierarchy.n_series)
    added = np.bincount(untried, minlength=hierarchy.n_series)
    of_one_model = variances * before
    at_bottom = of_one_model[hierarchy.bottom]
    has_forecast = before[hierarchy.bottom] > 0
    at_bottom[~has_forecast] = np.median(at_bottom[has_forecast] if has_forecast.any() else of_one_model[tried])
    of_one_model = np.where(before > 0, of_one_model, hierarchy.S.power(2) @ at_bottom)
    return np.where(added > 0, of_one_model / np.maximum(before + added, 1), variances)


def _consensus(fit: Fit, new: Forecasts, series: Indices) -> LinearMap:
    """Auto's mean of the plan and the untried forecasts, in which all have the same past."""
    m = fit.hierarchy.n_series
    models = np.unique([*new.models, *[""] * (len(series) - len(new.models))], return_inverse=True)[1]
    errors = np.zeros(m)
    low = np.full(m, -np.inf)
    high = np.full(m, np.inf)
    if (precedent := fit.precedent) is not None:
        errors = np.sqrt(precedent.variances)
        low[new.series] = precedent.low
        high[new.series] = precedent.high
    return Consensus(series, models, np.ones(len(series)), errors, low, high)

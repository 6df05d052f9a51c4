"""Give a fitted map other inputs, or carry its outputs from a part of the hierarchy to the whole."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from ..arrays import Indices, Mask, by_name
from ..errors import DataError, listing
from ..hierarchy.parts import Part
from ..solvers import Covariance
from ..solvers.numerics.maps import LinearMap, Product, Sparse
from .fitted_map import FittedMap, chained
from .precedent import NO_WEIGHT


def after(first: LinearMap, inputs: list[str], like: Indices, fitted_map: FittedMap) -> FittedMap:
    """The map of those `inputs` that applies `first` to them. Each input is `like` one of the fitted map's."""
    linear = fitted_map.linear
    used = fitted_map.periods_used
    return replace(
        fitted_map,
        linear=chained(first, linear),
        inputs=inputs,
        input_centre=0.0,
        output_centre=fitted_map.intercept if linear.is_linear else fitted_map.output_centre,
        periods_used=None if used is None else used[like],
        errors=None,
        members=(),
    )


def selection_matrix(places: Indices, count: int) -> sparse.csr_array:
    """The matrix whose output i is input `places[i]`, or zero if that is −1."""
    matrix = Sparse.selecting(np.maximum(places, 0), count, (places >= 0).astype(float)).matrix
    matrix.eliminate_zeros()
    return matrix


def on_inputs(fitted_map: FittedMap, given: list[str], subject: str, advice: str) -> FittedMap:
    """The same map on other inputs, which must include all that it uses."""
    inputs = fitted_map.inputs
    columns = pd.Index(inputs).get_indexer(pd.Index(given))
    if len(absent := np.setdiff1d(fitted_map.linear.used_inputs(), columns)):
        raise DataError(
            f"{subject} forecasts for {listing(repr(inputs[i]) for i in absent)}, which have none. {advice}."
        )
    selection = selection_matrix(columns, len(inputs)).T.tocsr()
    used = fitted_map.periods_used
    return replace(
        fitted_map,
        linear=Product(Sparse(selection), fitted_map.linear),
        inputs=given,
        input_centre=by_name(fitted_map.input_centre + np.zeros(len(inputs)), inputs, given),
        periods_used=None if used is None else by_name(used, inputs, given),
    )


def to_whole(own: FittedMap, part: Part, is_given: Mask) -> FittedMap:
    """The map of a part's series, with all the whole's series as its outputs."""
    return replace(
        own,
        linear=Product(own.linear, Sparse(part.to_whole)),
        output_centre=(own.output_centre + np.zeros(part.hierarchy.n_series)) @ part.to_whole,
        drift=None if own.drift is None else own.drift @ part.to_whole,
        metric=own.metric and _padded(own.metric, is_given),
        errors=None if own.errors is None else own.errors @ part.to_whole,
        members=(),
    )


def _padded(metric: Covariance, is_given: Mask) -> Covariance:
    diagonal = np.full(len(is_given), NO_WEIGHT * metric.units().max() ** 2)
    diagonal[is_given] = metric.weight * metric.variances
    factor = np.zeros((len(metric.U), len(is_given)))
    factor[:, is_given] = metric.U
    return Covariance.from_parts(diagonal, factor)

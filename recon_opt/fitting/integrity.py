"""Check that what a file holds is a fit that works, so that damage shows when it is loaded."""

import numpy as np

from .fitted_map import Fit, FittedMap
from .past_errors import PastErrors

_COHERENT = 1e-8


def require_sound(fit: Fit) -> None:
    """Raises a `ValueError`, or whatever using the fit would."""
    hierarchy = fit.hierarchy
    m = hierarchy.n_series
    _require(hierarchy.S.shape == (m, hierarchy.n_bottom), "the summing matrix does not match the series")
    _require(np.isfinite(hierarchy.S.data).all(), "the summing matrix is not finite")
    probe = np.random.default_rng(0).normal(size=hierarchy.n_bottom)
    is_identity = np.allclose(hierarchy.S[hierarchy.bottom] @ probe, probe, atol=_COHERENT)
    _require(is_identity, "the bottom series do not match the summing matrix")
    _require(hierarchy.keys is None or len(hierarchy.keys) == m, "the keys do not match the series")
    for members in hierarchy.levels.values():
        _require(members.dtype.kind in "iu" and ((members >= 0) & (members < m)).all(), "a level has unknown series")
    _require(len(fit.maps) > 0, "it has no map")
    for fitted_map in fit.maps:
        _require_map(fitted_map, len(fit.inputs), m)
    if fit.errors is not None:
        _require_errors(fit.errors, len(fit.inputs), m)


def _require_map(fitted_map: FittedMap, k: int, m: int) -> None:
    _require(fitted_map.linear.shape == (k, m), "a map does not match the series")
    _require_values(fitted_map.input_centre, [(), (k,)], "a centre")
    _require_values(fitted_map.output_centre, [(), (m,)], "a centre")
    with np.errstate(all="ignore"):
        _require_values(fitted_map.apply(np.random.default_rng(0).uniform(1, 2, (2, k))), [(2, m)], "a map")
    _require_values(fitted_map.drift, [(m,)], "a drift")
    _require_values(fitted_map.periods_used, [(k,)], "a count of periods")
    if (metric := fitted_map.metric) is not None:
        _require_values(metric.variances, [(m,)], "a covariance")
        _require_values(metric.U, [(len(metric.U), m)], "a covariance")


def _require_errors(errors: PastErrors, k: int, m: int) -> None:
    for lead in errors.leads:
        count = len(lead.reconciled)
        _require_values(lead.reconciled, [(count, m)], "a table of past errors")
        _require_values(lead.base, [(count, k)], "a table of past errors")
    if (persistence := errors.persistence) is not None:
        for values in (persistence.phi, persistence.theta):
            _require_values(values, [(len(persistence.lags), k)], "the errors' persistence")


def _require_values(values: np.ndarray | float | None, shapes: list[tuple[int, ...]], what: str) -> None:
    if values is not None:
        _require(np.shape(values) in shapes, f"{what} has the wrong shape")
        _require(np.isfinite(values).all(), f"{what} is not finite")


def _require(condition: object, fault: str) -> None:
    if not condition:
        raise ValueError(fault)

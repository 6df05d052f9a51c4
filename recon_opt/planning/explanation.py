"""Why each forecast moved: a table of parts that add up to its change."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Array, Indices, Table
from ..errors import only_convergence_warnings
from ..fitting.fitted_map import Fit
from ..solvers.numerics.memory import require_memory
from .bounds import Bounds
from .pulls import NOISE, pulls_on

_NAMED = "forecast"
_REST = "other forecasts"
_OVERRIDES = "overrides"
_BYTES_PER_PART = 80


def explanation(fit: Fit, base: Table, bounds: Bounds, top: int, chosen: Indices) -> pd.DataFrame:
    """The table that `Reconciler.explain` describes, for the `chosen` series."""
    hierarchy = fit.hierarchy
    size = _BYTES_PER_PART * len(base.values) * (top + 3) * hierarchy.n_series
    require_memory(size, "This explanation", "Give fewer periods at a time.")
    plain, bounded, overridden, final = _stages(fit, base, bounds)
    pulls = pulls_on(fit, base.values, plain, top)
    order = np.argsort(-np.abs(pulls.amounts), axis=0, kind="stable")
    parts = [
        *((_NAMED, amounts) for amounts in np.take_along_axis(pulls.amounts, order, axis=0)),
        ("its parts", pulls.of_parts),
        (_REST, np.zeros(plain.shape)),
        ("bias correction", pulls.bias),
        ("bounds", bounded - plain),
        (_OVERRIDES, overridden - bounded),
        ("rounding", final - overridden),
    ]
    kinds = np.array([kind for kind, _ in parts], dtype=object)
    start = pulls.start[:, chosen].T
    final = final[:, chosen].T
    amounts = np.stack([own[:, chosen].T for _, own in parts], axis=-1)  # series × steps × parts
    noise = NOISE * (np.abs(start) + np.abs(final))[..., None]
    amounts[np.abs(amounts) <= noise] = 0.0
    amounts[..., kinds == _REST] = (final - start - amounts.sum(axis=-1))[..., None]

    sources = np.full(amounts.shape, "", dtype=object)
    named = np.take_along_axis(pulls.inputs, order, axis=0)[..., chosen].T
    sources[..., kinds == _NAMED] = np.array(fit.inputs, dtype=object)[named]
    sources[..., kinds == _OVERRIDES] = _rows_of_overrides(bounds, plain.shape)[:, chosen].T[..., None]

    is_shown = np.abs(amounts) > noise
    is_shown[..., kinds == _REST] |= ~is_shown.any(axis=-1, keepdims=True)  # so that every forecast has a row
    series, steps, part = np.nonzero(is_shown)
    periods: Any = pd.RangeIndex(len(plain)) if base.index is None else base.index
    columns = {
        "series": np.array(hierarchy.names, dtype=object)[chosen[series]],
        "period": periods[steps],
        "base": start[series, steps],
        "reconciled": final[series, steps],
        "part": kinds[part],
        "source": sources[is_shown],
        "change": amounts[is_shown],
    }
    return pd.DataFrame(columns, copy=False)


def _stages(fit: Fit, base: Table, bounds: Bounds) -> tuple[Array, Array, Array, Array]:
    """The method's own forecasts; then with the bounds, with the overrides too, and in whole units."""
    unrounded = replace(bounds, integer=False)
    with only_convergence_warnings():  # the others are about forecasts that the user does not get
        plain = fit.apply(base.values)
        bounded = replace(unrounded, overrides=()).forecasts(fit, base, base.values) if bounds.overrides else None
    overridden = unrounded.forecasts(fit, base, base.values) if bounds else plain
    final = bounds.rounded(fit, base, base.values, overridden)
    return plain, overridden if bounded is None else bounded, overridden, final


def _rows_of_overrides(bounds: Bounds, shape: tuple[int, ...]) -> np.ndarray:
    """For each forecast, the overrides that name it. One that has none is moved by those of other series."""
    rows = np.full(shape, "", dtype=object)
    for each in bounds.overrides:
        earlier = rows[each.steps, each.series]
        rows[each.steps, each.series] = np.where(earlier == "", each.where, earlier + f"; {each.where}")
    return rows

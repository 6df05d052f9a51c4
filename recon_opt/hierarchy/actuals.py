"""Complete the actuals, and tell those that were rounded from those that do not add up."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays import Array, Table, as_table, labels_of
from ..errors import DataError, listing, require_choice
from .levels import aggregates_of

if TYPE_CHECKING:
    from .hierarchy import Hierarchy

MISSING = ("zero", "unknown")
_EXACT = 1e-15
_SIGNIFICANT_DIGITS = 5e-5  # covers single precision, and numbers printed to five digits
_MOST_ROUNDING = 0.05  # of the aggregate's usual size, so that small counts cannot hide a real mismatch
_ENTRIES_AT_ONCE = 200_000
_LEAST_PERIODS = 16


def read_actuals(hierarchy: "Hierarchy", actual: Any, missing: str | None) -> Table:
    """All m series, from an array, or from a data frame that may hold only the bottom ones."""
    require_choice("missing", missing, (None, *MISSING))
    labels = labels_of(actual)
    names = hierarchy.names
    wanted = np.ones(hierarchy.n_series, bool)
    if labels is not None:
        given = set(labels)
        wanted = np.array([name in given for name in names])
        wanted[hierarchy.bottom] = True
    table = as_table(actual, "actuals", [names[i] for i in np.flatnonzero(wanted)], gaps=True)
    if wanted.all() and not np.isnan(table.values).any():
        actual = Table(table.values, names, table.index)
        return Table(_coherent_actuals(hierarchy, actual), names, table.index)
    values = np.full((len(table.values), len(names)), np.nan)
    values[:, wanted] = table.values
    index = table.index
    del table
    return _completed(hierarchy, Table(values, names, index), missing)


def _completed(hierarchy: "Hierarchy", actual: Table, missing: str | None) -> Table:
    """Coherent actuals. An absent aggregate is summed, and an absent bottom value is what `missing` says.

    It overwrites the table's values.
    """
    values = actual.values
    absent = np.isnan(values)
    gaps = absent[:, hierarchy.bottom]
    has_aggregates = not np.delete(absent.all(axis=0), hierarchy.bottom).all()
    del absent
    if missing is None and gaps.any():
        pairs = (f"({hierarchy.names[hierarchy.bottom[i]]}, {actual.label(t)})" for i, t in np.argwhere(gaps.T))
        raise DataError(
            f"The actuals have no value for {listing(pairs, int(gaps.sum()))}. Missing is not zero: say which these "
            'are with `missing="zero"` or `missing="unknown"`.'
        )
    unknown = np.zeros(values.shape, bool)
    as_given = []
    for rows in _blocks_of_periods(values):
        part = values[rows]
        sums = np.where(gaps[rows], 0.0, part[:, hierarchy.bottom]) @ hierarchy.S.T
        if missing != "zero" and gaps[rows].any():
            unknown[rows] = np.isnan(part[:, hierarchy.bottom] @ hierarchy.S.T)
        as_given.append(part[unknown[rows]])
        # An aggregate over an unknown part cannot be checked, so it is replaced meanwhile by one that passes.
        np.copyto(part, sums, where=np.isnan(part) | unknown[rows])
    checked = _coherent_actuals(hierarchy, actual) if has_aggregates else values
    checked[unknown] = np.concatenate(as_given)
    return Table(checked, actual.columns, actual.index)


def _coherent_actuals(hierarchy: "Hierarchy", actual: Table) -> Array:
    """The actuals, with rounded aggregates summed afresh. A larger mismatch is an error."""
    values = actual.values
    weights = abs(hierarchy.S_perp)
    # One fixed random mix of the periods shows any mismatch, at a small part of the cost.
    mix = np.random.default_rng(0).normal(size=len(values))
    sizes = np.sqrt(np.einsum("ti,ti->i", values, values))
    if (np.abs(mix @ values @ hierarchy.S_perp) <= 2 * _EXACT * (sizes @ weights)).all():
        return values
    mismatch = _by_periods(lambda part: np.abs(part @ hierarchy.S_perp), values)
    size = _by_periods(lambda part: np.abs(part) @ weights, values)
    if (mismatch <= _EXACT * size).all():
        return values
    allowed = allowed_mismatch(values, weights, np.zeros(hierarchy.n_series))
    if (mismatch > allowed).any():
        allowed = allowed_mismatch(values, weights, rounding_steps(values))
    summed = _by_periods(lambda part: part[:, hierarchy.bottom] @ hierarchy.S.T, values)
    if (broken := mismatch > allowed).any():
        period, constraint = np.unravel_index(np.argmax(mismatch * broken), mismatch.shape)
        series = aggregates_of(hierarchy)[constraint]
        raise DataError(
            f"The actuals do not add up. The worst constraint is {hierarchy.names[series]!r} in "
            f"{actual.period(int(period))}: it is {values[period, series]:.10g}, but its parts sum to "
            f"{summed[period, series]:.10g} (mismatches beyond rounding: {broken.sum():,}). Check the hierarchy "
            "and the order of the series. If it has parts that are not listed, add a series for them. Or give only "
            "the bottom series, by label."
        )
    return summed


def _blocks_of_periods(values: Array) -> list[slice]:
    length = max(_ENTRIES_AT_ONCE // values.shape[1], _LEAST_PERIODS)
    return [slice(start, start + length) for start in range(0, len(values), length)]


def _by_periods(work: Callable[[Array], Array], values: Array) -> Array:
    """Apply `work` to a block of periods at a time. A sparse product makes copies as large as its input."""
    result = np.empty((len(values), work(values[:1]).shape[1]))
    for rows in _blocks_of_periods(values):
        result[rows] = work(values[rows])
    return result


def allowed_mismatch(values: Array, weights: Any, steps: Array) -> Array:
    """Periods × constraints: what rounding to these steps explains. `weights` are the sizes of the coefficients."""
    size = _by_periods(lambda part: np.abs(part) @ weights, values)
    # Independent roundings of many terms stay far below their worst case.
    rounding = np.minimum(0.5 * steps @ weights, 2 * np.sqrt(steps**2 @ weights**2))
    rounding = np.minimum(rounding, _MOST_ROUNDING * size.mean(axis=0) / 2)
    return _SIGNIFICANT_DIGITS * size + _EXACT * max(values.max(), -values.min()) + rounding


def rounding_steps(values: Array) -> Array:
    """The largest power of ten that divides all of each series' values, or 0 if none of the ten tried does."""
    largest = np.abs(values).max(axis=0)
    step = 10.0 ** np.floor(np.log10(np.where(largest > 0, largest, 1.0)))
    found = np.zeros(len(step))
    for _ in range(10):
        divides = np.ones(len(step), bool)
        for rows in _blocks_of_periods(values):
            multiples = values[rows] / step
            divides &= (np.abs(multiples - np.round(multiples)) < 1e-4).all(axis=0)
        found = np.where((found == 0) & divides, step, found)
        step = step / 10
    # A series of zeros shows no step of its own, but may have been rounded like the rest.
    return np.where(largest > 0, found, np.median(found[largest > 0]))

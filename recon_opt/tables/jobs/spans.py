"""Tables with forecasts at several time scales, such as days, weeks and months."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Array, Indices
from ...calendars import following
from ...data.history import History
from ...errors import DataError, Notes, listing
from ...hierarchy.time_scales import Spans, scale_numbers
from ...hierarchy.totals.labels import folded
from ...workflow.job import Job, Placement
from ...workflow.scales import Scales
from ..series.located import Located, require_actuals
from ..series.panel import ModelColumn, Panel
from .past import fitted_model, up_to

_LENGTHS = {
    **dict.fromkeys(("day", "daily", "d"), pd.DateOffset(days=1)),
    **dict.fromkeys(("week", "weekly", "w"), pd.DateOffset(weeks=1)),
    **dict.fromkeys(("month", "monthly", "m"), pd.DateOffset(months=1)),
    **dict.fromkeys(("quarter", "quarterly", "q"), pd.DateOffset(months=3)),
    **dict.fromkeys(("half", "half-year"), pd.DateOffset(months=6)),
    **dict.fromkeys(("year", "yearly", "annual", "y", "a"), pd.DateOffset(years=1)),
}


def with_spans(panel: Panel, how: str, notes: Notes) -> Panel:
    """If the table has several time scales, give each entry its length in periods of the finest."""
    if "span" in panel.roles.groups:
        column = panel.roles.groups["span"]
        codes = panel.codes_in(column)
        words = [folded(text) for text in panel.cells.columns[column].texts]
        notes.add(f"{column!r} gives the length of each row's period (`ignore`)")
    elif panel.times.units is not None:
        codes, distinct = pd.factorize(panel.times.units)
        words = list(distinct)
        notes.add(f"{panel.cells.source} has periods of several lengths: {listing(words)}")
    else:
        return panel
    if all(word.isdigit() and int(word) for word in words):
        spans = np.array(words, dtype=np.intp)[codes]
    else:
        spans = _counted(panel, words, codes)
    return replace(panel, spans=spans, how=how) if (spans > 1).any() else panel


def _counted(panel: Panel, words: list[str], codes: Indices) -> Indices:
    """The entries' lengths, from names of scales such as "month". Each period is dated by its start."""
    starts: Any = panel.times.index
    if unknown := [word for word in words if word not in _LENGTHS or not isinstance(starts, pd.DatetimeIndex)]:
        word = unknown[0]
        raise DataError(
            f"{panel.where(int(np.argmax(codes == words.index(word))))}: {word!r} is not a length of time. Give the "
            "number of the shortest periods in it; or with dates, day, week, month, quarter or year."
        )
    finest = min(starts[0] + _LENGTHS[word] for word in words)
    is_finest = np.array([starts[0] + _LENGTHS[word] == finest for word in words])
    singles = starts[np.unique(panel.times.codes[is_finest[codes]])]
    after = following(singles, 1)[0] if len(singles) > 1 else singles[-1] + (finest - starts[0])
    spans = np.ones(len(codes), np.intp)
    for code in np.flatnonzero(~is_finest):
        own = np.flatnonzero(codes == code)
        ends = starts + _LENGTHS[words[code]]
        counts = (
            singles.searchsorted(ends) - singles.searchsorted(starts) + (ends > after)
        )  # too long, so refused later
        spans[own] = counts[panel.times.codes[own]]
    return spans


def job_across_scales(
    tables: Mapping[str, Located], model: ModelColumn, actual: pd.DataFrame | None, missing: str | None, cutoff: Any
) -> Job:
    """Make a job with one row of forecasts, which has a column for each series in each span."""
    table = tables["forecasts"]
    panel = table.panel
    if panel.paths is not None:
        raise DataError(f"{table.source} has both sample paths and several time scales. Give one or the other.")
    entries = model.entries
    spans, slots, _ = _spans_of(table, entries)
    hierarchy = spans.across(table.hierarchy)
    series = table.places[panel.series[entries]]
    spots = series * len(spans.starts) + slots
    names = np.array(table.hierarchy.names, dtype=object)

    def row(column: str) -> pd.DataFrame:
        values = panel.scattered(column, entries, spots, (1, hierarchy.n_series), names, series)
        return pd.DataFrame(values, columns=hierarchy.names).dropna(axis=1)

    base = row(model.column)
    stated = {each: row(each.column) for each in panel.roles.companions.get(model.column, [])}
    added_spots = np.setdiff1d(np.arange(hierarchy.n_series), spots)
    added_series, added_slots = np.divmod(added_spots, len(spans.starts))
    templates = entries[np.unique(slots, return_index=True)[1]][added_slots]
    placement = Placement(model.column, hierarchy.names, entries, spots, templates, added_series, added_spots)
    fitted, fault = fitted_model(tables, model.name)
    errors = None
    if fitted is not None and actual is not None:
        if missing is None:
            require_actuals(tables, actual, table.hierarchy)
        past = History(table.hierarchy, actual[up_to(actual.index, cutoff)], missing=missing).actuals.frame()
        errors = _errors_by_scale(tables["fitted"], fitted, past, spans)
    scales = Scales(table.hierarchy, spans, errors)
    job = Job(model.name, cutoff, hierarchy, None, None, base, placement=placement, scales=scales)
    return replace(job, fitted_fault=fault, stated=stated)


def _spans_of(table: Located, entries: Indices) -> tuple[Spans, Indices, "pd.Index[Any]"]:
    """The distinct spans, each entry's among them, and the single periods."""
    panel = table.panel
    lengths = np.ones(len(entries), np.intp) if panel.spans is None else panel.spans[entries]
    codes = panel.times.codes[entries]
    singles = np.unique(codes[lengths == 1])
    starts = np.searchsorted(singles, codes)
    is_covered = np.isin(codes, singles) & (starts + lengths <= len(singles))
    if not is_covered.all():
        entry = entries[np.argmin(is_covered)]
        raise DataError(
            f"{panel.where(entry)}: the sum from {panel.times.typed[panel.times.codes[entry]]} covers periods that "
            "have no row of their own. Date each sum by its first period, and give all its periods or leave it out."
        )
    distinct, slots = np.unique(np.column_stack([-lengths, starts]), axis=0, return_inverse=True)
    return (
        Spans(distinct[:, 1], -distinct[:, 0], scale_numbers(-distinct[:, 0]), how=panel.how),
        slots.ravel(),
        panel.times.index[singles],
    )


def _errors_by_scale(table: Located, model: ModelColumn, actual: pd.DataFrame, ahead: Spans) -> list[Array]:
    """The past errors at each scale of the forecasts, as sums × series."""
    panel = table.panel
    spans, slots, singles = _spans_of(table, model.entries)
    series = table.places[panel.series[model.entries]]
    m = table.hierarchy.n_series
    names = np.array(table.hierarchy.names, dtype=object)
    fitted = panel.scattered(model.column, model.entries, slots * m + series, (len(spans.starts), m), names, series)
    errors = spans.matrix @ actual.reindex(singles).to_numpy() - fitted
    scales = scale_numbers(np.concatenate([ahead.lengths, spans.lengths]))
    wanted, given = np.split(scales, [len(ahead.lengths)])
    return [errors[given == scale] for scale in np.unique(wanted)]

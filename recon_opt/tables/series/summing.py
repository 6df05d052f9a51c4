"""Add up the rows of a table that have the same keys and period."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ...arrays import Array, Indices, Mask
from ...calendars import absent_periods
from ...errors import DataError, Notes, listing
from ...hierarchy.totals import Evidence, find_totals
from ..columns.roles import holds_numbers
from ..columns.times import Times
from ..files.cells import Column, TypedColumn
from ..options import ReadOptions
from .frequency import beside_gaps, in_periods, in_whole_periods
from .panel import Panel, sampled_values

_MOST_LABELS = 1000  # in a column that may have a total among them
_UNNAMED = "(none)"  # a blank there may be a total, or only a lost label


def summed(panel: Panel, is_history: bool, options: ReadOptions, notes: Notes) -> Panel:
    """Sum the panel to one row for each series and period, or return it if it needs no change."""
    if not (options.sum or options.frequency):
        return panel
    source = panel.cells.source
    kept = ~_are_hidden_totals(panel, is_history, options, notes)
    times = panel.times
    cutoffs = panel.cutoffs
    unknown = np.zeros(len(kept), bool)
    if options.frequency:
        times = in_periods(panel.times, options.frequency, source)
        cutoffs = cutoffs and in_periods(cutoffs, options.frequency, source)
        kept &= in_whole_periods(panel, times, options, notes)
        unknown = beside_gaps(panel, times, kept, options, notes)
    entries = np.flatnonzero(kept)
    groups = panel.label_numbers(times, entries)
    is_unchanged = groups.max() + 1 == panel.size
    if is_unchanged and not (is_history and options.frequency):  # forecasts keep the labels that they were typed with
        return replace(panel, times=times, cutoffs=cutoffs)
    if panel.roles.companions and not is_history:
        raise DataError(
            f"{source} has intervals or quantiles, which do not add up, so its rows cannot be summed. "
            "Leave those columns out with `ignore`."
        )
    firsts = entries[np.unique(groups, return_index=True)[1]]
    columns = [*panel.value_columns, *filter(None, [panel.roles.actual])]
    sums = {column: _sums(panel, column, entries, groups, unknown, options) for column in columns}
    notes.add(f"{source}: {len(entries):,} values were summed into {len(firsts):,} (`sum`, `frequency`)")
    times = times.of_entries(firsts)
    cutoffs = cutoffs and cutoffs.of_entries(firsts)
    return _long_panel(panel, firsts, times, cutoffs, sums, is_relabelled=bool(options.frequency))


def _are_hidden_totals(panel: Panel, is_history: bool, options: ReadOptions, notes: Notes) -> Mask:
    """A column that is summed over may have a total among its own labels, which would count twice."""
    found = np.zeros(panel.size, bool)
    for name in panel.roles.unused(panel.cells):
        column = panel.cells.columns[name]
        if holds_numbers(column) or not 1 < len(column.texts) <= _MOST_LABELS:
            continue
        codes = panel.codes_in(name)
        values = sampled_values(panel, codes, len(column.texts))
        keys = [(text or _UNNAMED,) for text in column.texts]
        totals = find_totals(keys, [[name]], Evidence(values, are_actuals=is_history, labels=options.total_labels))
        is_total = np.array([key == ("",) for key in totals.keys])
        if is_total.any() and not is_total.all():
            labels = listing(map(repr, column.texts[is_total]))
            notes.warn(f"{panel.cells.source}: left out the rows whose {name!r} is {labels}, a total (`not_total`)")
            found |= is_total[codes]
        for row, reason in totals.suspects.items():
            notes.warn(f"{panel.cells.source}: {keys[row][0]!r} in {name!r} is added in: {reason} (`total_label`)")
    return found


def _sums(panel: Panel, column: str, entries: Indices, groups: Indices, unknown: Mask, options: ReadOptions) -> Array:
    """A blank makes its sum unknown, unless blanks are zeros."""
    values = np.where(unknown, np.nan, panel.values(column))[entries]
    is_blank = np.isnan(values)
    blanks = np.bincount(groups, is_blank)
    is_unknown = blanks == np.bincount(groups) if options.missing == "zero" else blanks > 0
    partly = is_blank & (blanks < np.bincount(groups))[groups]
    if options.missing is None and partly.any():
        raise DataError(
            f"{panel.where(entries[np.argmax(partly)])} has no value to add to the others of its period. Missing is "
            'not zero: say which it is with `missing="zero"` or `missing="unknown"`.'
        )
    return np.where(is_unknown, np.nan, np.bincount(groups, np.where(is_blank, 0.0, values)))


def _long_panel(
    panel: Panel, firsts: Indices, times: Times, cutoffs: Times | None, sums: dict[str, Array], is_relabelled: bool
) -> Panel:
    """Each sum has the labels of its first entry."""
    roles = panel.roles
    cells = panel.cells.take(panel.rows(firsts), roles.labels)
    columns = dict(cells.columns)
    keys = roles.keys or ["series"]
    time = roles.time
    if not roles.keys:
        columns["series"] = Column(panel.series[firsts], roles.values)
    if is_relabelled or not time:
        time = time if len(time) == 1 else ["period"]
        columns = {name: column for name, column in columns.items() if name not in roles.time}
        columns[time[0]] = Column(times.codes, times.typed)
    columns |= {name: TypedColumn(pd.Series(values)) for name, values in sums.items()}
    roles = replace(roles, keys=keys, time=time, values=panel.value_columns, companions={}, orphans=[])
    return Panel.of(replace(cells, columns=columns, is_summed=True), roles, times, cutoffs, panel.decimal)


def missing_in_transactions(history: Panel | None, options: ReadOptions, notes: Notes) -> str | None:
    """A series with no transaction in a period sold nothing then. A period with none at all is more likely lost."""
    if history is None or not (options.sum and options.frequency):
        return None
    values = history.values(history.value_columns[0])
    empty = len(history.keys) * len(history.times.index) - len(values)
    if not empty or np.isnan(values).any() or len(absent_periods(history.times.index)):
        return None
    notes.warn(
        f"{history.cells.source}: a series with no row in a {options.frequency} is zero then, which happens "
        f"{empty:,} times (`missing`)"
    )
    return "zero"

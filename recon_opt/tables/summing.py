"""Add up the rows of a table that have the same keys and period."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..calendars import absent_periods, calendar_of
from ..errors import DataError, listing
from ..hierarchy.key_groups import group_numbers
from ..hierarchy.totals import Evidence, find_totals
from ..solvers.numerics.maps import Array, Indices, Mask
from .cells import Column, TypedColumn
from .frequency import calendar_periods, covered, in_periods
from .notes import Notes
from .options import ReadOptions
from .panel import Panel
from .roles import holds_numbers
from .samples import sampled_values
from .timeline import Times

_FULL = 0.9  # the share of its series' dates that a table has, if it is not one of transactions
_MOST_LABELS = 1000  # in a column that may have a total among them
_UNNAMED = "(blank)"


def summed(panel: Panel, is_history: bool, options: ReadOptions, notes: Notes) -> Panel:
    """As a long table with one row for each series and period, or the same panel if it needs no change."""
    if not (options.sum or options.frequency):
        return panel
    source = panel.cells.source
    kept = ~_are_hidden_totals(panel, options, notes)
    times = panel.times
    cutoffs = panel.cutoffs
    unknown = np.zeros(len(kept), bool)
    if options.frequency:
        times = in_periods(panel.times, options.frequency, source)
        cutoffs = cutoffs and in_periods(cutoffs, options.frequency, source)
        kept &= _in_whole_periods(panel, times, options, notes)
        unknown = _beside_gaps(panel, times, kept, is_history, options, notes)
    entries = np.flatnonzero(kept)
    groups = group_numbers(panel.labels(times)[entries], range(2 + len(panel.roles.groups)))
    if groups.max() + 1 == len(panel.series) and (not is_history or not options.frequency):
        return replace(panel, times=times, cutoffs=cutoffs)
    if panel.roles.companions and not is_history:
        raise DataError(
            f"{source} has intervals or quantiles, which do not add up, so its rows cannot be summed. "
            "Leave those columns out with --ignore."
        )
    firsts = entries[np.unique(groups, return_index=True)[1]]
    columns = [*panel.value_columns, *filter(None, [panel.roles.actual])]
    sums = {column: _sums(panel, column, entries, groups, unknown, options) for column in columns}
    notes.add(f"{source}: {len(entries):,} values were summed into {len(firsts):,} (--sum, --frequency)")
    return _long_panel(
        panel, firsts, times.of_entries(firsts), cutoffs and cutoffs.of_entries(firsts), sums, bool(options.frequency)
    )


def _are_hidden_totals(panel: Panel, options: ReadOptions, notes: Notes) -> Mask:
    """A column that is summed over may have a total among its own labels, which would count twice."""
    found = np.zeros(len(panel.series), bool)
    for name in panel.roles.unused(panel.cells):
        column = panel.cells.columns[name]
        if holds_numbers(column) or not 1 < len(column.texts) <= _MOST_LABELS:
            continue
        codes = np.tile(column.codes, len(found) // len(column.codes))
        values = sampled_values(panel, codes, len(column.texts))
        keys = [(text or _UNNAMED,) for text in column.texts]
        totals = find_totals(keys, [[name]], Evidence(values, are_actuals=True, labels=options.total_labels))
        is_total = np.array([key == ("",) for key in totals.keys])
        if is_total.any() and not is_total.all():
            labels = listing(map(repr, column.texts[is_total]))
            notes.warn(f"{panel.cells.source}: left out the rows whose {name!r} is {labels}, a total (--not-total)")
            found |= is_total[codes]
        for row, reason in totals.suspects.items():
            notes.warn(f"{panel.cells.source}: {keys[row][0]!r} in {name!r} is added in: {reason} (--total-label)")
    return found


def _in_whole_periods(panel: Panel, times: Times, options: ReadOptions, notes: Notes) -> Mask:
    frequency = str(options.frequency)
    source = panel.cells.source
    dates = panel.times.index
    periods = calendar_periods(panel.times, frequency, source)
    is_whole = covered(dates, periods)
    if isinstance(dates, pd.DatetimeIndex) and not periods.is_unique:
        is_weekly = dates.day_of_week.nunique() == 1 and frequency not in ("day", "week")
        if is_weekly:
            notes.warn(f"{source}: each week counts wholly in the {frequency} of its date (--frequency)")
    if options.keep_partial or is_whole.all():
        return np.ones(len(panel.series), bool)
    if not is_whole.any():
        raise DataError(f"{source} covers no whole {frequency}. Choose a finer --frequency, or give --keep-partial.")
    kept = is_whole[panel.times.codes]
    partial = listing(times.typed[code] for code in np.unique(times.codes[~kept]))
    notes.warn(f"{source}: left out {partial}, which the dates cover only in part (--keep-partial)")
    return kept


def _beside_gaps(panel: Panel, times: Times, kept: Mask, is_history: bool, options: ReadOptions, notes: Notes) -> Mask:
    """The entries whose period lacks a date for their series. A table of transactions has no such gaps."""
    nowhere = np.zeros(len(kept), bool)
    dates = panel.times.index
    repeats = len(kept) - group_numbers(panel.labels(panel.times), range(2 + len(panel.roles.groups))).max() - 1
    if repeats and not options.sum:
        notes.warn(f"{panel.cells.source}: {repeats:,} rows repeat a series and date, and are added up too (--sum)")
    if options.sum or repeats or not is_history or options.missing == "zero" or not isinstance(dates, pd.DatetimeIndex):
        return nowhere
    if len(dates) < 3 or len(dates) < _FULL * (dates[-1] - dates[0]) / calendar_of(dates).length * 5 / 7:
        return nowhere
    every = dates.union(calendar_of(dates).absent(dates))
    if len(kept) < _FULL * len(every) * len(panel.keys):
        return nowhere
    due = calendar_periods(replace(panel.times, index=every), str(options.frequency), "").value_counts()
    own_periods = calendar_periods(panel.times, str(options.frequency), "")
    cells = group_numbers(panel.labels(times), range(2))
    lacking = kept & (np.bincount(cells)[cells] < due[own_periods].to_numpy()[panel.times.codes])
    if lacking.any() and options.missing is None:
        entry = int(np.argmax(lacking))
        name = "/".join(panel.keys.iloc[panel.series[entry]])
        raise DataError(
            f"{panel.cells.source} lacks some dates of ({name}, {times.typed[times.codes[entry]]}), so their sum would "
            "be too small. Missing is not zero: say which these are with --missing zero or --missing unknown."
        )
    return lacking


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
            "not zero: say which it is with --missing zero or --missing unknown."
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
        f"{empty:,} times (--missing)"
    )
    return "zero"

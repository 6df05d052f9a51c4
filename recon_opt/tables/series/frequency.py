"""Put dates into calendar periods, and tell which of those the dates cover."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Mask
from ...calendars import calendar_of
from ...calendars.periods import FREQUENCIES, covered
from ...calendars.spellings import read_label
from ...errors import DataError, Notes, listing
from ..columns.times import Times
from ..options import ReadOptions
from .panel import Panel

_LABELS = {"day": "%Y-%m-%d", "week": "%Y-%m-%d", "month": "%Y-%m", "quarter": "%Y-Q%q", "year": "%Y"}
_FULL = 0.9  # the least share of its series' dates that a table has, if it is not one of transactions


def calendar_periods(times: Times, frequency: str, source: str) -> pd.PeriodIndex:
    """The one that each distinct date falls in, by its local time."""
    dates: Any = times.index
    if frequency == "year" and pd.api.types.is_integer_dtype(dates) and 1000 <= dates[0] <= dates[-1] <= 9999:
        return pd.PeriodIndex([pd.Period(year=year, freq="Y") for year in dates])
    if not isinstance(dates, pd.DatetimeIndex) or not times.has_true_dates:
        raise DataError(
            f"{source} has periods like {times.typed[0]!r}, which are not dates, so they cannot be summed into "
            f"calendar {frequency}s. Give each period's date."
        )
    return dates.tz_localize(None).to_period(FREQUENCIES[frequency])


def in_periods(times: Times, frequency: str, source: str) -> Times:
    places, periods = pd.factorize(calendar_periods(times, frequency, source))
    assert isinstance(periods, pd.PeriodIndex)
    starts = pd.DatetimeIndex(periods.to_timestamp().as_unit("us"), freq=None)  # type: ignore[arg-type]
    texts = (starts if frequency == "week" else periods).strftime(_LABELS[frequency])
    index = pd.Index(periods.year, dtype=np.int64) if frequency == "year" else starts
    return Times(places[times.codes], index, [read_label(text, "plain")[0] for text in texts])


def in_whole_periods(panel: Panel, times: Times, options: ReadOptions, notes: Notes) -> Mask:
    """The entries to keep. `times` has their calendar periods."""
    frequency = str(options.frequency)
    source = panel.cells.source
    dates = panel.times.index
    periods = calendar_periods(panel.times, frequency, source)
    if panel.cutoffs is not None and not periods.is_unique:
        raise DataError(
            f"{source} has cutoffs, each of which may cover a {frequency} only in part. Sum its forecasts into whole "
            f"{frequency}s first, or leave out `frequency`."
        )
    is_weekly = isinstance(dates, pd.DatetimeIndex) and dates.day_of_week.nunique() == 1 and not periods.is_unique
    if is_weekly and frequency not in ("day", "week"):
        notes.warn(f"{source}: each week counts wholly in the {frequency} of its date (`frequency`)")
    is_whole = covered(dates, periods)
    if options.keep_partial or is_whole.all():
        return np.ones(panel.size, bool)
    if not is_whole.any():
        raise DataError(
            f"{source} covers no whole {frequency}. Choose a finer `frequency`, or give `keep_partial=True`."
        )
    kept = is_whole[panel.times.codes]
    partial = listing(times.typed[code] for code in np.unique(times.codes[~kept]))
    notes.warn(f"{source}: left out {partial}, which the dates cover only in part (`keep_partial`)")
    return kept


def beside_gaps(panel: Panel, times: Times, kept: Mask, options: ReadOptions, notes: Notes) -> Mask:
    """The entries whose period lacks a date for their series. A table of transactions has no such gaps."""
    source = panel.cells.source
    repeats = len(kept) - panel.label_numbers(panel.times).max() - 1
    if repeats and not options.sum:
        notes.warn(f"{source}: {repeats:,} rows repeat a series and date, and are added up too (`sum`)")
    due_dates = None if options.sum or repeats or options.missing == "zero" else _due_dates(panel)
    if due_dates is None:
        return np.zeros(len(kept), bool)
    frequency = str(options.frequency)
    due_counts = calendar_periods(replace(panel.times, index=due_dates), frequency, source).value_counts()
    due = due_counts[calendar_periods(panel.times, frequency, source)].to_numpy()[panel.times.codes]
    sums = panel.label_numbers(times)
    lacking = kept & (np.bincount(sums)[sums] < due)
    if lacking.any() and options.missing is None:
        entry = int(np.argmax(lacking))
        name = "/".join(panel.keys.iloc[panel.series[entry]])
        raise DataError(
            f"{source} lacks some dates of ({name}, {times.typed[times.codes[entry]]}), so their sum would be too "
            'small. Missing is not zero: say which these are with `missing="zero"` or `missing="unknown"`.'
        )
    return lacking


def _due_dates(panel: Panel) -> pd.DatetimeIndex | None:
    """The dates that every series should have, if the table has nearly all of them."""
    dates = panel.times.index
    if not isinstance(dates, pd.DatetimeIndex) or len(dates) < 3:
        return None
    calendar = calendar_of(dates)
    if (dates[-1] - dates[0]) / calendar.length > 7 * len(dates):  # too many to list
        return None
    due = dates.union(calendar.absent(dates))
    return due if panel.size >= _FULL * len(due) * len(panel.keys) else None

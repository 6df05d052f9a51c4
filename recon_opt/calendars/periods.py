"""The calendar's answers for an index of any kind: dates, pandas' periods or whole numbers."""

from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError, OptionError, listing
from .calendar import YEAR, Calendar
from .inference import calendar_of

_LEAST_SPARSE = 4  # periods between dates
_LEAST_TO_COMPARE = 6  # periods
_MOST_STRAYS = 2
FREQUENCIES = {"day": "D", "week": "W-SUN", "month": "M", "quarter": "Q", "year": "Y"}  # as pandas' periods
_USUAL_GAPS = 0.99  # the share of the gaps between dates that are not shutdowns


def as_dates(index: "pd.Index[Any]") -> "pd.Index[Any]":
    """An index of `datetime` objects or of Arrow's dates, as a `DatetimeIndex`. Any other is left as it is."""
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex) or not len(index):
        return index
    if isinstance(index, pd.CategoricalIndex):
        plain = as_dates(pd.Index(index.tolist(), name=index.name))
        return plain if isinstance(plain, pd.DatetimeIndex | pd.PeriodIndex) else index
    if index.dtype.kind != "M" and index.inferred_type not in ("date", "datetime", "datetime64"):
        return index
    moments = [pd.Timestamp(each) for each in index]
    zone = moments[-1].tz  # their offsets may differ
    return pd.DatetimeIndex([each.tz_convert(zone) if each.tz else each for each in moments], name=index.name)


def season_of(index: "pd.Index[Any] | None") -> int:
    """The periods in a year, in a week for daily data, or in a day for finer data. 1 if the dates show none."""
    if isinstance(index, pd.PeriodIndex):
        index = pd.DatetimeIndex(index.to_timestamp(), freq=None)  # type: ignore[arg-type]
    if not isinstance(index, pd.DatetimeIndex) or index.nunique() < 2:
        return 1
    dates = index if index.is_monotonic_increasing and index.is_unique else index.dropna().unique().sort_values()
    calendar = calendar_of(dates)
    usual_gap = pd.Series(dates[1:] - dates[:-1]).median()
    if usual_gap > _LEAST_SPARSE * calendar.length:  # they only lie on that calendar by being whole days or seconds
        calendar = Calendar("", calendar.grid, usual_gap)
    return calendar.season


def following(index: "pd.Index[Any]", count: int) -> "pd.Index[Any]":
    """The next periods after an index that is in order. Where its labels have no pattern, the steps ahead."""
    steps = np.arange(1, count + 1)
    if isinstance(index, pd.PeriodIndex):
        return _periods(index[-1].ordinal + _period_step(index) * steps, index)
    if isinstance(index, pd.DatetimeIndex):
        try:
            return calendar_of(index).after(index[-1], count)
        except (OverflowError, pd.errors.OutOfBoundsDatetime, pd.errors.OutOfBoundsTimedelta):
            raise OptionError(
                f"{count:,} periods after {index[-1].date()} reach beyond the dates that pandas can hold. Use a "
                "shorter horizon."
            ) from None
    if pd.api.types.is_integer_dtype(index):
        return pd.Index(index[-1] + _whole_step(index.to_numpy()) * steps)
    return pd.RangeIndex(1, count + 1)


def preceding(index: "pd.Index[Any]", count: int) -> "pd.Index[Any]":
    """The periods just before an index of dates or whole numbers that is in order."""
    if not isinstance(index, pd.DatetimeIndex):
        return pd.Index(index[0] - _whole_step(index.to_numpy()) * np.arange(count, 0, -1))
    step: Any = pd.infer_freq(index) if len(index) > 2 else None
    if step is None and index.day.nunique() == 1 and index[0].date() != index[-1].date():
        step = pd.DateOffset(months=_whole_step((12 * index.year + index.month).to_numpy()))
    step = step or (index[1:] - index[:-1]).min()
    return pd.date_range(end=index[0], periods=count + 1, freq=step, unit=index.unit)[:-1]


def stray_period(index: "pd.Index[Any]", absent: "pd.Index[Any]") -> int | None:
    """The place of a period that lies far beyond the others, with hardly any near it, as one with a mistyped year does.

    At the end a gap of most of a year is enough, as the forecasts would follow on from nothing but gaps.
    """
    gaps = np.diff(absent.searchsorted(index))
    if len(index) < _LEAST_TO_COMPARE or gaps.max() < _LEAST_SPARSE:
        return None
    before = int(gaps.argmax())
    is_longest = gaps.max() > len(index)
    is_dated = isinstance(index, pd.DatetimeIndex)
    is_years = index[before + 1] - index[before] > 0.8 * YEAR if is_dated else is_longest
    if is_years and len(index) - before - 1 <= _MOST_STRAYS:
        return before + 1
    return before if is_years and is_longest and before < _MOST_STRAYS else None


def absent_periods(index: "pd.Index[Any] | None") -> "pd.Index[Any]":
    """The periods that an index in order skips."""
    if index is None or len(index) < 3 or not index.is_unique:
        return pd.Index([])
    if isinstance(index, pd.PeriodIndex):
        return _periods(np.arange(index[0].ordinal, index[-1].ordinal, _period_step(index)), index).difference(index)
    if isinstance(index, pd.DatetimeIndex):
        return _plausible_calendar(index).absent(index)
    if pd.api.types.is_integer_dtype(index) and index.is_monotonic_increasing:
        step = _whole_step(index.to_numpy())
        if (index[-1] - index[0]) // step > 1000 * len(index) + 100_000:
            raise DataError(f"The periods from {index[0]} to {index[-1]} are not evenly spaced. Give dates, or counts.")
        return pd.Index(np.setdiff1d(np.arange(index[0], index[-1], step), index))
    return pd.Index([])


def require_regular(index: "pd.Index[Any] | None") -> None:
    if index is not None and index.has_duplicates:
        raise DataError(f"The history repeats the period {index[index.duplicated()][0]}. Keep one row, or sum them.")
    if len(absent := absent_periods(index)):
        are_hours = isinstance(absent, pd.DatetimeIndex) and absent.tz is None and not absent.is_normalized
        clocks = " If the clocks went forward then, name their `timezone`." if are_hours else ""
        raise DataError(
            f"The history skips the periods {listing(absent.astype(str))}, so its season would slip. Add them, with "
            'NaN and `missing="zero"` or `missing="unknown"` if they have no values.' + clocks
        )


def _plausible_calendar(dates: pd.DatetimeIndex) -> Calendar:
    """Any dates lie on the calendar of days or of seconds, but it is not theirs if no two are near on it."""
    calendar = calendar_of(dates)
    gaps = pd.Series(dates[1:] - dates[:-1])
    if gaps.min() >= _LEAST_SPARSE * calendar.length:
        odd = int((gaps - gaps.median()).abs().argmax())
        raise DataError(
            f"The dates follow no regular calendar: {dates[odd]} is followed by {dates[odd + 1]}. Correct them. Or if "
            "they are local days given in UTC, name their `timezone`; or sum them into periods with `frequency`."
        )
    return calendar


def _whole_step(numbers: np.ndarray) -> int:
    differences = np.diff(numbers.astype(np.int64))
    return int(np.gcd.reduce(differences) * np.sign(differences.min())) if differences.any() else 1


def _period_step(index: pd.PeriodIndex) -> int:
    """Ordinals count the frequency's base unit, so those of 15-minute periods are 15 apart."""
    return _whole_step(np.array([period.ordinal for period in index])) if len(index) > 1 else index.freq.n  # type: ignore[union-attr]


def _periods(ordinals: np.ndarray, like: pd.PeriodIndex) -> pd.PeriodIndex:
    return pd.PeriodIndex.from_ordinals(ordinals, freq=like.freq)  # type: ignore[arg-type]


def covered(dates: "pd.Index[Any]", periods: pd.PeriodIndex) -> np.ndarray:
    """Say whether each date's period is whole. The first or last is not, if more of it is empty than is usual."""
    if not isinstance(dates, pd.DatetimeIndex) or periods.is_unique:
        return np.ones(len(dates), bool)
    moments = dates.tz_localize(None)
    if periods.freqstr != "D":
        moments = moments.normalize()
    gaps = (moments[1:] - moments[:-1]).to_numpy()
    if not gaps.any():
        return np.ones(len(dates), bool)
    usual = np.quantile(gaps[gaps.astype(bool)], _USUAL_GAPS, method="higher")
    between_periods = gaps[periods[1:] != periods[:-1]]
    usual = max(usual, np.median(between_periods)) if len(between_periods) else usual
    starts_late = moments[0] - periods[0].start_time >= usual
    ends_early = (periods[-1] + 1).start_time - moments[-1] > usual
    return ~((starts_late & (periods == periods[0])) | (ends_early & (periods == periods[-1])))

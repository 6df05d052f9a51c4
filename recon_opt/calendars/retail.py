"""Calendars whose months are whole weeks: 4-4-5 and its kin, and thirteen periods of four weeks."""

from collections.abc import Iterator
from functools import partial
from itertools import product

import numpy as np
import pandas as pd

from .calendar import DAY, Calendar

_WEEK = 7 * DAY
_QUARTERS = ((4, 4, 5), (4, 5, 4), (5, 4, 4))
_LONGEST_MONTH = 6 * _WEEK


def retail_calendars(days: pd.DatetimeIndex) -> Iterator[Calendar]:
    """Those that the days might follow. A year gets a 53rd week only if the days show one."""
    gaps = pd.Series(days[1:] - days[:-1])
    if days.day_of_week.nunique() > 1 or gaps.min() < 4 * _WEEK or gaps.median() > _LONGEST_MONTH:
        return
    for quarter in _QUARTERS:
        yield Calendar("months of 4 and 5 weeks", partial(_repeating, days[0], quarter), 13 * _WEEK / 3)
    years = [quarter * 4 for quarter in _QUARTERS] + [(4,) * 13]
    # A period is dated by its last day or by its first, and January is the commonest last month.
    for weeks, shift, variation, month in product(years, (0, 1), ("nearest", "last"), (1, *range(12, 1, -1))):
        weekday = (days[0].day_of_week - shift) % 7
        year_end = pd.offsets.FY5253(weekday=weekday, startingMonth=month, variation=variation)
        name = f"{len(weeks)} periods of whole weeks, in years of 52 or 53"
        yield Calendar(name, partial(_within_years, year_end, weeks, shift * DAY), 52 * _WEEK / len(weeks))


def _repeating(
    anchor: pd.Timestamp, weeks: tuple[int, ...], first: pd.Timestamp, last: pd.Timestamp
) -> pd.DatetimeIndex:
    count = (last - anchor) // (4 * _WEEK) + 1
    return pd.DatetimeIndex(anchor + pd.to_timedelta(7 * np.cumsum([0, *np.resize(weeks, count)]), unit="D"))


def _within_years(
    year_end: pd.offsets.FY5253, weeks: tuple[int, ...], shift: pd.Timedelta, first: pd.Timestamp, last: pd.Timestamp
) -> pd.DatetimeIndex:
    """The last period of a year takes any 53rd week."""
    ends = pd.date_range(first - 54 * _WEEK, last + 54 * _WEEK, freq=year_end, normalize=True)
    days_into_year = 7 * np.cumsum([0, *weeks[:-1]]).astype("timedelta64[D]")
    return pd.DatetimeIndex(np.add.outer(ends.to_numpy(), days_into_year).ravel()) + shift

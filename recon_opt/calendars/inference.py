"""Find the calendar of some dates, among those that pandas' offsets give."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from pandas import offsets

from ..errors import DataError
from .calendar import DAY, YEAR, Calendar, DatesBetween, localised

_MONTH = YEAR / 12
_SHORTEST_DAY = pd.Timedelta(hours=23)  # when clocks go forward
_DAYS_THAT_SHOW_A_WEEK = 14
_WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_WEEK = 7 * DAY
_QUARTERS = ((4, 4, 5), (4, 5, 4), (5, 4, 4))
_LONGEST_MONTH = 6 * _WEEK


def calendar_of(dates: pd.DatetimeIndex) -> Calendar:
    """The calendar of distinct dates in order: their `freq`, or else the one that holds them with the fewest gaps."""
    if dates.freq is not None:
        return _of_frequency(dates)
    if len(dates) < 2:
        raise DataError("One date shows no frequency. Give at least 2 periods.")
    best = None
    fewest = np.inf
    for calendar in _wall_clock_calendars(dates):
        if calendar.holds(dates) and (gaps := len(calendar.absent(dates))) < fewest:
            best = calendar
            fewest = gaps
        if not fewest:
            break
    return best or _evenly_spaced(dates)


def _of_frequency(dates: pd.DatetimeIndex) -> Calendar:
    step: Any = dates.freq
    steps = pd.date_range(dates[0], periods=49, freq=step) if step.rule_code in ("B", "C") else None
    if steps is not None and step.n == 1:
        return Calendar("working days", _every(step, dates[0]), DAY, steps.day_of_week.nunique())
    start = dates[0].tz_localize(None)
    length = (start + 24 * step - start) / 24
    if not isinstance(step, offsets.Tick | offsets.Day | offsets.Week) and length > 7 * DAY:
        length = YEAR / max(round(YEAR / length), 1)  # months differ in length
    return Calendar(f"the frequency {step.freqstr}", _every(step, dates[0]), length)


def _every(step: Any, anchor: pd.Timestamp) -> DatesBetween:
    return lambda first, last: pd.date_range(anchor, last, freq=step, unit=anchor.unit)


def _evenly_spaced(dates: pd.DatetimeIndex) -> Calendar:
    """A calendar with a fixed step of elapsed time, whatever the clocks do."""
    gaps = (dates[1:] - dates[:-1]).to_numpy()
    step = pd.Timedelta(int(np.gcd.reduce(gaps.astype(np.int64))), unit=dates.unit)
    return Calendar(f"every {_duration(step)}", _every(step, dates[0]), step)


def _duration(step: pd.Timedelta) -> str:
    for unit, length in {"weeks": 7 * DAY, "days": DAY, "hours": DAY / 24, "minutes": DAY / 1440}.items():
        count, rest = divmod(step, length)
        if not rest:
            return f"{count} {unit}" if count > 1 else unit.removesuffix("s")
    return f"{step.total_seconds():g} seconds"


def _wall_clock_calendars(dates: pd.DatetimeIndex) -> Iterator[Calendar]:
    """The candidate calendars that keep the local time through a change of the clocks."""
    local = dates.tz_localize(None)
    if (dates[1:] - dates[:-1]).min() < _SHORTEST_DAY:
        even = _evenly_spaced(local) if dates.tz is not None and local.is_unique else None
        if even is not None and even.length > _evenly_spaced(dates).length:
            yield replace(even, grid=partial(_at_local_time, even.grid, 0 * DAY, dates))
        return
    days = local.normalize()
    time_of_day = pd.Series(local - days).mode()[0]
    if days.is_unique:
        for calendar in _calendars_of_days(days):
            yield replace(calendar, grid=partial(_at_local_time, calendar.grid, time_of_day, dates))


def _at_local_time(
    grid: DatesBetween, time_of_day: pd.Timedelta, like: pd.DatetimeIndex, first: pd.Timestamp, last: pd.Timestamp
) -> pd.DatetimeIndex:
    wall_clock = grid(first.tz_localize(None).normalize(), last.tz_localize(None)) + time_of_day
    return localised(wall_clock, like.tz).as_unit(like.unit)


def _calendars_of_days(days: pd.DatetimeIndex) -> Iterator[Calendar]:
    """The plainest first, since it wins a tie."""
    months = int(np.gcd.reduce(np.diff(days.year * 12 + days.month)))
    is_monthly = days.to_period("M").is_unique
    monthly = list(_monthly_calendars(days, months)) if is_monthly else []
    yield from monthly[:2]
    yield _evenly_spaced(days)
    yield from retail_calendars(days)
    yield from monthly[2:]
    weekdays = sorted(set(days.day_of_week))
    shows_week = len(days) >= _DAYS_THAT_SHOW_A_WEEK or weekdays == [0, 1, 2, 3, 4]
    if 1 < len(weekdays) < 7 and shows_week:
        mask = " ".join(_WEEKDAYS[day] for day in weekdays)
        yield Calendar(f"working days ({mask})", partial(_on_weekdays, weekdays), DAY, len(weekdays))
    for middle in {15, 16} & set(days.day):
        for half_month in (offsets.SemiMonthEnd, offsets.SemiMonthBegin):
            yield Calendar("half months", _on(half_month(day_of_month=middle)), _MONTH / 2)
    for calendar in monthly:
        yield replace(calendar, name=f"{calendar.name}, some moved by holidays", slack=4 * DAY)
    week = offsets.Week(weekday=int(pd.Series(days.day_of_week).mode()[0]))
    yield Calendar("every week, some dates moved by holidays", _on(week), 7 * DAY, slack=2 * DAY)


def _monthly_calendars(days: pd.DatetimeIndex, months: int) -> Iterator[Calendar]:
    first = days[0]
    usual_day = int(pd.Series(days.day).mode().max())
    weekday: Any = first.day_of_week
    rules = {
        "last day": offsets.MonthEnd(),
        f"day {usual_day}": offsets.DateOffset(day=usual_day),  # a short month gives its last
        "last working day": offsets.BusinessMonthEnd(),
        "first working day": offsets.BusinessMonthBegin(),
        f"last {first.day_name()}": offsets.LastWeekOfMonth(weekday=weekday),
        f"same {first.day_name()}": offsets.WeekOfMonth(week=min((first.day - 1) // 7, 3), weekday=weekday),
    }
    span = {1: "month", 3: "quarter", 12: "year"}.get(months, f"{months} months")
    for name, rule in rules.items():
        yield Calendar(
            f"every {span}" if name in ("day 1", "last day") else f"every {span} ({name})",
            partial(_in_months, first.replace(day=1), months, rule),
            months * _MONTH,
        )


def _in_months(
    anchor: pd.Timestamp, months: int, rule: Any, first: pd.Timestamp, last: pd.Timestamp
) -> pd.DatetimeIndex:
    starts = pd.date_range(anchor, last + 4 * DAY, freq=offsets.MonthBegin(months), unit=anchor.unit)
    is_relative = type(rule) is offsets.DateOffset
    return pd.DatetimeIndex([start + rule if is_relative else rule.rollforward(start) for start in starts])


def _on(offset: Any) -> DatesBetween:
    return lambda first, last: pd.date_range(first, last, freq=offset, unit=first.unit)


def _on_weekdays(weekdays: list[int], first: pd.Timestamp, last: pd.Timestamp) -> pd.DatetimeIndex:
    days = pd.date_range(first, last, unit=first.unit)
    return days[days.day_of_week.isin(weekdays)]


def retail_calendars(days: pd.DatetimeIndex) -> Iterator[Calendar]:
    """The retail calendars that the days might follow. A year gets a 53rd week only if the days show one."""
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

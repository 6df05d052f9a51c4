"""A rule that gives the dates of successive periods."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..errors import DataError

DAY = pd.Timedelta(days=1)
YEAR = 365.25 * DAY
_MOST_PERIODS = 5_000_000

DatesBetween = Callable[[pd.Timestamp, pd.Timestamp], pd.DatetimeIndex]


@dataclass(frozen=True)
class Calendar:
    """A rule for which dates are periods. `grid` lists them from one moment to another, and perhaps a few more."""

    name: str
    grid: DatesBetween
    length: pd.Timedelta  # of an average period
    days_a_week: int = 7
    slack: pd.Timedelta = 0 * DAY  # how far a holiday may move a date

    @property
    def season(self) -> int:
        """The periods in a year, in a week for daily data, or in a day for finer data. 1 if they make no cycle."""
        if self.length < DAY:
            return 1 if DAY % self.length else DAY // self.length
        if self.length == DAY or self.days_a_week < 7:
            return self.days_a_week
        per_year = YEAR / self.length
        return max(round(per_year), 1) if self.length >= 7 * DAY and abs(per_year - round(per_year)) < 0.2 else 1

    def spanning(self, dates: pd.DatetimeIndex) -> pd.DatetimeIndex:
        """The calendar's dates from the first of the given dates to the last."""
        if (dates[-1] - dates[0]) / self.length > _MOST_PERIODS:
            raise DataError(
                f"The dates from {dates[0]} to {dates[-1]} follow no regular calendar. If they are transactions, sum "
                'them into periods, as `sum=True, frequency="month"` does.'
            )
        first = dates[0] - self.slack
        last = dates[-1] + self.slack
        grid = self.grid(first, last)
        return grid[(grid >= first) & (grid <= last)]

    def absent(self, dates: pd.DatetimeIndex) -> pd.DatetimeIndex:
        grid = self.spanning(dates)
        return grid[~_has_near(dates, grid, self.slack)]

    def holds(self, dates: pd.DatetimeIndex) -> bool:
        """Whether each date is one of its own. Holidays may move a quarter of them."""
        grid = self.spanning(dates)
        if not len(grid) or not _has_near(grid, dates, self.slack).all():
            return False
        return bool(dates.isin(grid).mean() >= 0.75 and _has_near(dates, grid, self.slack).sum() == len(dates))

    def after(self, last: pd.Timestamp, count: int) -> pd.DatetimeIndex:
        reach = (count + 2) * self.length
        while True:  # a calendar with holidays needs further
            grid = self.grid(last, last + reach)
            later = grid[grid > last + self.slack]
            if len(later) >= count:
                return later[:count]
            reach *= 2


def _has_near(dates: pd.DatetimeIndex, wanted: pd.DatetimeIndex, slack: pd.Timedelta) -> np.ndarray:
    """Say for each wanted moment whether one of the sorted dates is within `slack` of it."""
    return np.asarray(dates.searchsorted(wanted + slack, side="right") > dates.searchsorted(wanted - slack))


def localised(wall_clock: pd.DatetimeIndex, zone: object) -> pd.DatetimeIndex:
    """Put local times in a zone. One that occurs twice is the first, and a skipped one is the next that exists."""
    return wall_clock.tz_localize(zone, ambiguous=np.ones(len(wall_clock), bool), nonexistent="shift_forward")  # type: ignore[arg-type]

"""The ways in which years are divided into numbered weeks and accounting periods."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from functools import cache

import pandas as pd

from .spellings import Numbered

_SATURDAY = 5
_RETAIL_YEAR_END = pd.offsets.FY5253(weekday=_SATURDAY, startingMonth=1, variation="nearest")
_EPIDEMIC_YEAR_END = pd.offsets.FY5253(weekday=_SATURDAY, startingMonth=12, variation="nearest")


@cache
def _between_year_ends(year_end: pd.offsets.FY5253, year: int) -> range:
    midsummer = pd.Timestamp(datetime(year, 7, 1))
    return range(1, ((midsummer + year_end) - (midsummer - year_end)).days // 7 + 1)


def _cut_at_new_year(code: str, year: int) -> range:
    """A year's week numbers as `strftime` gives them: the days before the first whole week are week 0."""
    return range(int(date(year, 1, 1).strftime(code)), int(date(year, 12, 31).strftime(code)) + 1)


# Each gives the numbers of a year's weeks. Of those that fit equally well, the first is taken.
WEEKS: dict[str, Callable[[int], range]] = {
    "iso-weeks": lambda year: range(1, date(year, 12, 28).isocalendar().week + 1),
    "52-weeks": lambda year: range(1, 53),
    "retail-weeks": lambda year: _between_year_ends(_RETAIL_YEAR_END, year),
    "epi-weeks": lambda year: _between_year_ends(_EPIDEMIC_YEAR_END, year),
    "spreadsheet-weeks": lambda year: range(1, len(_cut_at_new_year("%U", year)) + 1),
    "sunday-weeks": lambda year: _cut_at_new_year("%U", year),
    "monday-weeks": lambda year: _cut_at_new_year("%W", year),
}


@dataclass(frozen=True)
class Numbering:
    """Gives numbered periods evenly spaced dates, which are their true ones only for ISO weeks."""

    name: str
    numbers: Callable[[int], range]
    days: int
    first_year: int

    def holds(self, period: Numbered) -> bool:
        return period.number in self.numbers(period.year)

    def start(self, period: Numbered) -> datetime:
        earlier = sum(len(self.numbers(year)) for year in range(self.first_year, period.year))
        place = earlier + period.number - self.numbers(period.year).start
        return self._origin + timedelta(self.days * place)

    def locate(self, moment: datetime) -> tuple[int, int]:
        """The year and number of the period that starts then."""
        place = (moment - self._origin).days // self.days
        year = self.first_year
        while place >= len(self.numbers(year)):
            place -= len(self.numbers(year))
            year += 1
        return year, self.numbers(year)[place]

    @property
    def _origin(self) -> datetime:
        return datetime.fromisocalendar(self.first_year, 1, 1)


def numbering_of(periods: Collection[Numbered], wanted: str | None) -> Numbering:
    """The wanted one, or else the one that holds the most of the periods, with the fewest gaps between them."""
    first = min(periods)
    last = max(periods)
    if first.unit == "period":
        return Numbering("13-periods", lambda year: range(1, 14), 28, first.year)
    long_years = {period.year for period in periods if period.number == 53}
    rules = WEEKS | {"weeks as numbered": lambda year: range(1, 53 + (year in long_years))}
    candidates = [
        Numbering(name, rule, 7, first.year) for name, rule in rules.items() if wanted not in WEEKS or name == wanted
    ]
    return min(candidates, key=lambda each: (-sum(map(each.holds, periods)), each.start(last) - each.start(first)))

"""Each calendar is found from its dates alone, goes on as it should, and shows its gaps."""

from datetime import date

import numpy as np
import pandas as pd
import polars as pl
import pytest
from support import PAIR, assert_close

from recon_opt import MinT, ReconError, forecast_base
from recon_opt.calendars import absent_periods, following, season_of


def bare(dates):
    """Without the frequency that pandas remembers."""
    return pd.DatetimeIndex(list(dates))


def in_weeks(start, weeks):
    return pd.Timestamp(start) + pd.to_timedelta(7 * np.cumsum([0, *weeks]), unit="D")


def every(frequency, start="2019-01-01", count=40, zone=None):
    return pd.date_range(start, periods=count, freq=frequency, tz=zone)


NRF_YEAR = [4, 5, 4] * 4
LONG_NRF_YEAR = [*NRF_YEAR[:-1], 5]
CALENDARS = {
    "hours": (every("h"), 24),
    "quarter hours": (every("15min"), 96),
    "days": (every("D"), 7),
    "working days": (every("B"), 5),
    "two weeks of working days": (every("B", "2024-01-01", 13), 5),
    "Sunday to Thursday": (every(pd.offsets.CustomBusinessDay(weekmask="Sun Mon Tue Wed Thu")), 5),
    "three days a week": (every(pd.offsets.CustomBusinessDay(weekmask="Mon Wed Fri")), 3),
    "weeks": (every("W"), 52),
    "fortnights": (every("2W"), 26),
    "four weeks": (every("4W"), 13),
    "half month ends": (every("SME"), 24),
    "half month starts": (every(pd.offsets.SemiMonthBegin(day_of_month=16)), 24),
    "month starts": (every("MS"), 12),
    "month ends": (every("ME"), 12),
    "the 30th": (bare(start + pd.DateOffset(day=30) for start in every("MS")), 12),
    "last working days": (every("BME"), 12),
    "first working days": (every("BMS"), 12),
    "third Fridays": (every("WOM-3FRI"), 12),
    "last Saturdays": (every(pd.offsets.LastWeekOfMonth(weekday=5)), 12),
    "quarters": (every("QS"), 4),
    "fiscal quarters' last working days": (every("BQE-FEB"), 4),
    "fiscal years": (every("YE-JUN"), 1),
    "4-4-5": (in_weeks("2023-01-28", [4, 5, 4] * 5), 12),
    "5-4-4": (in_weeks("2023-01-28", [5, 4, 4] * 5), 12),
    "4-5-4 with a 53rd week": (in_weeks("2016-01-30", NRF_YEAR + LONG_NRF_YEAR + NRF_YEAR * 5 + LONG_NRF_YEAR), 12),
    "days through a clock change": (every("D", "2024-02-23", zone="Europe/Berlin"), 7),
    "days with a lost midnight": (
        bare(every("D", "2018-10-20").tz_localize("America/Sao_Paulo", nonexistent="shift_forward")),
        7,
    ),
    "hours through a clock change": (every("h", "2024-10-26", zone="Europe/Berlin"), 24),
    "six hours on the wall clock": (every("6h", "2024-03-25").tz_localize("Europe/Berlin"), 4),
    "months in a zone": (every("MS", zone="Australia/Sydney"), 12),
}


@pytest.mark.parametrize("name", CALENDARS)
def test_a_calendar_goes_on(name):
    dates, season = CALENDARS[name]
    for past in (bare(dates[:-3]), dates[:-3]):
        assert list(following(past, 3)) == list(dates[-3:])
        assert season_of(past) == season
        assert not len(absent_periods(past))


@pytest.mark.parametrize("name", CALENDARS)
def test_a_gap_shows(name):
    dates, _ = CALENDARS[name]
    assert list(absent_periods(bare(dates.delete(7)))) == [dates[7]]


def test_a_holiday_may_move_a_date():
    ends = every("BME", "2023-06-01", 14)
    good_friday = ends.get_loc("2024-03-29")
    moved = bare(ends.delete(good_friday).insert(good_friday, pd.Timestamp("2024-03-28")))
    assert (len(absent_periods(moved)), season_of(moved)) == (0, 12)
    assert list(following(moved[: good_friday + 1], 2)) == list(ends[good_friday + 1 :][:2])


@pytest.mark.parametrize("frequency", ["15min", "2h", "D", "W-SAT", "M", "2M", "Q-MAR", "Y-JUN"])
def test_pandas_periods(frequency):
    periods = pd.period_range("2024-01-01", periods=11, freq=frequency)
    assert list(following(periods[:8], 3)) == list(periods[8:])
    assert list(absent_periods(periods.delete(4))) == [periods[4]]


def test_moments_at_random_are_refused_without_listing_every_second():
    seconds = np.sort(np.random.default_rng(0).choice(10**8, 50, replace=False))
    with pytest.raises(ReconError, match="`frequency`"):
        absent_periods(pd.to_datetime(seconds, unit="s"))


MONTHS = every("MS", count=30)
VALUES = pd.DataFrame({"A": 10.0 + np.arange(30) % 12, "B": np.arange(30.0)})


@pytest.mark.parametrize(
    "index",
    [
        pd.Index(MONTHS.date),
        pd.Index(MONTHS.to_pydatetime(), dtype=object),
        pd.Index(MONTHS, dtype="timestamp[us][pyarrow]"),
        pd.Index(MONTHS.date, dtype="date32[pyarrow]"),
    ],
    ids=lambda index: str(index.dtype),
)
def test_any_index_of_dates_is_dated(index):
    made = forecast_base(PAIR, VALUES.set_axis(index)[::-1], 2, "seasonal_naive")
    assert list(made.forecasts.index.date) == [date(2021, 7, 1), date(2021, 8, 1)]
    assert_close(made.forecasts.B, [18, 19])
    base = made.forecasts.set_axis(index[:2])[::-1]
    result = MinT("ols").fit(PAIR).reconcile(base, upper=pd.DataFrame({"B": [1.0, 2.0]}, index[:2]))
    assert result.index.equals(base.index)
    assert_close(result.B, [2, 1])


def test_polars_keeps_its_zone():
    days = every("D", "2024-03-10", 32, "Europe/Berlin")
    frame = pl.from_pandas(VALUES.assign(day=days[:30]))
    assert list(forecast_base(PAIR, frame, 2, "seasonal_naive").forecasts.index) == list(days[30:])

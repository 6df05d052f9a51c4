"""New periods go on in the user's own calendar and spelling."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from support import assert_close

from recon_opt import BottomUp, TopDown, reconcile_table


def long(periods, columns=("date",)):
    rows = [(shop, *np.atleast_1d(period), size) for shop, size in (("a", 10), ("b", 20)) for period in periods]
    return pd.DataFrame(rows, columns=["shop", *columns, "sales"])


def dated(start, count, frequency, spelling, zone=None):
    return list(pd.date_range(start, periods=count, freq=frequency, tz=zone).strftime(spelling))


def weeks(spelling, lengths, then):
    numbers = [(year, week) for year, length in lengths.items() for week in range(1, length + 1)]
    return [spelling.format(*each) for each in (*numbers, *then)]


# The last two of each are the ones to forecast.
CALENDARS = {
    "iso weeks into a 53rd": (weeks("{}-W{:02}", {2019: 52, 2020: 52}, [(2020, 53), (2021, 1)]), 52),
    "retail weeks": (weeks("{}-W{:02}", {2022: 52, 2023: 53}, [(2024, 1), (2024, 2)]), 52),
    "52 weeks in 2020": (weeks("{}{:02}", {2020: 52, 2021: 52}, [(2022, 1), (2022, 2)]), 52),
    "spreadsheet weeks": (weeks("Week {1} {0}", {2021: 53, 2022: 53}, [(2023, 1), (2023, 2)]), 52),
    "weeks without a letter": (weeks("{}-{:02}", {2021: 52}, [(2022, 1), (2022, 2)]), 52),
    "weeks from zero": (list(dict.fromkeys(dated("2021-12-01", 45, "D", "%Y-W%W"))), 52),
    "fiscal weeks": (weeks("FY{} W{}", {23: 53}, [(24, 1), (24, 2)]), 52),
    "12 periods": (weeks("FY{} P{:02}", {22: 12, 23: 12}, [(24, 1), (24, 2)]), 12),
    "13 periods": (weeks("{}-P{}", {2022: 13, 2023: 12}, [(2023, 13), (2024, 1)]), 13),
    "13 periods as digits": (weeks("{}{:02}", {2022: 13, 2023: 12}, [(2023, 13), (2024, 1)]), 13),
    "fiscal quarters": (["Q3 FY2023", "Q4 FY2023", "Q1 FY2024", "Q2 FY2024"], 4),
    "quarters of split years": (["2022/23 Q3", "2022/23 Q4", "2023/24 Q1", "2023/24 Q2"], 4),
    "analysts' quarters": (["3Q23", "4Q23", "1Q24", "2Q24"], 4),
    "quarters as digits": (["20223", "20224", "20231", "20232", "20233"], 4),
    "halves": (["2022 H2", "2023 H1", "2023 H2", "2024 H1"], 2),
    "fiscal years": (["FY98", "FY99", "FY00", "FY01"], 1),
    "split years": (["2009-10", "2010-11", "2011-12", "2012-13", "2013-14"], 1),
    "split years over a century": (["1997/98", "1998/99", "1999/00", "2000/01"], 1),
    "long split years": (["2019-2020", "2020-2021", "2021-2022", "2022-2023"], 1),
    "days first": (dated("2022-01-01", 16, "MS", "%d/%m/%Y"), 12),
    "days first, with dots": (dated("2022-01-01", 16, "MS", "%d.%m.%y"), 12),
    "months first": (dated("2022-01-01", 16, "MS", "%m/%d/%Y"), 12),
    "without zeros": (["9/28/23", "9/29/23", "9/30/23", "10/1/23", "10/2/23"], 7),
    "names": (["30th May 2023", "31st May 2023", "1st June 2023", "2nd June 2023", "3rd June 2023"], 7),
    "weekdays": (dated("2023-12-27", 9, "D", "%a %d %b %Y"), 7),
    "pandas' weeks": (list(pd.period_range("2023-12-11", periods=5, freq="W").astype(str)), 52),
    "short split years": (["97/98", "98/99", "99/00", "00/01"], 1),
    "Japanese months": (["2023年11月", "2023年12月", "2024年1月", "2024年2月"], 12),
    "capitals": (["NOV-22", "DEC-22", "JAN-23", "FEB-23"], 12),
    "month ends": (dated("2023-10-31", 6, "ME", "%Y%m%d"), 12),
    "working days": (dated("2024-01-01", 12, "B", "%Y-%m-%d"), 5),
    "half months": (dated("2024-01-15", 9, "SME", "%Y-%m-%d"), 24),
    "hours of the clock": (dated("2024-01-13 08:00", 6, "h", "%m/%d/%Y %I:%M %p"), 24),
    "universal time": (dated("2024-01-01 21:00", 5, "h", "%Y-%m-%dT%H:%M:%SZ"), 24),
    "offsets": (dated("2024-01-01", 5, "D", "%Y-%m-%dT%H:%M%z", "Asia/Kolkata"), 7),
    "a clock change ahead": (dated("2024-03-01", 242, "D", "%Y-%m-%d %H:%M%z", "Europe/Berlin"), 7),
    "an hour that comes twice": (dated("2024-11-02 20:00", 12, "h", "%Y-%m-%d %H:%M%z", "America/Chicago"), 24),
}


@pytest.mark.parametrize("name", CALENDARS)
def test_a_calendar_goes_on_as_it_was_typed(command, name):
    periods, season = CALENDARS[name]
    found = command("--structure shop --horizon 2", history=long(periods[:-2]).sample(frac=1, random_state=0))
    expected = {f"{shop}/{period}": size for period in periods[-2:] for shop, size in (("", 30), ("a", 10), ("b", 20))}
    assert found.values("shop", "date") == expected
    assert (f"a season of {season}:" if season > 1 else "no season") in found.said


@pytest.mark.parametrize("name", [name for name, (periods, _) in CALENDARS.items() if len(periods) > 20])
def test_a_gap_is_still_an_error(command, name):
    periods = CALENDARS[name][0]
    assert "skips the periods" in command("--structure shop", history=long(periods[:9] + periods[10:])).said


@pytest.mark.parametrize(
    ("columns", "rows", "option"),
    [
        (("year", "month"), [(2023, 11), (2023, 12), (2024, 1)], ""),
        (("Month", "Year"), [("Nov", 2023), ("Dec", 2023), ("Jan", 2024)], ""),
        (("year", "quarter"), [(2023, "Q3"), (2023, "Q4"), (2024, "Q1")], ""),
        (("fiscal_year", "period"), [("FY23", "11"), ("FY23", "12"), ("FY24", "01"), ("FY24", "02")], ""),
        (("year", "week"), [(2020, 52), (2020, 53), (2021, 1)], "--time week,year"),
        (("year", "month", "day"), [(2024, 2, 27), (2024, 2, 28), (2024, 2, 29)], ""),
        (("Jahr", "Monat"), [(2023, 11), (2023, 12), (2024, 1)], "--time Jahr,Monat"),
        (("date", "hour"), [("2024-01-01", 23), ("2024-01-01", 24), ("2024-01-02", 1)], "--time date,hour"),
    ],
)
def test_a_period_over_several_columns(command, columns, rows, option):
    found = command(f"--structure shop {option}", history=long(rows[:-1], columns))
    assert found.values("shop", *columns)["/".join(["", *map(str, rows[-1])])] == 30


def test_the_advice_on_a_split_period_works(command):
    history = long([(year, month) for year in (2022, 2023) for month in range(1, 13)], ("year", "month"))
    assert "give --time year,month." in command("--structure shop --time month", history=history).said
    assert (
        command("--structure shop --time year,month", history=history).values("shop", "year", "month")["/2024/1"] == 30
    )


@pytest.mark.parametrize(
    ("periods", "option", "note", "guessed", "overruled"),
    [
        (["202310", "202311", "202312"], "--calendar iso-weeks", "a date without separators", "202401", "202313"),
        (["202350", "202351", "202352"], "--calendar retail-weeks", "as in iso-weeks", "202401", "202353"),
        (["202350", "202351", "202352"], "--calendar numbers", "as in iso-weeks", "202401", "202353"),
        (["2006-07", "2007-08"], "--calendar months", "a fiscal year", "2008-09", "2008-09"),
        (
            dated("2024-01-01", 10, "B", "%F"),
            "--calendar days --missing zero",
            "working days",
            "2024-01-15",
            "2024-01-13",
        ),
        (
            dated("2024-03-29", 3, "D", "%F 00:00+01:00"),
            "--timezone Europe/Berlin",
            "in the zone UTC+01:00",
            "2024-04-01 00:00+01:00",
            "2024-04-01 00:00+02:00",
        ),
    ],
)
def test_a_decision_is_said_and_can_be_overruled(command, periods, option, note, guessed, overruled):
    found = command("--structure shop", history=long(periods))
    assert note in found.said
    assert set(found.table.date) == {guessed}
    assert set(command(f"--structure shop {option}", history=long(periods)).table.date) == {overruled}


@pytest.mark.parametrize(
    "periods",
    [
        dated("2024-03-30", 40, "h", "%F %H:%M", "Europe/Berlin"),
        dated("2024-10-26", 40, "h", "%F %H:%M", "Europe/Berlin"),
        list(pd.date_range("2024-03-20", periods=20, tz="Europe/Berlin").tz_convert("UTC").strftime("%FT%H:%MZ")),
    ],
    ids=["forward", "back", "local days in UTC"],
)
def test_clock_changes_that_the_labels_do_not_show(command, periods):
    assert "--timezone" in command("--structure shop", history=long(periods[:-1])).said
    found = command("--structure shop --timezone Europe/Berlin", history=long(periods[:-1]))
    assert found.values("shop")[""] == 30
    assert pd.Timestamp(found.table.date[0]) == pd.Timestamp(periods[-1])


def test_a_mistyped_date_does_not_turn_weeks_into_days(command):
    weekly = dated("2024-01-07", 12, "W", "%F")
    weekly[5] = "2024-02-14"
    assert "no regular calendar" in command("--structure shop --missing zero", history=long(weekly)).said


def test_two_regular_readings_need_the_option(command):
    history = long(dated("2022-01-01", 6, "MS", "%d/%m/%Y"))
    assert "--date-order" in command("--structure shop", history=history).said
    assert set(command("--structure shop --date-order dmy", history=history).table.date) == {"01/07/2022"}


@pytest.mark.filterwarnings("ignore::recon_opt.errors.UnusualForecastWarning")
def test_one_file_settles_anothers_date_order():
    forecasts = pd.DataFrame({"shop": None, "date": ["01/02/2023", "01/03/2023"], "f": 60})
    result = reconcile_table(TopDown(), "shop", forecasts, long(dated("2022-01-01", 13, "MS", "%d/%m/%Y")))
    assert "has the day before the month" in result.attrs["notes"][0]


def test_fiscal_periods_are_not_matched_with_dates(command):
    said = command("--structure shop", history=long(["FY23 Q3", "FY23 Q4"]), forecasts=long(["2024 Q1"])).said
    assert "Write them alike" in said


@pytest.mark.parametrize("kind", [pd.DataFrame, pl.from_pandas])
def test_zoned_frames(kind):
    days = pd.date_range("2024-03-29", periods=5, tz="Europe/Berlin")
    history = pd.DataFrame({"day": days[:4], "a": 1.0, "b": 3.0})
    forecasts = pd.DataFrame({"day": days[4:], "Total": 0.0, "a": 1.0, "b": 3.0})
    result = reconcile_table(BottomUp(), "shop", kind(forecasts), kind(history), missing="zero")
    assert (list(result["day"]), list(result["Total"])) == (list(days[4:]), [4])


@pytest.mark.parametrize(
    "history",
    [
        "region,N,N,S\nshop,a,b,c\nmonth,,,\n2023-11,1,2,3\n2023-12,10,20,5",
        ",sales,sales,sales\nregion,N,N,S\nshop,a,b,c\nmonth,,,\n2023-11,1,2,3\n2023-12,10,20,5",
        "Sales\n,N,,S\nmonth,a,b,c\n2023-11,1,2,3\n2023-12,10,20,5",
        ",,2023,\nregion,shop,Nov,Dec\nN,a,1,10\nN,b,2,20\nS,c,3,5",
    ],
)
def test_a_header_over_several_rows(command, history):
    found = command("--structure region/shop", history=history)
    assert_close(found.table.reconciled.astype(float), [35, 30, 5, 10, 20, 5])
    assert "the header has several rows" in found.said


def test_a_stacked_header_that_matches_nothing_is_named(command):
    history = "code,x,y\nname,Ex,Why\nmonth,,\n2023-11,1,2\n2023-12,10,20"
    assert "header that is stacked over 3 rows" in command("--structure shop", history=history).said

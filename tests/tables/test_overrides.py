"""A planner's overrides and prices, as files."""

import io
from datetime import datetime
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from support import TREE, TREE_S, assert_close

from recon_opt import MinT, reconcile_table
from recon_opt.errors import ReadingWarning

KEYS = [("", ""), ("N", ""), ("S", ""), ("N", "a"), ("N", "b"), ("S", "a"), ("S", "c")]
NAMES = ["Total", "N", "S", "N/a", "N/b", "S/a", "S/c"]
SEASON = np.array([1, 1, 2, 3, 5, 8, 9, 8, 4, 2, 1, 1.0])
PLAN = np.outer(SEASON, TREE_S @ [10.0, 20, 30, 40])  # it adds up already, and sums to 4,500
MONTHS = pd.date_range("2020-01", periods=12, freq="MS")


def long(values, periods):
    rows = [(*keys, period, row[i]) for period, row in zip(periods, values, strict=True) for i, keys in enumerate(KEYS)]
    return pd.DataFrame(rows, columns=["region", "product", "month", "units"])


FORECASTS = long(PLAN, MONTHS.strftime("%Y-%m"))


@pytest.fixture
def plan(command):
    """The plan as periods × series, or the error."""

    def run(overrides=None, options="", column="reconciled", **tables):
        tables = {"forecasts": FORECASTS} | tables | ({} if overrides is None else {"overrides": overrides})
        outcome = command(f"--structure region/product --method mint-wls-struct {options}", **tables)
        run.said = outcome.said
        if outcome.status:
            assert not Path("out.csv").exists()
            return outcome.said
        found = outcome.table[column].astype(float).to_numpy().reshape(-1, 7)
        assert TREE.incoherence(found) < 1e-8
        return found

    return run


SPELLINGS = [
    "region,product,month,value\nN,a,2020-03,50\n",
    "Product;Region;Date;Value;Note\na ; n;1 March 2020;50,0;fair\n",
    "Overrides for 2020\n\nseries,period,kind,value\nN/a,2020-03-31,set,50\n",
    "region,product,from,to,floor,cap\nN,a,Mar-20,Mar-20,50,50\n",
    "region,product,month,percent\nN,a,202003,150%\n",
    "region,product,month,units\nN,a,31/03/2020,+150%\n",
]


@pytest.mark.parametrize("overrides", SPELLINGS)
def test_one_months_value_is_a_pair_of_bounds(plan, overrides):
    lower, upper = (",".join([end] * 2 + ["50"] + [end] * 9) for end in ("-inf", "inf"))
    assert_close(plan(overrides), plan(options=f"--lower N/a={lower} --upper N/a={upper}"), 1e-12)


def test_a_budget_keeps_the_season(plan):
    assert_close(plan("region,period,value\nTotal,2020,3600\n")[:, 0], 0.8 * PLAN[:, 0], 1e-9)
    found = plan("region,from,to,percent\nN,2020 Q2,2020 Q3,10\n")
    assert_close(found[:, 1] / PLAN[:, 1], [1] * 3 + [1.1] * 6 + [1] * 3, 1e-9)


def test_a_budget_is_pro_rata_though_its_parts_have_other_seasons(plan):
    mixed = np.column_stack([PLAN[:, 3:5], PLAN[::-1, 5], np.full(12, 70.0)]) @ TREE_S.T
    found = plan("region,period,percent\n,2020,-20\n", forecasts=long(mixed, MONTHS))
    np.testing.assert_allclose(found[:, 0], 0.8 * mixed[:, 0], rtol=1e-4)


def test_floors_and_caps_on_a_sum_bind_only_if_they_must(plan):
    assert_close(plan("region,period,floor,cap\nS,2020,3000,3200\n"), PLAN)
    assert plan("region,period,floor,cap\nS,2020,1,3000\n")[:, 2].sum() == pytest.approx(3000)
    assert plan("region,from,floor\nS,2020-10,300\n")[9:, 2].sum() == pytest.approx(300)


def test_a_row_may_hold_in_each_period(plan):
    assert_close(plan("region,cap\nS,500\n")[:, 2], np.minimum(PLAN[:, 2], 500))
    assert "line 2 has no period, so it holds in each one" in plan.said
    found = plan("region,period,cap,each\nS,2020 Q3,500,yes\n")
    assert_close(found[:, 2], np.where(MONTHS.quarter == 3, np.minimum(PLAN[:, 2], 500), PLAN[:, 2]))


MONTH = """region,product,period,from,value,percent,cap,ended
,,2020,,4001,,,
N,a,2020-03,,50,,,
N,b,2020 Q2,,,7.7,,
S,,,,,,500,
S,a,,2020-09,,,,yes
"""


@pytest.mark.parametrize("options", ["", "--integer"])
def test_a_whole_month_of_overrides_holds_in_the_plan_and_every_path(plan, options):
    found = plan(MONTH, f"{options} --nonnegative --paths-output paths.csv --paths 20", **past())
    paths = pd.read_csv("paths.csv").reconciled.to_numpy().reshape(20, 12, 7)
    for each in [found, *paths]:
        assert each[:, 0].sum() == pytest.approx(4001, abs=1e-7)
        assert each[2, 3] == 50
        assert each[3:6, 4].sum() == pytest.approx(320 * 1.077, abs=1 if options else 1e-7)
        assert each[:, 2].max() <= 500
        assert each.min() >= 0
        assert not each[8:, 5].any()
        assert np.array_equal(each, np.rint(each)) == bool(options)
    assert "5 rows applied" in plan.said


def past(periods=24, end="2019-12"):
    months = pd.period_range(end=end, periods=periods, freq="M").astype(str)
    actual = np.tile(PLAN[2], (periods, 1))
    noise = np.random.default_rng(0).normal(size=actual.shape)
    return {"history": long(actual, months), "fitted": long(actual + noise, months)}


@pytest.mark.parametrize(
    ("row", "first"), [("from,ended\nc,2020-07,x", 6), ("to,ended\nc,2020-06,TRUE", 6), ("kind\nc,ended", 0)]
)
def test_an_ended_product_comes_off_its_totals_and_no_other_moves(plan, row, first):
    bottom = PLAN[:, 3:].copy()
    bottom[first:, 3] = 0
    assert_close(plan(f"product,{row}\n"), bottom @ TREE_S.T)


def test_a_product_ends_in_every_region_and_needs_no_forecast(plan, command):
    assert_close(plan("product,ended\na,yes\n"), (PLAN[:, 3:] * [0, 1, 0, 1]) @ TREE_S.T)
    forecasts = FORECASTS.replace({"product": {"c": "d"}})
    options = "--structure region/product --method bottom-up"
    assert "mark one as ended, in --overrides" in command(options, forecasts=forecasts, **past()).said
    outcome = command(options, forecasts=forecasts, overrides="product,ended\nc,yes\n", **past())
    assert outcome.values("region", "product", "month")["//2020-01"] == 100


def test_the_actuals_of_a_year_under_way_count_towards_its_budget(plan):
    budget = "region,period,value\n,2020,4000\n"
    assert "begins before the forecasts' periods, 2020-04 to 2020-12" in plan(budget, forecasts=FORECASTS[21:])
    assert plan(budget, forecasts=FORECASTS[21:], **past(end="2020-03"))[:, 0].sum() == pytest.approx(4000 - 600)
    assert "the actuals of 2020-01 to 2020-03, 600, count" in plan.said
    unknown = past(end="2020-03")["history"][:-1].query("product != ''")
    assert "begins before" in plan(budget, "--missing unknown", forecasts=FORECASTS[21:], history=unknown)
    for end in ("2020-01", "2019-06"):  # some of the year is in neither table
        assert "begins before" in plan(budget, forecasts=FORECASTS[21:], **past(end=end))


@pytest.mark.parametrize("period", ["2020-03", "2020-03-31", "2020-03-17", "2020-W10", "7", "FY20 P3"])
def test_a_single_period(plan, period):
    assert plan(f"region,period,value\nN,{period},7\n", forecasts=long(PLAN[:1], [period]))[0, 1] == 7


def test_a_wide_table_whose_periods_are_counted(plan):
    wide = pd.DataFrame(PLAN.T).rename(columns=lambda i: f"d_{i + 1}").assign(series=NAMES)
    assert plan("series,period,value\nN,d_3,7\n", forecasts=wide)[2, 1] == 7
    assert plan("series,from,to,value\nN,1,d_2,7\n", forecasts=wide)[:2, 1].sum() == pytest.approx(7)


CALENDARS = [
    (np.arange(1, 13), "3", "4", "6"),
    (np.arange(2020, 2032), "2022", "2023", "2025"),
    (pd.date_range("2020-01-31", periods=12, freq="ME").strftime("%d.%m.%Y"), "01.03.2020", "2020 Q2", "2020 Q2"),
    (pd.date_range("2020-01-29", periods=12).strftime("%m/%d/%Y"), "2020-01-31", "02/01/2020", "2020-02-03"),
    (pd.date_range("2020-01-13", periods=12, freq="7D").strftime("%Y-%m-%d"), "2020-W05", "2020-02", "2020-02-20"),
    ([f"2020-W{week:02}" for week in range(1, 13)], "2020 W3", "2020-01-20", "2020-W06"),
    ([f"FY20 P{period:02}" for period in range(1, 13)], "FY2020 P3", "FY20 Q2", "FY20 P6"),
    (pd.period_range("2019Q2", periods=12, freq="Q").astype(str), "Q4 2019", "2020", "2020 Q3"),
    (
        pd.date_range("2020-03-01", periods=12, freq="h", tz="Asia/Tokyo"),
        "2020-02-29T17:00Z",
        "2020-03-01 3:00",
        "2020-03-01 5:00",
    ),
]


@pytest.mark.parametrize(("periods", "third", "start", "end"), CALENDARS, ids=lambda each: str(each)[:12])
def test_other_calendars(plan, periods, third, start, end):
    overrides = f"region,period,from,to,percent\nN,{third},,,100\nN,,{start},{end},-50\n"
    found = plan(overrides, forecasts=long(PLAN, periods))
    assert_close(found[:, 1] / PLAN[:, 1], [1, 1, 2, 0.5, 0.5, 0.5] + [1] * 6, 1e-8)


def test_a_period_in_two_columns(plan):
    forecasts = FORECASTS.assign(year=2020, month=FORECASTS.month.str[-2:].astype(int))
    found = plan("region,year,month,value\nN,2020,3,7\nS,2020,,1000\n", forecasts=forecasts)
    assert (found[2, 1], found[:, 2].sum()) == (7, pytest.approx(1000))


def test_a_workbook_with_dates_and_cells_shown_as_percentages(plan):
    book = openpyxl.Workbook()
    for row in [("region", "month", "percent"), ("N", datetime(2020, 3, 1), 0.1), ("N", datetime(2020, 4, 1), 20)]:
        book.active.append(row)
    book.active["C2"].number_format = "0%"
    book.save("o.xlsx")
    assert_close(plan(options="--overrides o.xlsx")[1:5, 1] / PLAN[1:5, 1], [1, 1.1, 1.2, 1])


def test_forecasts_that_are_made_here_at_several_time_scales(command):
    history = long(np.tile(PLAN, (3, 1)), pd.period_range("2017-01", periods=36, freq="M").astype(str))
    options = "--structure region/product --horizon 12 --temporal all --integer --price 2 --explain why.csv"
    outcome = command(options, history=history, overrides="region,period,value\n,2020,9000\nN,2020-03,77\n")
    units = outcome.values("region", "product", "month", "span")
    assert (units["//2020-01/12"], units["N//2020-03/1"]) == (9000, 77)
    assert outcome.values("region", "product", "month", "span", column="revenue") == {
        k: 2 * v for k, v in units.items()
    }
    why = pd.read_csv("why.csv").query("region.isna() and span == 12")
    assert why.change.sum() == pytest.approx(4500)


def test_from_python():
    overrides = pd.DataFrame({"region": ["N"], "month": MONTHS[2:3], "percent": [0.5]})
    with pytest.warns(ReadingWarning, match=r"0\.5 taken as 0\.5%"):
        table = reconcile_table(MinT("ols"), "region/product", FORECASTS, overrides=overrides)
    assert table.units[15] == pytest.approx(60.3)


@pytest.mark.parametrize(
    ("rows", "lines"),
    [
        ("N,a,2020-03,5,,\nN,b,2020-04,5,,\nN,a,2020-03,6,,", [2, 4]),
        ("N,a,2020-03,50,,\nS,,2020-03,9,,\nN,b,2020-03,,20,\nN,,2020-03,,,60", [2, 4, 5]),
        (",,2020,100,,\nN,,2020 Q1,,60,\nN,a,2020-12,,,1\nS,,2020-07,50,,", [2, 3, 5]),
        ("N,a,2020-03,-1,,", [2]),
        ("N,a,2020 Q1,,9,8", [2]),
    ],
)
def test_a_conflict_names_its_rows_and_no_others(plan, rows, lines):
    said = plan(f"region,product,period,value,floor,cap\n{rows}\n", "--nonnegative")
    assert [line for line in range(2, 7) if f"overrides.csv, line {line}" in said] == lines


def test_a_value_that_is_not_whole_names_its_row(plan):
    for period in ("2020-03", "2020"):
        assert "line 2" in plan(f"region,period,value\nN,{period},50.5\n", "--integer")


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("N,z,2020-03,,5,,", "unknown series 'N/z'"),
        (",a,2020-03,,5,,", "may mean any of 'N/a', 'S/a'"),
        ("N,a,2021-03,,5,,", "2021-03 is none of the forecasts' periods, 2020-01 to 2020-12"),
        ("N,a,2019-12,,5,,", "is none of the"),
        ("N,a,2020-06,2020-02,5,,", "is none of the"),
        ("N,a,2020-06,2021-02,5,,", "reaches past"),
        ("N,a,soon,,5,,", "'soon' is no period"),
        ("N,a,FY20,,5,,", "'FY20' is no period"),
        ("N,a,02/03/2020,,5,,", "may have the day or the month first"),
        ("N,a,2020-03,,five,,", "'five' in column 'value' is not a number"),
        ("N,a,2020-03,,inf,,", "is infinite"),
        ("N,a,2020-03,,,%,", "'%' is not a number"),
        ("N,a,2020-03,,110%,,", "may be a change or a share"),
        ("N,a,2020-03,,5,10,", "more than one of"),
        ("N,a,2020-03,,5,,yes", "more than one of"),
        ("N,a,2020-03,,,,maybe", "must be yes or no"),
        ("N,a,2020-03,,,,", "overrides nothing"),
    ],
)
def test_a_bad_row_is_named(plan, row, message):
    said = plan(f"region,product,period,to,value,percent,ended\nS,c,2020-01,,1,,\n{row}\n")
    assert "overrides.csv, line 3" in said
    assert message in said


def test_a_misspelt_column_is_refused(plan):
    assert "unknown column 'prodcut'" in plan("region,prodcut,month,value\nN,a,2020-03,5\n")
    assert "does not say which series" in plan("month,value\n2020-03,5\n")


def test_the_explanation_names_the_row(plan):
    found = plan(MONTH, "--integer --explain why.csv --explain why.png --explain-series N/a=2020-03")
    why = pd.read_csv("why.csv", keep_default_na=False)
    assert list(why) == ["region", "product", "month", "base", "reconciled", "part", "source", "change"]
    assert_close(why.groupby("month").change.sum(), found[:, 3] - PLAN[:, 3])
    assert why[why.month == "2020-03"].source.tolist() == ["overrides.csv, line 3"]
    assert Path("why.png").read_bytes().startswith(b"\x89PNG")


PRICES = np.array([2.0, 3, 5, 5])


def test_revenue_is_units_times_price_summed_upwards(plan):
    units = plan(MONTH, "--integer")
    expected = (units[:, 3:] * PRICES) @ TREE_S.T
    assert_close(plan(MONTH, "--integer", "revenue", price="region,product,price\nN,a,2\nN,b,3\nS,,5\n"), expected)
    assert_close(plan(MONTH, "--integer", "revenue", price="series,eur\nTotal,5\nN,3\nN/a,2\n"), expected)
    in_column = FORECASTS.assign(eur=np.tile([9, np.nan, 5, 2, 3, np.nan, np.nan], 12))
    assert_close(plan(MONTH, "--integer --price eur", "revenue", forecasts=in_column), expected)
    assert_close(plan(MONTH, "--integer --price 2.5", "revenue"), 2.5 * units)


def test_a_price_holds_until_the_next(plan):
    prices = "product,from,to,price\na,2020-07,,4\na,2019-05,,2\na,2018-01,,9\nb,,,3\nb,2020-02,2020-03,1\nc,,,5\n"
    each = np.tile([2.0, 3, 2, 5], (12, 1))
    each[6:, [0, 2]] = 4
    each[1:3, 1] = 1
    assert_close(plan(column="revenue", price=prices), (PLAN[:, 3:] * each) @ TREE_S.T)
    history = past()["history"]
    history["price"] = np.where(history.month == "2019-12", 2.0, 7.0)
    assert_close(plan(options="--price price", column="revenue", history=history), 2 * PLAN)


@pytest.mark.parametrize(
    ("prices", "message"),
    [
        ("region,price\nN,2\n", "no price for 'S/a', 'S/c'"),
        ("region,price\nN,2\nS,\n", "line 3 has no price"),
        ("region,price\nN,2\nS,1\nN,3\n", "line 4: 'N' has a price already, on line 2"),
        ("region,price\nN,2\nW,1\n", "line 3: unknown series 'W'"),
    ],
)
def test_bad_prices(plan, prices, message):
    assert message in plan(price=prices)


def test_prices_of_crossing_groups_are_refused(command):
    forecasts = pd.read_csv(io.StringIO("region,product,t,units\nN,a,1,1\nN,b,1,1\nS,a,1,1\nS,b,1,1\n"))
    outcome = command("--structure region*product", forecasts=forecasts, price="region,product,price\nN,,1\n,a,2\n")
    assert "which overlap" in outcome.said
    assert (
        "no number, no file, and no column" in command("--structure region*product --price p", forecasts=forecasts).said
    )

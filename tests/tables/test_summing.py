"""From rows that repeat, and from days, to one value for each series and period."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from support import assert_close

from recon_opt import MinT, TopDown, reconcile_table

RANDOM = np.random.default_rng(0)
MOMENTS = pd.Timestamp("2022-01-01") + pd.to_timedelta(RANDOM.uniform(0, 730, 3000), unit="D").floor("s")
SALES = pd.DataFrame(
    {
        "order": np.arange(3000).astype(str).astype(object) + "x",
        "when": MOMENTS,
        "shop": RANDOM.choice(["a", "b"], 3000),
        "till": RANDOM.choice(["front", "back"], 3000),
        "amount": RANDOM.integers(1, 9, 3000),
    }
)
DAILY = pd.DataFrame({"day": pd.date_range("2024-01-01", "2024-04-30"), "a": 1, "b": 2})


@pytest.mark.parametrize(
    ("frequency", "label", "lag"), [("month", "2024-01", "2023-01"), ("quarter", "2024-Q1", "2023Q1")]
)
def test_transactions_to_forecasts(command, frequency, label, lag):
    found = command(f"--structure shop --sum --frequency {frequency}", history=SALES)
    sums = SALES[SALES.when.dt.to_period(frequency[0].upper()) == lag].groupby("shop").amount.sum()
    assert found.values("shop", "when") == {f"/{label}": sums.sum(), f"a/{label}": sums.a, f"b/{label}": sums.b}


def test_the_messages_offer_the_options(command):
    assert "--sum --frequency month" in command("--structure shop", history=SALES).said
    by_day = SALES.assign(when=SALES.when.dt.date)
    assert all(option in command("--structure shop", history=by_day).said for option in ("--sum", "--frequency month"))


def test_a_month_without_a_sale_is_zero_but_a_month_without_any_is_lost(command):
    in_january = SALES.when.dt.to_period("M") == "2023-01"
    options = "--structure shop --sum --frequency month"
    found = command(options, history=SALES[~(in_january & (SALES.shop == "a"))])
    assert (found.values("shop")["a"], "is zero then, which happens 1 times" in found.said) == (0, True)
    assert "skips the periods 2023-01" in command(options, history=SALES[~in_january]).said


def test_a_total_in_a_column_that_is_summed_over(command):
    rows = [
        (shop, channel, year, size * share)
        for shop, size in (("a", 10), ("b", 20))
        for channel, share in (("web", 0.4), ("till", 0.6), ("All", 1))
        for year in (2022, 2023)
    ]
    history = pd.DataFrame(rows, columns=["shop", "channel", "year", "sales"])
    assert command("--structure shop --sum", history=history).values("shop") == {"": 30, "a": 10, "b": 20}


def test_forecasts_with_a_blank_total_in_a_column_that_is_summed_over(command):
    forecasts = "shop,channel,t,f\n,,1,33\n,web,1,13\n,till,1,20\n"
    forecasts += "a,,1,11\na,web,1,4\na,till,1,6\nb,,1,19\nb,web,1,8\nb,till,1,12"
    assert command("--structure shop --sum", forecasts=forecasts).values("shop") == {"": 32, "a": 11, "b": 21}


def test_forecasts_that_would_sum_short_are_refused(command):
    forecasts = DAILY.assign(Total=4).melt("day", var_name="shop")
    options = "--structure shop --frequency month"
    assert "lacks some dates of (a, 2024-02)" in command(options, forecasts=forecasts.drop(index=40)).said
    assert "has cutoffs" in command(options, forecasts=forecasts.assign(cutoff="2023-12-31")).said


def test_a_footer_is_no_transaction(command):
    text = SALES.to_csv(index=False) + f",,Total,,{SALES.amount.sum()}\n"
    options = "--structure shop --sum --frequency month"
    assert command(options, history=text).values("shop") == command(options, history=SALES).values("shop")


@pytest.mark.parametrize(
    ("frequency", "rows", "expected"),
    [
        ("month", slice(None), {"Total/2024-05": 90}),
        ("month", slice(5, -10), {"Total/2024-04": 93}),
        ("week", slice(None), {"Total/2024-04-29": 21}),
    ],
)
def test_days_into_whole_periods(command, frequency, rows, expected):
    found = command(f"--structure shop --frequency {frequency}", history=DAILY[rows])
    assert found.values("series", "day").items() >= expected.items()
    assert ("only in part (--keep-partial)" in found.said) == (frequency == "week" or rows.start is not None)


def test_a_part_of_a_period_can_be_kept(command):
    found = command("--structure shop --frequency month --keep-partial", history=DAILY[:-10])
    assert found.values("series", "day")["Total/2024-05"] == 60


def test_a_lost_day_is_not_a_zero(command):
    history = DAILY.melt("day", var_name="shop").drop(index=100)
    options = "--structure shop --frequency month"
    assert "lacks some dates of (a, 2024-04)" in command(options, history=history).said
    assert command(f"{options} --missing zero", history=history).values("shop")["a"] == 29
    assert command(f"{options} --missing unknown --method bottom-up", history=history).values("shop")["a"] == 31
    blank = DAILY.astype({"a": float}).assign(a=lambda table: table.a.mask(table.index == 100))
    assert "line 102 has no value" in command(options, history=blank).said


@pytest.mark.filterwarnings("ignore::recon_opt.errors.ReadingWarning")
@pytest.mark.parametrize("kind", [pd.DataFrame, pl.from_pandas])
@pytest.mark.filterwarnings("ignore::recon_opt.errors.UnusualForecastWarning")
def test_frames(kind):
    forecasts = pd.DataFrame({"shop": [None], "when": "2024-01", "f": [SALES.amount.sum()]})
    options = {"sum": True, "frequency": "month"}
    result = reconcile_table(TopDown("proportion_averages"), "shop", kind(forecasts), kind(SALES), **options)
    assert_close(result["f"].to_numpy()[1:], SALES.groupby("shop").amount.sum())
    days = DAILY[:31].assign(Total=4)
    result = reconcile_table(MinT("ols"), "shop", kind(days), frequency="month")
    assert type(result) is type(kind(days))
    assert_close(result["value"].to_numpy(), 31 * np.array([4, 7, 11]) / 3)

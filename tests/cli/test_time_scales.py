"""Means and stocks, and bounds that name a series, across time scales."""

import numpy as np
import pandas as pd
import pytest
from support import PAIR, assert_close

from recon_opt import MinT, ReconError

RANDOM = np.random.default_rng(0)


def history(dates):
    walks = 50 + RANDOM.normal(size=(2, len(dates))).cumsum(axis=1) / 3
    return pd.DataFrame({"day": dates, "a": walks[0], "b": walks[1]})


MONTHLY = history(pd.date_range("2016-01-01", periods=96, freq="MS"))
DAILY = history(pd.date_range("2023-01-04", "2024-01-17"))
YEAR = "--structure shop --horizon 12 --temporal 3,12 --base theta --method mint-wls-order"


def rows_of(result):
    return result.table.astype({"span": int, "base": float, "reconciled": float, "day": "datetime64[ns]"})


@pytest.mark.parametrize("how", ["sum", "mean", "first", "last"])
@pytest.mark.parametrize(
    ("options", "past"), [(YEAR, MONTHLY), ("--structure shop --horizon 20 --temporal week,month", DAILY)]
)
def test_longer_periods_hold_what_how_says(command, options, past, how):
    table = rows_of(command(f"{options} --how {how}", history=past))
    singles = table[table.span == 1].pivot(index="day", columns="series", values="reconciled")
    assert_close(singles.Total, singles.a + singles.b)
    longer = table[table.span > 1]
    parts = (singles[row.series][row.day :][: row.span] for row in longer.itertuples())
    assert_close(longer.reconciled, [part.groupby(lambda _: 0).agg(how).item() for part in parts])
    assert_close(longer.base / longer.reconciled, np.ones(len(longer)), 0.15)


@pytest.mark.parametrize(("how", "expected"), [("mean", [13, 10, 13, 16]), ("last", [15.5, 9, 12, 15.5])])
def test_forecasts_of_ones_own(command, how, expected):
    """By OLS, a quarter of a mean's gap goes to each month, and a stock meets its last month halfway."""
    values = [16, 9, 12, 15]
    table = pd.DataFrame({"shop": "a", "period": ["2024 Q1", "2024-01", "2024-02", "2024-03"], "f": values})
    found = command(f"--structure shop --method mint-ols --how {how}", forecasts=table)
    assert_close(found.table.reconciled.astype(float), 2 * expected)  # and again for the total


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--horizon 3 --how mean", "Add --temporal"),
        ("--horizon 12 --temporal 3 --how median", "Unknown --how"),
        ("--horizon 4 --temporal 4 --how last --frequency quarter", "Aggregate the table first"),
    ],
)
def test_how_is_never_ignored(command, options, message):
    result = command(f"--structure shop {options}", history=MONTHLY)
    assert (result.status, message in result.said) == (1, True), result.said


@pytest.mark.parametrize(("name", "span"), [("Total", 1), ("Total@3", 3), ("Total@12", 12)])
def test_a_fixed_series_keeps_its_base_forecasts(command, name, span):
    table = rows_of(command(f"{YEAR} --fixed {name}", history=MONTHLY))
    total = table[table.series == "Total"]
    assert_close(total[total.span == span].reconciled, total[total.span == span].base)
    assert not np.allclose(total[total.span != span].reconciled, total[total.span != span].base, rtol=1e-6)


def test_a_fixed_series_beside_given_values_and_bounds(command):
    table = rows_of(command(f"{YEAR} --fixed Total --fixed a@3=150,151,152,153 --lower a=50", history=MONTHLY))
    total = table[(table.series == "Total") & (table.span == 1)]
    assert_close(total.reconciled, total.base)
    assert_close(table[(table.series == "a") & (table.span == 3)].reconciled, [150, 151, 152, 153])
    assert table[table.series == "a"].reconciled.min() >= 50


def test_a_name_in_python_takes_values_in_order_of_time():
    joint = PAIR.across_time(2)
    model = MinT("ols").fit(joint)
    found = joint.time.split(model.reconcile(np.ones((2, 9)), fixed={"A": [1, 2, 3, 4]}))
    assert_close(found[1]["A"], [1, 2, 3, 4])
    with pytest.raises(ReconError, match="'C', which the hierarchy lacks"):
        model.reconcile(np.ones(9), fixed=["C"])


def test_a_backtest_of_one_scale_refuses_how(run):
    options = "--history history.csv --structure state/city --horizon 2 --how mean"
    assert "this backtest has one" in run("backtest", *options.split())[2]


def test_an_override_of_several_periods_needs_sums(command):
    overrides = "shop,day,value\na,2024 Q1,150\n"
    assert "but --how is 'mean'" in command(f"{YEAR} --how mean", history=MONTHLY, overrides=overrides).said

"""Calendar weeks and months, and forecasts of one's own at several time scales."""

import numpy as np
import pandas as pd
import pytest
from support import assert_close, textbook_mint

from recon_opt import MinT, reconcile_table

RANDOM = np.random.default_rng(0)
DAYS = pd.date_range("2023-01-04", "2024-01-17")
HISTORY = pd.DataFrame({"day": DAYS, "a": RANDOM.uniform(8, 12, len(DAYS)), "b": RANDOM.uniform(15, 25, len(DAYS))})
S = np.kron([[1, 1], [1, 0], [0, 1]], np.vstack([np.ones(3), np.eye(3)]))
BASE = np.array([100.0, 30, 31, 32, 40, 10, 11, 12, 55, 20, 19, 21])


@pytest.mark.parametrize("method", ["auto", "mint-ols", "mint-shrink-order", "bottom-up"])
def test_days_add_up_to_the_calendars_weeks_and_months(command, method):
    found = command(
        f"--structure shop --horizon 20 --temporal week,month --method {method} --nonnegative", history=HISTORY
    )
    table = found.table.astype({"span": int, "reconciled": float, "day": "datetime64[ns]"})
    days = table[table.span == 1].pivot(index="day", columns="series", values="reconciled")
    assert_close(days.Total, days.a + days.b)
    sums = table[table.span > 1]
    assert_close(sums.reconciled, [days[row.series][row.day :][: row.span].sum() for row in sums.itertuples()])
    spans = sums[sums.series == "a"]
    assert list(zip(spans.day.dt.strftime("%m-%d"), spans.span, strict=True)) == [
        ("02-01", 29),
        ("01-22", 7),
        ("01-29", 7),
        ("02-05", 7),
    ]
    assert abs(days.Total.mean() - 30) < 2


def test_the_output_can_come_back_as_forecasts(command):
    first = command("--structure shop --horizon 20 --temporal 7,30", history=HISTORY)
    again = command("--structure shop --method mint-ols --value base", forecasts=first.table)
    assert again.values("series", "day", "span") == first.values("series", "day", "span")


def own(periods, **more):
    columns = {name: np.tile(values, 3) for name, values in more.items()}
    return pd.DataFrame({"shop": np.repeat([None, "a", "b"], 4), "period": np.tile(periods, 3), **columns, "f": BASE})


MONTHS = ["2024-01", "2024-01", "2024-02", "2024-03"]


@pytest.mark.parametrize(
    "table",
    [
        own(MONTHS, span=[3, 1, 1, 1]),
        own([1, 1, 2, 3], span=[3, 1, 1, 1]),
        own(MONTHS, frequency=["quarterly", "monthly", "monthly", "monthly"]),
        own(["2024 Q1", "Jan 2024", "Feb 2024", "Mar 2024"]),
    ],
)
def test_forecasts_of_ones_own(command, table):
    found = command("--structure shop --method mint-wls-struct", forecasts=table)
    assert_close(found.table.reconciled.astype(float), textbook_mint(S, np.diag(S.sum(axis=1)), BASE))
    assert_close(reconcile_table(MinT("ols"), "shop", table[::-1]).f[::-1], textbook_mint(S, np.eye(12), BASE))


def test_fitted_values_at_each_scale_give_the_weights(command):
    months = pd.period_range("2023-01", periods=12, freq="M").astype(str)
    history = pd.DataFrame({"period": months, "a": 10, "b": 20})
    deviations = np.array([9, 2, 2, 2, 3, 1, 1, 1, 8, 4, 4, 4])
    fitted = pd.concat(
        own([months[t], *months[t : t + 3]], span=[3, 1, 1, 1]).assign(
            f=S @ np.repeat([10, 20], 3) + (-1) ** t * deviations
        )
        for t in range(0, 12, 3)
    )
    found = command("--structure shop", forecasts=own(MONTHS, span=[3, 1, 1, 1]), history=history, fitted=fitted)
    assert_close(found.table.reconciled.astype(float), textbook_mint(S, np.diag(deviations**2.0), BASE))


def test_what_cannot_be_done_is_said(command):
    assert "no row of their own" in command("--structure shop", forecasts=own(MONTHS, span=[4, 1, 1, 1])).said
    assert "no row of their own" in command("--structure shop", forecasts=own(["2024", *MONTHS[1:]])).said
    assert (
        "make none. Choose auto"
        in command("--structure shop --temporal month --method icomb-ridge", history=HISTORY).said
    )
    assert "fewer than 2 whole years" in command("--structure shop --temporal year", history=HISTORY).said

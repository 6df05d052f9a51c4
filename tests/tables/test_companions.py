"""Columns of variances, interval ends and quantiles beside a model's forecasts."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from support import TREE, assert_close, history, nixtla

from recon_opt import MinT, ReconError, reconcile_table
from recon_opt.errors import UnusedColumnWarning
from recon_opt.tables.columns.companions import find_companions

ACTUAL, FITTED, BASE = history()
DATES = pd.date_range("2016-09-30", periods=43, freq="ME")
DEVIATIONS = np.outer([1, 2, 3], [4, 3, 3, 2, 1, 2, 1])
PAST = nixtla(DATES[:40], y=ACTUAL, ets=FITTED, other=FITTED)
MODEL = MinT().fit(TREE, ACTUAL, FITTED)
ENDS = MODEL.intervals(BASE, 80, uncertainty=DEVIATIONS**2)


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ("a b a-lo-80 a-hi-99.5", {"a": ["lower_80", "upper_99.5"]}),
        ("mean 0.1 0.5 0.975", {"mean": ["quantile_0.1", "quantile_0.5", "quantile_0.975"]}),
        ("f q05 P90 quantile_0.2 f-q-1 f_ql0.7", {"f": [f"quantile_{p}" for p in (0.05, 0.9, 0.2, 0.01, 0.7)]}),
        ("net-median net-lo-80", {"net-median": ["lower_80"]}),
        ("p10 p50 p90", {"p50": ["quantile_0.1", "quantile_0.9"]}),
        ("a b a_var b-sd", {"a": ["variance"], "b": ["sd"]}),
        ("f variance", {"f": ["variance"]}),
        ("base reconciled lower_80", {"reconciled": ["lower_80"]}),
        ("ets VAR", {}),
        ("ets MinT_wls_var", {}),
        ("mean median", {}),
        ("sales q1 q2", {}),
        ("a b q10", {}),
    ],
)
def test_the_names(columns, expected):
    assert {
        model: [each.label for each in own] for model, own in find_companions(columns.split())[0].items()
    } == expected


@pytest.mark.parametrize("kind", [pd.DataFrame, pl.from_pandas])
def test_each_is_reconciled_in_its_place(kind):
    half = 1.2815516 * DEVIATIONS
    columns = {"ets-lo-80": BASE - half, "ets-hi-80": BASE + half, "other": BASE, "other-var": DEVIATIONS**2}
    forecasts = nixtla(DATES[40:], ets=BASE, **columns).iloc[::-1]
    result = reconcile_table(MinT(), TREE, kind(forecasts), fitted=PAST)
    assert list(result.columns) == list(forecasts.columns)
    variances = ((ENDS.upper[80] - ENDS.forecast) / 1.2815516) ** 2
    for column, expected in {"ets-lo-80": ENDS.lower[80], "ets-hi-80": ENDS.upper[80], "other-var": variances}.items():
        assert_close(result[column].to_numpy()[::-1], expected.T.ravel(), 1e-6)


def test_a_column_with_blanks_is_emptied_with_a_warning_and_a_negative_deviation_refused():
    forecasts = nixtla(DATES[40:], ets=BASE, sd=np.where(DEVIATIONS > 9, np.nan, DEVIATIONS))
    with pytest.warns(UnusedColumnWarning, match="no value for 'sd'"):
        assert reconcile_table(MinT(), TREE, forecasts, fitted=PAST).sd.isna().all()
    with pytest.raises(ReconError, match="is negative"):
        reconcile_table(MinT(), TREE, forecasts.assign(sd=-1.0), fitted=PAST)

"""Each column is read as what it is: a model, its uncertainty, the actuals, or none of these."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from support import PAIR, assert_close, history

from recon_opt import BottomUp, Hierarchy, MinT, ReconError, reconcile_table, write_table
from recon_opt.errors import ReadingWarning, UnusedColumnWarning

ACTUAL, FITTED, BASE = history(PAIR)
EXPECTED = MinT("wls_var").fit(PAIR, ACTUAL, FITTED).reconcile(BASE).ravel()


def long(start, **columns):
    count = len(next(iter(columns.values())))
    labels = {"shop": [None, "A", "B"] * count, "t": np.repeat(start + np.arange(count), 3)}
    return pd.DataFrame(labels | {name: np.ravel(values) for name, values in columns.items()})


@pytest.mark.parametrize("options", [{}, {"value": "sales"}, {"value": "forecast"}, {"history_value": "sales"}])
def test_actuals_beside_the_fitted_values(options):
    tables = (
        long(40, forecast=BASE),
        long(0, sales=ACTUAL, price=0 * ACTUAL + 2),
        long(0, sales=ACTUAL, forecast=FITTED),
    )
    assert_close(reconcile_table(MinT("wls_var"), "shop", *tables, **options).forecast, EXPECTED)


def test_each_files_column_can_be_named():
    tables = long(40, u=BASE, v=BASE + 9), long(0, w=ACTUAL + 1, x=ACTUAL), long(0, p=FITTED, q=ACTUAL)
    options = {"forecasts_value": "u", "history_value": "x", "fitted_value": "p"}
    assert_close(reconcile_table(MinT("wls_var"), "shop", *tables, **options).u, EXPECTED)
    with pytest.raises(ReconError, match="only repeat the actuals"):
        reconcile_table(MinT("wls_var"), "shop", *tables, **options | {"fitted_value": "q"})


@pytest.mark.parametrize(("column", "options"), [(".model", {}), ("algorithm", {"model": "algorithm"})])
def test_a_column_of_models(column, options):
    other = ACTUAL + (FITTED - ACTUAL)[:, ::-1]
    forecasts = pd.concat([long(40, **{".mean": BASE}).assign(**{column: name}) for name in ("ets", "arima")])
    fitted = pd.concat(
        long(0, **{"sales": ACTUAL, ".fitted": values, ".resid": ACTUAL - values}).assign(**{column: name})
        for name, values in (("arima", other), ("ets", FITTED))
    )
    result = reconcile_table(MinT("wls_var"), "shop", forecasts, long(0, sales=ACTUAL), fitted, **options)
    assert_close(result[".mean"], np.r_[EXPECTED, MinT("wls_var").fit(PAIR, ACTUAL, other).reconcile(BASE).ravel()])
    with pytest.raises(ReconError, match="no fitted values for the model 'arima'"):
        reconcile_table(MinT(), "shop", forecasts, long(0, sales=ACTUAL), fitted[120:], **options)


def test_a_column_that_only_describes_each_series_model():
    forecasts = long(40, f=BASE).assign(model=["ets", "arima", "ets"] * 3)
    assert_close(reconcile_table(MinT("ols"), "shop", forecasts).f, MinT("ols").fit(PAIR).reconcile(BASE).ravel())


@pytest.mark.parametrize(
    ("lower", "upper"),
    [
        ("yhat_lower", "yhat_upper"),
        ("lwr", "upr"),
        ("Lo 80", "Hi 80"),
        ("10%", "90%"),
        ("80%_lower", "80%_upper"),
        ("ci_lower", "ci_upper"),
    ],
)
def test_interval_ends_move_with_their_forecast(lower, upper):
    result = reconcile_table(MinT("ols"), "shop", long(40, yhat=BASE, **{lower: BASE - 3, upper: BASE + 3}))
    assert_close(result[upper] - result.yhat, np.full(9, 3 * np.sqrt(2 / 3)), 1e-6)
    assert_close(result.yhat - result[lower], np.full(9, 3 * np.sqrt(2 / 3)), 1e-6)


def test_prophets_components_are_no_models():
    forecasts = long(40, trend=BASE - 1, yhat_lower=BASE - 3, yhat_upper=BASE + 3, weekly=0 * BASE + 1, yhat=BASE)
    result = reconcile_table(MinT("wls_var"), "shop", forecasts, long(0, y=ACTUAL), long(0, yhat=FITTED))
    assert_close(result.yhat, EXPECTED)
    assert result.trend.equals(forecasts.trend)


def test_quantiles_of_no_one_model_are_not_reconciled_as_models():
    with pytest.warns(UnusedColumnWarning, match="'q10', 'q90' belong to no one model"):
        result = reconcile_table(MinT("ols"), "shop", long(40, a=BASE, b=BASE, q10=BASE - 1, q90=BASE + 1))
    assert result[["q10", "q90"]].isna().all(axis=None)
    with pytest.raises(ReconError, match="no point forecast"):
        reconcile_table(MinT("ols"), "shop", long(40, q10=BASE - 1, q90=BASE + 1))


def test_forecasts_that_add_up_keep_their_quantiles():
    forecasts = long(40, mean=ACTUAL[:3], q10=ACTUAL[:3] - [5, 4, 0.1], q90=ACTUAL[:3] + np.array([5, 4, 0.1]))
    pd.testing.assert_frame_equal(reconcile_table(MinT("ols"), "shop", forecasts), forecasts)


def test_a_wide_tables_other_columns():
    table = pd.DataFrame({"t": [1], "Total": 12, "A": 4, "B": 5, "promo": 0.5})
    with pytest.warns(ReadingWarning, match="left out 'promo'"):
        assert_close(reconcile_table(MinT("ols"), PAIR, table).iloc[0], [1, 11, 5, 6, 0.5])
    assert_close(reconcile_table(MinT("ols"), "shop", table, ignore="promo").iloc[0], [1, 11, 5, 6, 0.5])
    with pytest.raises(ReconError, match="unknown series"):
        reconcile_table(MinT("ols"), PAIR, table.rename(columns={"B": "Bee"}))


def test_a_frame_with_levels_of_columns():
    columns = pd.MultiIndex.from_tuples([("Total", ""), ("N", ""), ("N", "a"), ("N", "b")])
    frame = pd.DataFrame([[0.0, 0, 1, 2]], pd.Index([2024], name="year"), columns)
    assert reconcile_table(BottomUp(), "region/shop", frame).iloc[0].tolist() == [3, 3, 1, 2]


@pytest.mark.parametrize("source", ["polars", "parquet"])
def test_whole_keys_beside_blanks(source, tmp_path):
    keys = [None, 10, 2**53, 2**53 + 1]
    table = pl.DataFrame({"shop": keys, "t": 1, "f": [8.0, 1, 2, 4]})
    table.write_parquet(tmp_path / "in.parquet")
    result = reconcile_table(BottomUp(), "shop", table if source == "polars" else tmp_path / "in.parquet")
    assert list(result["f"]) == [7, 1, 2, 4]
    write_table(
        result if source == "parquet" else result.to_pandas(use_pyarrow_extension_array=True), tmp_path / "o.csv"
    )
    assert [line.split(",")[0] for line in (tmp_path / "o.csv").read_text().split()[2:]] == list(map(str, keys[1:]))
    assert Hierarchy.from_keys(table, "shop").names[1:] == list(map(str, keys[1:]))
    assert Hierarchy.from_keys(pd.DataFrame({"shop": [None, 10, 11]}), "shop").names == ["Total", "10", "11"]

"""A backtest's origin gives what `reconcile` gives on the data up to that origin."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import TREE, assert_close, history, monthly

from recon_opt import Auto, BottomUp, IComb, MinT, TopDown, backtest, reconcile_table
from recon_opt.tables import ReadOptions, read_inputs

pytestmark = pytest.mark.filterwarnings(
    "ignore::recon_opt.errors.ReadingWarning", "ignore::recon_opt.errors.MissingValuesWarning"
)
ACTUAL, FITTED, _ = map(monthly, history(periods=43))
STOP = 40
MODELS = [Auto(), MinT(), MinT("ols"), IComb(lam=1.0), TopDown()]


def without_sales_of_bb(frame, periods):
    """BB has no value in these periods, and its sums lack its sales."""
    frame = frame.copy()
    rows = frame.index[periods]
    frame.loc[rows, ["Total", "B"]] -= ACTUAL.loc[rows, ["BB"]].to_numpy()
    frame.loc[rows, "BB"] = np.nan
    return frame


def case(periods, unforecast=()):
    """The whole history, the fitted values up to the origin, and the forecasts made there."""
    actual, fitted = (without_sales_of_bb(frame, periods) for frame in (ACTUAL, FITTED))
    fitted = fitted.drop(columns=list(unforecast))
    return actual, fitted.iloc[:STOP].dropna(axis=1, how="all"), fitted.iloc[STOP:].dropna(axis=1, how="all")


CASES = {
    "complete": case(slice(0)),
    "new": case(slice(STOP)),
    "young": case(slice(STOP - 10)),
    "retired": case(slice(25, None)),
    "unforecast": case(slice(0), ["A"]),
    "new and unforecast": case(slice(STOP), ["A"]),
}


def long(frame):
    rows = frame.set_axis(frame.index.to_timestamp()).rename_axis(index="ds", columns="unique_id")
    return rows.stack().dropna().rename("sales").reset_index()


def wide(table):
    return table.pivot(index="ds", columns="unique_id", values="sales").reindex(columns=TREE.names).fillna(0.0)


def at_the_origin(name, model, **options):
    actual, fitted, forecasts = CASES[name]
    return backtest(
        TREE, actual, {"m": model}, horizon=3, base={STOP: (fitted, forecasts)}, missing="zero", n_jobs=1, **options
    )


def tables_of(name):
    actual, fitted, forecasts = CASES[name]
    return long(forecasts), long(actual.iloc[:STOP]), long(fitted)


@pytest.mark.parametrize("model", MODELS, ids=repr)
@pytest.mark.parametrize("name", CASES)
def test_with_supplied_forecasts(name, model):
    expected = wide(reconcile_table(model, TREE, *tables_of(name), missing="zero"))
    assert_close(at_the_origin(name, model).forecasts["m"][0], expected)


@pytest.mark.parametrize("name", CASES)
def test_with_bounds(name):
    limits = {"upper": {"AA": 15.0}, "nonnegative": True}
    expected = wide(reconcile_table(MinT(), TREE, *tables_of(name), missing="zero", **limits))
    assert expected.AA.tolist() == pytest.approx([15] * 3)
    assert_close(at_the_origin(name, MinT(), limits=limits).forecasts["m"][0], expected)


@pytest.mark.parametrize("name", CASES)
def test_with_intervals(name):
    inputs = read_inputs(TREE, *tables_of(name), ReadOptions(missing="zero"))
    job = next(inputs.jobs())
    found = job.fit(MinT(), "zero").intervals(job.base, [30])
    actual = CASES[name][0].iloc[STOP:][job.hierarchy.names].to_numpy()
    inside = (found.lower[30].to_numpy() <= actual) & (actual <= found.upper[30].to_numpy())
    assert 0 < inside.mean() < 1
    scored = at_the_origin(name, MinT(), level=[30])._scored("inside")["m"][0, 0]
    assert np.array_equal(pd.DataFrame(scored, columns=TREE.names)[job.hierarchy.names], inside)


@pytest.mark.parametrize("method", [BottomUp(), MinT(), Auto()], ids=repr)
@pytest.mark.parametrize("name", ["complete", "new", "young", "retired"])
def test_with_our_own_base_forecasts(name, method, command):
    flag = {"BottomUp()": "bottom-up", "MinT()": "mint-shrink", "Auto()": "auto"}[repr(method)]
    actual = CASES[name][0]
    Path("links.csv").write_text("parent,child\nTotal,A\nTotal,B\nA,AA\nA,AB\nB,BA\nB,BB\n")
    options = f"--structure links.csv --horizon 3 --method {flag} --missing zero"
    outcome = command(options, history=long(actual.iloc[:STOP]))
    assert outcome.status == 0, outcome.said
    expected = wide(outcome.table.assign(sales=outcome.table.reconciled.astype(float)))
    found = backtest(
        TREE, actual, {"m": method}, horizon=3, window=STOP, base="seasonal_naive", missing="zero", n_jobs=1
    )
    assert_close(found.forecasts["m"][0], expected, 1e-8)

"""Forecasts for only some series, and products that are new or retired."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import TREE, TREE_S, assert_close, history, nixtla, textbook_mint

from recon_opt import (
    ERM,
    Auto,
    BottomUp,
    Hierarchy,
    IComb,
    LevelConditional,
    MiddleOut,
    MinT,
    ReconError,
    SparseG,
    TopDown,
    load,
    reconcile_table,
)

pytestmark = pytest.mark.filterwarnings("ignore::recon_opt.errors.ReadingWarning")
ACTUAL, FITTED, BASE = history()
DATES = pd.date_range("2016-09-01", periods=43, freq="MS")
PAST = nixtla(DATES[:40], y=ACTUAL), nixtla(DATES[:40], f=FITTED)
FORECASTS = nixtla(DATES[40:], f=BASE)
VARIANCES = np.mean((ACTUAL - FITTED) ** 2, axis=0)
METHODS = [Auto(), MinT(), IComb(lam=1.0), IComb("lasso", lam=0.5), IComb(lam=1.0, anchor="random_walk"), ERM()]
METHODS += [LevelConditional(), SparseG("lasso", lam=0.1), TopDown(), MiddleOut(), BottomUp(), MinT("ols")]


def only(table, names):
    return table[table.unique_id.isin(names)]


def without(table, *names):
    return table[~table.unique_id.isin(names)]


def wide(result, column="f"):
    return result.pivot(index="ds", columns="unique_id", values=column).reindex(columns=TREE.names).to_numpy()


def least_squares(S, given, variances, base):
    weighted = S[given] / variances[given, None]
    return base[:, given] @ (S @ np.linalg.solve(S[given].T @ weighted, weighted.T)).T


@pytest.mark.parametrize(
    ("model", "names"), [(BottomUp(), TREE.names[3:]), (TopDown(), ["Total"]), (MiddleOut(), ["A", "B"])], ids=repr
)
def test_a_method_needs_only_its_own_level(model, names):
    result = reconcile_table(model, TREE, only(FORECASTS, names), PAST[0])
    assert_close(wide(result), model.fit(TREE, ACTUAL).reconcile(BASE))
    with pytest.raises(ReconError, match=f"needs forecasts for '{names[0]}'"):
        reconcile_table(model, TREE, without(FORECASTS, names[0]), PAST[0])


CROSSED = Hierarchy.from_keys(
    pd.DataFrame([(a, b) for a in "xyz" for b in "pqr" if a + b not in ("xp", "yq", "zr")], columns=["a", "b"]), "a * b"
)


@pytest.mark.parametrize("hierarchy", [TREE, CROSSED], ids=["tree", "crossed"])
@pytest.mark.parametrize("covariance", ["ols", "wls_struct", "wls_var"])
@given(data=st.data())
def test_mint_takes_any_forecasts_that_determine_the_rest(hierarchy, covariance, data):
    m = hierarchy.n_series
    lacking = data.draw(st.sets(st.integers(0, m - 1), max_size=m // 2))
    is_given = ~np.isin(np.arange(m), list(lacking))
    actual, fitted, base = history(hierarchy, 12)
    S = hierarchy.S.toarray()
    names = np.array(hierarchy.names)
    tables = [
        pd.DataFrame(values, columns=names).assign(t=start + np.arange(len(values)))
        for values, start in ((base, 12), (actual, 0), (fitted, 0))
    ]
    tables[0] = tables[0].drop(columns=names[~is_given])
    if np.linalg.matrix_rank(S[is_given]) < S.shape[1]:
        with pytest.raises(ReconError, match="do not determine"):
            reconcile_table(MinT(covariance), hierarchy, *tables)
        return
    variances = {"ols": np.ones(m), "wls_struct": S.sum(axis=1), "wls_var": np.mean((actual - fitted) ** 2, axis=0)}
    result = reconcile_table(MinT(covariance), hierarchy, *tables)
    assert_close(result[names], least_squares(S, is_given, variances[covariance], base))


def test_parts_that_only_several_sums_give_together():
    triangle = Hierarchy.from_summing_matrix(np.vstack([1 - np.eye(3), np.eye(3)]), ["yz", "xz", "xy", "x", "y", "z"])
    result = reconcile_table(MinT("ols"), triangle, pd.DataFrame({"t": [1], "yz": 6, "xz": 5, "xy": 3}))
    assert_close(result[["x", "y", "z"]], [[1, 2, 4]])


def test_a_regression_takes_any_forecasts_at_all():
    names = ["Total", "AA"]
    result = reconcile_table(IComb(lam=1.0), TREE, only(FORECASTS, names), *PAST)
    assert_close(wide(result), IComb(lam=1.0).fit(TREE, ACTUAL, FITTED[:, [0, 3]]).reconcile(BASE[:, [0, 3]]))


def test_bounds_give_a_series_without_a_forecast_no_weight():
    forecasts = pd.DataFrame({"shop": [None, "a", "b", "c"], "t": 1, "f": [10, -4, 5, np.nan]})
    assert_close(reconcile_table(MinT("ols"), "shop", forecasts, nonnegative=True).f, [10, 0, 5, 5], 1e-5)


@pytest.mark.parametrize("layout", ["long", "by series", "by period", "indexed"])
@pytest.mark.parametrize("kind", ["pandas", "polars"])
def test_the_series_without_forecasts_are_added(layout, kind):
    long = pd.DataFrame({"shop": [1, 2, 1, 2], "year": [2024, 2024, 2025, 2025], "f": [1.0, 2, 10, 20], "note": "x"})
    table = {
        "long": long,
        "by series": long.pivot(index="year", columns="shop", values="f").rename(columns=str).reset_index(),
        "by period": long.pivot(index="shop", columns="year", values="f").rename(columns=str).reset_index(),
        "indexed": long.set_index(["shop", "year"]) if kind == "pandas" else long,
    }[layout]
    result = reconcile_table(BottomUp(), "shop", pl.from_pandas(table) if kind == "polars" else table)
    result = result.to_pandas() if kind == "polars" else result.reset_index() if layout == "indexed" else result
    totals = result.Total if layout == "by series" else result[result.shop.isna()].filter(regex="^f|202")
    assert np.ravel(totals).tolist() == [3, 30]
    assert layout == "by series" or result.shop.dropna().unique().tolist() == [1, 2]


def launched(values):
    """The past without BB, whose forecasts begin now."""
    return values - np.outer(ACTUAL[:, 6], TREE_S[:, 3])


NEW_PAST = [
    without(nixtla(DATES[:40], **{name: launched(values)}), "BB") for name, values in (("y", ACTUAL), ("f", FITTED))
]


@pytest.mark.parametrize("model", METHODS, ids=repr)
def test_a_new_product_with_every_method(model):
    result = wide(reconcile_table(model, TREE, FORECASTS, *NEW_PAST))
    assert TREE.incoherence(result) < 1e-8
    assert np.abs(result / BASE - 1).max() < 0.35


def test_the_prior_of_a_new_product_is_the_variance_of_the_nearest_in_size():
    nearest = np.argmin(np.abs(BASE[:, :6].mean(axis=0) - BASE[:, 6].mean()))
    expected = textbook_mint(TREE_S, np.diag(np.r_[VARIANCES[:6], VARIANCES[nearest]]), BASE)
    assert_close(wide(reconcile_table(MinT("wls_var"), TREE, FORECASTS, *NEW_PAST)), expected)


@pytest.mark.parametrize("model", METHODS, ids=repr)
def test_a_retired_product_with_every_method(model):
    sales = np.outer(np.where(np.arange(40) < 25, ACTUAL[:, 6], 0), TREE_S[:, 3])
    actual, fitted = (nixtla(DATES[:40], v=launched(values) + sales) for values in (ACTUAL, FITTED))
    is_alive = (actual.unique_id != "BB") | (actual.ds < DATES[25])
    result = wide(reconcile_table(model, TREE, without(FORECASTS, "BB"), actual[is_alive], fitted[is_alive]))
    rest = Hierarchy.from_summing_matrix(TREE_S[:6, :3], TREE.names[:6])
    fit = model.clone().fit(rest, launched(ACTUAL)[:, :6], launched(FITTED)[:, :6], base=BASE[:, :6])
    assert_close(result[:, :6], fit.reconcile(BASE[:, :6]), 1e-6)
    assert np.isnan(result[:, 6]).all()


def test_a_product_that_has_only_just_begun(command):
    actual = PAST[0][PAST[0].unique_id.str.len() == 2]
    actual = actual[(actual.unique_id != "BB") | (actual.ds == DATES[39])]
    fitted = launched(FITTED)
    fitted[-1] = FITTED[-1]
    result = reconcile_table(MinT("wls_var"), TREE, FORECASTS, actual, without(nixtla(DATES[:40], f=fitted), "BB"))
    assert_close(wide(result), wide(reconcile_table(MinT("wls_var"), TREE, FORECASTS, *NEW_PAST)))
    found = command("--method icomb-ridge --base ets --missing zero --jobs 1", history=actual, structure=LINKS)
    assert "'BB' taken as new, having only just begun" in found.said
    assert 50 < found.values("unique_id")["Total"] < 90


@pytest.mark.parametrize("kind", [pd.DataFrame, pl.from_pandas])
@pytest.mark.parametrize(
    ("model", "forecasts"),
    [
        (TopDown(), {"f": [70.0]}),
        (TopDown(), {"Total": [70.0]}),
        (MiddleOut(), {"region": ["N", "S"], "f": [30.0, 40]}),
    ],
)
def test_upper_levels_need_no_columns_for_the_keys_below(model, forecasts, kind):
    past = pd.DataFrame({"region": list("NNS"), "shop": list("abc"), "year": 2023, "y": [1, 2, 4]})
    result = reconcile_table(model, "region/shop", kind(pd.DataFrame(forecasts | {"year": 2024})), past)
    assert (
        dict(zip(result["shop"], result[list(forecasts)[-1]], strict=True)).items()
        >= {"a": 10, "b": 20, "c": 40}.items()
    )
    with pytest.raises(ReconError, match="no column 'region', 'shop'"):
        reconcile_table(model, "region/shop", pd.DataFrame({"year": [2024], "a": 10}), past)


def test_a_gap_within_a_series_is_still_an_error():
    with pytest.raises(ReconError, match=r"no value for \(AA, 2017-02-01\)"):
        reconcile_table(MinT("ols"), TREE, without(FORECASTS, "AA"), PAST[0].drop(index=125))
    with pytest.raises(ReconError, match=r"no value for \(Total, 2020-02-01\)"):
        reconcile_table(MinT("ols"), TREE, FORECASTS.drop(index=1))


LINKS = "parent,child\nTotal,A\nTotal,B\nA,AA\nA,AB\nB,BA\nB,BB"


@pytest.mark.parametrize("method", ["auto", "mint-shrink", "bottom-up"])
def test_intervals_and_a_saved_model_with_a_new_product_and_an_absent_total(command, method):
    forecasts = without(FORECASTS, "A")
    tables = {"forecasts": forecasts, "structure": LINKS}
    found = command(
        f"--method {method} --interval 80 --save m.npz --plot p.png", history=NEW_PAST[0], fitted=NEW_PAST[1], **tables
    )
    assert "read         'BB' taken as new" in found.said
    ends = [found.values("unique_id", "ds", column=column)["BB/2020-01-01"] for column in ("lower_80", "upper_80")]
    assert 1 < ends[1] - ends[0] < 10
    assert command("--load m.npz --interval 80", **tables).values("unique_id", "ds") == found.values("unique_id", "ds")


def test_a_saved_model_takes_a_product_without_a_forecast_as_ended(command):
    MinT("ols").fit(TREE).save("m.npz")
    retired = pd.DataFrame({"name": TREE.names[:6], "t": 1, "f": [12, 6, 3, 2, 4, 3]})
    ended = pd.concat([retired, pd.DataFrame({"name": ["BB"], "t": 1, "f": 0})])
    rest = textbook_mint(TREE_S[:6, :3], np.eye(6), retired.f.to_numpy())
    assert_close(list(command("--load m.npz --fixed BB", forecasts=ended).values("name").values()), [*rest, 0], 1e-6)
    assert_close(list(command("--load m.npz", forecasts=retired).values("name").values()), rest, 1e-6)
    assert "add it to the structure" in command("--load m.npz", forecasts=ended.replace("BB", "BC")).said
    BottomUp().fit(TREE, ACTUAL, FITTED).save("m.npz")
    assert_close(wide(reconcile_table(load("m.npz"), TREE, only(FORECASTS, TREE.names[3:]))), BASE[:, 3:] @ TREE_S.T)

"""Several models' forecasts, given by name, become one plan."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import block_diag
from support import PAIR, TREE, TREE_S, assert_close, history, monthly

from recon_opt import (
    ERM,
    Auto,
    BottomUp,
    Combination,
    Hierarchy,
    IComb,
    LevelConditional,
    MiddleOut,
    MinT,
    MinTRegression,
    Prototype,
    ReconError,
    ScaledRidge,
    SparseG,
    TopDown,
    Tuned,
    backtest,
    load,
)
from recon_opt.errors import UnusedHistoryWarning, UnusualForecastWarning

pytestmark = pytest.mark.filterwarnings("ignore::recon_opt.errors.GridEdgeWarning")

WHOLE, _, _ = history(periods=100)
ACTUAL, FUTURE = WHOLE[:60], WHOLE[60:]


def noisy(size, seed):
    values = WHOLE + size * np.linspace(3, 1, 7) * np.random.default_rng(seed).normal(size=WHOLE.shape)
    return values[:60], values[60:]


MODELS = {"a": noisy(1, 1), "b": noisy(1, 2), "c": noisy(2, 3)}
FITTED = {name: own[0] for name, own in MODELS.items()}
AHEAD = {name: own[1] for name, own in MODELS.items()}
BASE = {name: own[:3] for name, own in AHEAD.items()}


def error(forecasts):
    return np.mean((np.asarray(forecasts) - FUTURE) ** 2)


def only(values, *series):
    return np.where(np.isin(TREE.names, series), values, np.nan)


def least_squares(W, series, z):
    S = TREE_S[series]
    weighted = np.linalg.solve(W, S).T
    return z @ (TREE_S @ np.linalg.solve(weighted @ S, weighted)).T


def nearest_forecasts(y, base):
    import cvxpy as cp

    return cp.sum_squares(y - base)


def stated_ridge(B, X, Y):
    import cvxpy as cp

    return cp.sum_squares(Y - X @ B) / (2 * len(Y)) + cp.sum_squares(B) / 2


def stated_mint(G, S, E):
    import cvxpy as cp

    return cp.sum_squares(E @ G.T @ S.T), [G @ S == np.eye(4)]


EVERY_KIND = [
    Auto(),
    MinT(),
    MinT("ols"),
    MinT("shrink_model", robust=True),
    MinT(np.arange(1.0, 8)),
    MinT("wls_var").extend(lambda G: [G >= -1]),
    BottomUp(),
    TopDown(),
    TopDown("forecast_proportions"),
    MiddleOut(1),
    LevelConditional(),
    IComb(lam=1.0),
    IComb(lam=1.0, anchor="shrink"),
    IComb(lam=1.0, anchor="random_walk"),
    IComb("lasso", 0.1),
    ScaledRidge(),
    ERM(),
    MinTRegression(),
    SparseG("lasso", lam=0.1),
    Combination([MinT(), BottomUp(), IComb(lam=1.0)]),
    Tuned(MinT(), {"covariance": ["wls_var", "shrink_model"]}, folds=3),
    Prototype(stated_ridge),
    Prototype(stated_mint, intercept=False),
    Prototype(nearest_forecasts),
]


@pytest.mark.parametrize("model", EVERY_KIND, ids=repr)
def test_every_method_makes_one_plan_with_bounds_and_intervals(model):
    """One model skips series, and one has no past."""
    fitted = FITTED | {"c": only(FITTED["c"], "Total", "A", "B")}
    base = BASE | {"c": only(BASE["c"], "Total", "A", "B"), "sales": only(FUTURE[:3] + 1, "Total", "AA")}
    model = model.clone().fit(TREE, ACTUAL, fitted, base=base)
    plan = model.reconcile(base)
    assert plan.shape == (3, 7)
    assert TREE.incoherence(plan) < 1e-5
    assert np.abs(plan / FUTURE[:3] - 1).max() < 0.3
    found = model.intervals(base, 80, paths=20, fixed={"A": 40}, upper={"BB": 19.5})
    assert_close(found.forecast[:, 1], [40] * 3, 1e-6)
    assert (found.upper[80][:, -1] <= 19.5).all()
    assert (found.upper[80] - found.lower[80])[:, 3].min() > 0.1
    weights = model.model_weights(base)
    assert list(weights.index) == ["a", "b", "c", "sales"]
    assert weights.sum() == pytest.approx(1)
    assert weights["sales"] > 0


@pytest.mark.parametrize("model", [Auto(), MinT(), MinT("wls_struct"), BottomUp(), IComb(lam=1.0)], ids=repr)
def test_one_named_model_is_that_model(model):
    plain = model.clone().fit(TREE, ACTUAL, FITTED["a"])
    named = model.clone().fit(TREE, ACTUAL, {"a": FITTED["a"]})
    assert_close(named.reconcile({"a": BASE["a"]}, lower=19), plain.reconcile(BASE["a"], lower=19))
    assert_close(named.intervals({"a": BASE["a"]}).upper[80], plain.intervals(BASE["a"]).upper[80], 1e-7)


@pytest.mark.parametrize("model", [IComb(lam=1.0), IComb("lasso", 0.1), Prototype(stated_ridge)], ids=repr)
def test_a_regression_sees_every_column(model):
    named = model.clone().fit(TREE, ACTUAL, FITTED)
    side_by_side = model.clone().fit(TREE, ACTUAL, np.hstack(list(FITTED.values())))
    assert named.coef_.shape == (21, 7)
    assert_close(named.reconcile(BASE), side_by_side.reconcile(np.hstack(list(BASE.values()))), 1e-6)


def test_a_method_that_takes_one_forecast_of_a_series_gets_their_mean():
    means = [np.mean(list(each.values()), axis=0) for each in (FITTED, BASE)]
    for model in (LevelConditional(), TopDown("forecast_proportions"), MinTRegression()):
        expected = model.clone().fit(TREE, ACTUAL, means[0]).reconcile(means[1])
        assert_close(model.fit(TREE, ACTUAL, FITTED).reconcile(BASE), expected)
    assert_close(MinT().fit(TREE, ACTUAL, FITTED).reconcile(BASE, fixed=["B"])[:, 2], means[1][:, 2])


FOCO2 = {
    "ols": "ols",
    "str": "wls_struct",
    "wls": "wls_var",
    "shr": "shrink",
    "sam": "sample",
    "shrbe": "shrink_model",
    "shrbv": "shrink_series",
    "sambe": lambda residuals, hierarchy: sample_in_blocks(residuals, hierarchy.models),
    "sambv": lambda residuals, hierarchy: sample_in_blocks(residuals, hierarchy.series),
    "wls|nn": "wls_var",
    "shrbe|nn": "shrink_model",
}


def sample_in_blocks(residuals, groups):
    return residuals.T @ residuals / len(residuals) * (groups[:, None] == groups)


@pytest.mark.parametrize("folder", ["foco2_balanced", "foco2_unbalanced"])
@pytest.mark.parametrize("name", FOCO2)
def test_mint_equals_foco2(tourism_folder, folder, name):
    folder = tourism_folder.parent / "peers" / folder
    A = pd.read_csv(folder / "agg.csv", index_col=0)
    hierarchy = Hierarchy.from_summing_matrix(np.vstack([A, np.eye(A.shape[1])]), [*A.index, *A.columns])
    is_bounded = name.endswith("|nn")
    residuals, base = (
        {f"expert {i}": pd.read_csv(folder / f"{kind}_{i}.csv") for i in (1, 2, 3)}
        for kind in ("residuals", "base_low" if is_bounded else "base")
    )
    expected = pd.read_csv(folder / "expected.csv").query("id == @name")[hierarchy.names]
    actual = hierarchy.aggregate(np.random.default_rng(0).uniform(0, 30, (len(residuals["expert 1"]), A.shape[1])))
    fitted = {model: actual - own.to_numpy() for model, own in residuals.items()}
    for past in ({"residuals": residuals}, {"actual": actual, "fitted": fitted}):
        found = MinT(FOCO2[name]).fit(hierarchy, **past).reconcile(base, nonnegative=is_bounded)
        assert_close(found, expected, 1e-6 if is_bounded else 1e-9)
    if name in ("ols", "str"):
        assert_close(MinT(FOCO2[name]).fit(hierarchy).reconcile(base), expected)


def test_no_model_need_cover_a_level_or_a_bottom_series_that_the_others_give():
    covered = {"a": ["Total", "B"], "b": ["AA", "AB", "BA"], "c": ["Total", "AA"]}
    series = [TREE.names.index(name) for own in covered.values() for name in own]
    fitted, base = ({name: only(each[name], *own) for name, own in covered.items()} for each in (FITTED, BASE))
    z, X = (np.hstack([own[:, ~np.isnan(own[0])] for own in each.values()]) for each in (base, fitted))
    errors = ACTUAL[:, series] - X
    assert_close(
        MinT("sample").fit(TREE, ACTUAL, fitted).reconcile(base), least_squares(errors.T @ errors, series, z), 1e-8
    )
    found = Auto().fit(TREE, ACTUAL, fitted).intervals(base, nonnegative=True)
    assert np.abs(found.forecast / FUTURE[:3] - 1).max() < 0.3
    with pytest.raises(ReconError, match="do not determine 'BA', 'BB'"):
        MinT().fit(TREE, ACTUAL, {"a": fitted["a"], "b": only(FITTED["b"], "AA", "AB")})


def test_a_model_without_a_past_counts_as_one_more_of_the_same_accuracy():
    variances = np.mean((ACTUAL - FITTED["a"]) ** 2, axis=0)
    sales = FUTURE[:3, [0, 3]] + 2
    base = {"a": monthly(BASE["a"]), "sales": monthly(sales, ["Total", "AA"])}
    series = [*range(7), 0, 3]
    expected = least_squares(np.diag(variances[series]), series, np.hstack([BASE["a"], sales]))
    for fitted in ({"a": FITTED["a"]}, {"a": FITTED["a"], "sales": None}, {"a": FITTED["a"], "sales": ACTUAL * np.nan}):
        assert_close(MinT("wls_var").fit(TREE, ACTUAL, fitted).reconcile(base), expected)


def test_auto_moves_towards_a_sales_figure_unless_it_is_wild():
    model = Auto().fit(TREE, ACTUAL, {"a": FITTED["a"]})
    alone = model.reconcile({"a": BASE["a"]})
    gains = model.reconcile({"a": BASE["a"], "sales": only(alone + 4, "Total")}) - alone
    assert ((gains[:, 0] > 0.3) & (gains[:, 0] < 4)).all()
    assert (gains > 0).all()
    with pytest.warns(UnusualForecastWarning, match=r"'Total \[sales\]'"):
        assert_close(model.reconcile({"a": BASE["a"], "sales": only(alone * 1000, "Total")}), alone, 0.01)


def test_planners_may_cover_the_series_that_the_models_with_a_past_leave_open():
    fitted = {"a": only(FITTED["a"], "Total", "A", "B")}
    base = {"a": only(BASE["a"], "Total", "A", "B"), "planners": only(BASE["b"], *TREE.names[3:])}
    with pytest.warns(UnusedHistoryWarning, match="do not cover enough series"):
        model = Auto().fit(TREE, ACTUAL, fitted, base=base)
    assert_close(model.reconcile(base), Auto().fit(TREE, ACTUAL).reconcile(base))


def test_auto_gains_from_equal_models_and_weights_the_accurate_ones():
    model = Auto().fit(TREE, ACTUAL, FITTED)
    alone = [error(Auto().fit(TREE, ACTUAL, FITTED[name]).reconcile(AHEAD[name])) for name in MODELS]
    assert error(model.reconcile(AHEAD)) < 0.8 * np.mean(alone[:2])
    weights = model.model_weights(AHEAD)
    assert weights["c"] < 0.1 < 0.25 < min(weights["a"], weights["b"])


WILD = {
    "in thousands": lambda values: values / 1000,
    "exploding": lambda values: values * 10,
    "noise": lambda values: values + 300 * np.random.default_rng(0).normal(size=values.shape),
    "zero": lambda values: 0 * values,
}


@pytest.mark.filterwarnings("ignore::recon_opt.ReconWarning")
@pytest.mark.parametrize("others", [["a"], ["a", "b"], ["a", "b", "c"]], ids=len)
@pytest.mark.parametrize("past", ["wild", "ordinary", "perfect", "none"])
@pytest.mark.parametrize("kind", WILD)
def test_auto_resists_one_wild_model(kind, past, others):
    own_past, own_ahead = noisy(1, 4)
    pasts = {"wild": WILD[kind](own_past), "ordinary": own_past, "perfect": ACTUAL + (own_past - ACTUAL) / 100}
    fitted, ahead = ({name: each[name] for name in others} for each in (FITTED, AHEAD))
    calm = error(Auto().fit(TREE, ACTUAL, fitted).reconcile(ahead))
    model = Auto().fit(TREE, ACTUAL, {"wild": pasts.get(past)} | fitted)
    assert error(model.reconcile({"wild": WILD[kind](own_ahead)} | ahead)) < (2 if past == "perfect" else 1.5) * calm


@pytest.mark.filterwarnings("ignore::recon_opt.errors.UnusualForecastWarning")
@pytest.mark.parametrize("actual", [None, ACTUAL], ids=["no history", "no fitted values"])
def test_it_does_so_without_any_past_forecasts(actual):
    model = Auto().fit(TREE, actual)
    assert error(model.reconcile(AHEAD | {"wild": 10 * AHEAD["a"]})) < 1.5 * error(model.reconcile(AHEAD))


@pytest.mark.parametrize("model", [Auto(), MinT(), MinT("shrink_model")], ids=repr)
@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_neither_units_nor_order_matter(model, unit):
    base = BASE | {"sales": only(FUTURE[:3], "A")}
    expected = model.clone().fit(TREE, ACTUAL, FITTED).reconcile(base, lower=19)
    model = model.clone().fit(TREE, unit * ACTUAL, {name: unit * FITTED[name] for name in "cab"})
    found = model.reconcile({name: unit * base[name] for name in ("sales", *"bca")}, lower=19 * unit)
    assert_close(found / unit, expected, 1e-7)


def test_data_frames_are_matched_by_series_and_period():
    late = np.where(np.arange(60)[:, None] < 20, np.nan, only(FITTED["b"], "B", "BA"))
    expected = Auto().fit(TREE, ACTUAL, {"a": FITTED["a"], "b": late})
    expected = expected.reconcile({"a": BASE["a"], "b": only(BASE["b"], "B", "BA")})
    fitted = {"b": monthly(FITTED["b"])[["BA", "B"]][:19:-1], "a": monthly(FITTED["a"])}
    base = {"a": monthly(BASE["a"], start="2025-01")[::-1], "b": monthly(BASE["b"], start="2025-01")[["B", "BA"]]}
    found = Auto().fit(TREE, monthly(ACTUAL), fitted).reconcile(base)
    assert found.index.equals(base["a"].index)
    assert_close(found[::-1], expected)


def test_polars_frames_and_single_periods_come_back_in_kind():
    polars = pytest.importorskip("polars")
    model = MinT().fit(TREE, ACTUAL, FITTED)
    expected = model.reconcile(BASE)
    found = model.reconcile({name: polars.DataFrame(own, TREE.names, orient="row") for name, own in BASE.items()})
    assert_close(found.to_numpy(), expected)
    assert_close(model.reconcile({name: own[0].tolist() for name, own in BASE.items()}), expected[0])
    assert_close(model.reconcile({name: pd.Series(own[0], TREE.names) for name, own in BASE.items()}), expected[0])


def test_each_model_may_have_past_forecasts_by_horizon():
    later = {name: noisy(2, seed)[0] for seed, name in enumerate(MODELS, start=5)}
    by_model = {name: {1: FITTED[name], 2: later[name]} for name in MODELS}
    two = {name: own[:2] for name, own in BASE.items()}
    expected = Auto().fit(TREE, ACTUAL, {1: FITTED, 2: later})
    assert "for the horizon" in expected.choice_[1]
    arrays = {name: np.array(list(own.values())) for name, own in by_model.items()}
    for past in ({"fitted": by_model}, {"fitted": arrays}, {"fitted": FITTED, "multi_step": by_model}):
        assert_close(Auto().fit(TREE, ACTUAL, **past).intervals(two).upper[80], expected.intervals(two).upper[80])
    assert_close(expected.reconcile(two)[0], Auto().fit(TREE, ACTUAL, FITTED).reconcile(two)[0])


@pytest.mark.parametrize("model", [Auto(), MinT("shrink_model")], ids=repr)
def test_intervals_cover(model):
    model = model.clone().fit(TREE, ACTUAL, FITTED)
    found = [model.intervals({name: own[t] for name, own in AHEAD.items()}, 80) for t in range(40)]
    is_inside = [
        (each.lower[80] <= actual) & (actual <= each.upper[80]) for each, actual in zip(found, FUTURE, strict=True)
    ]
    assert 0.7 < np.mean(is_inside) < 0.92


def test_the_models_own_variances_and_paths_go_by_name_too():
    model = MinT("ols").fit(PAIR, base={"a": [9, 4, 5], "b": [9, 4, 5]})
    base = {"a": [[9, 4, 5]], "b": [[9, 4, 5]]}
    both = model.intervals(base, 80, uncertainty={"b": [[2, 2, 2]], "a": [[2, 2, 2]]})
    assert_close(both.upper[80], MinT("ols").fit(PAIR).intervals([[9, 4, 5]], 80, uncertainty=[[1, 1, 1]]).upper[80])
    paths = {name: np.array([own[:3], own[3:6]]) for name, own in AHEAD.items()}
    model = Auto().fit(TREE, ACTUAL, FITTED)
    assert_close(model.reconcile_paths(paths)[0], model.reconcile(BASE))


@pytest.mark.parametrize(("model", "version"), [(Auto(), 2), (MinT(), 1), (IComb(lam=1.0), 1)], ids=repr)
def test_a_saved_combination_gives_the_same_plan(model, version, tmp_path):
    model = model.clone().fit(TREE, ACTUAL, FITTED)
    model.save(tmp_path / "model.npz")
    loaded = load(tmp_path / "model.npz")
    for base in (BASE, BASE | {"sales": only(FUTURE[:3], "Total")}):
        ours, theirs = (each.intervals(base, paths=20, upper={"A": 39}) for each in (model, loaded))
        assert_close(theirs.forecast, ours.forecast)
        assert_close(theirs.upper[95], ours.upper[95])
        assert_close(loaded.model_weights(base), model.model_weights(base))
    assert json.loads(np.load(tmp_path / "model.npz")["manifest"].tobytes())["version"] == version


def test_a_fit_on_one_unnamed_model_takes_the_mean_of_named_ones():
    model = MinT().fit(TREE, ACTUAL, FITTED["a"])
    assert_close(model.reconcile(BASE), model.reconcile(np.mean(list(BASE.values()), axis=0)))


def test_a_backtest_takes_models_by_name():
    origins = range(60, 64)
    whole = {name: np.vstack(own) for name, own in MODELS.items()}
    fitted = {name: np.array([own[stop - 60 : stop] for stop in origins]) for name, own in whole.items()}
    forecasts = {name: np.array([own[stop : stop + 2] for stop in origins]) for name, own in whole.items()}
    forecasts["sales"] = only(forecasts["a"] + 1, "Total")
    models = {"auto": Auto(), "mint": MinT(), "ridge": IComb(lam=1.0)}
    result = backtest(TREE, WHOLE, models, horizon=2, base=(fitted, forecasts), level=80, paths=20, n_jobs=1)
    past, ahead = ({name: own[3] for name, own in each.items()} for each in (fitted, forecasts))
    for name, model in models.items():
        assert_close(result.forecasts[name][3], model.clone().fit(TREE, WHOLE[3:63], past).reconcile(ahead))
    assert_close(result.forecasts["base"][3], np.nanmean(list(ahead.values()), axis=0))


@pytest.mark.parametrize(
    ("fitted", "base", "message"),
    [
        (FITTED, {"a": BASE["a"], "b": BASE["b"]}, r"lack 'Total \[c\]'.*which the fit had"),
        (FITTED, BASE["a"], r"fitted on the models 'a', 'b', 'c'"),
        (FITTED, BASE | {"c": BASE["c"][:2]}, "of 'c' have 2 rows, and another model's 3"),
        (FITTED, BASE | {"c": BASE["c"][:, :5]}, "of 'c' have shape"),
        (FITTED, BASE | {"c": np.where(np.eye(3, 7), np.nan, BASE["c"])}, r"missing value.*'Total \[c\]' in row 0"),
        (FITTED, BASE | {"d": BASE["c"] * np.nan}, "of 'd' are all missing"),
        (FITTED, BASE | {"d": pd.DataFrame({"total": [1, 2, 3]})}, "of 'd' have the unknown series 'total'"),
        (FITTED, {"Total": 80, "A": 40}, "a table for each model.*pandas Series"),
        (FITTED | {"c": FITTED["c"][:50]}, BASE, "of 'c' have 50 rows"),
        ({"a": monthly(FITTED["a"]), "b": monthly(FITTED["b"], start="1990-01")}, BASE, "share none"),
        ({"a": FITTED["a"], "b": {1: FITTED["b"], 2: FITTED["b"]}}, BASE, "'a' has 1, 'b' has 2"),
        ({"a": FITTED["a"], 2: FITTED["b"]}, BASE, "names must all be text"),
        ({"": FITTED["a"]}, BASE, "cannot name a model"),
    ],
)
def test_bad_input_names_its_model(fitted, base, message):
    with pytest.raises(ReconError, match=message):
        MinT().fit(TREE, ACTUAL, fitted).reconcile(base)


def test_a_covariance_may_be_given_for_all_the_columns():
    W = block_diag(*(np.cov((ACTUAL - own).T) for own in FITTED.values()))
    expected = least_squares(W, [*range(7)] * 3, np.hstack(list(BASE.values())))
    assert_close(MinT(W).fit(TREE, base=BASE).reconcile(BASE), expected)

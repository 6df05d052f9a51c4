"""One plan from several models' columns or files."""

import shlex

import numpy as np
import pandas as pd
import pytest
from support import assert_close

from recon_opt import Auto, Hierarchy, IComb, MinT, forecast_base, reconcile_table

KEYS = pd.DataFrame({"region": ["N", "N", "S", "S"], "sku": list("abcd")})
SHOP = Hierarchy.from_keys(KEYS, "region/sku")
MONTHS = pd.date_range("2021-01-01", periods=43, freq="MS")
RANDOM = np.random.default_rng(0)
TRUTH = SHOP.aggregate(np.array([1000, 600, 30, 8]) * (1 + 0.05 * RANDOM.normal(size=(43, 4))))
MODELS = {name: TRUTH * (1 + size * RANDOM.normal(size=TRUTH.shape)) for name, size in (("ets", 0.03), ("theta", 0.04))}
PAST, AHEAD = slice(0, 40), slice(40, 43)
FITTED, BASE = ({name: own[rows] for name, own in MODELS.items()} for rows in (PAST, AHEAD))
SALES = np.where(np.arange(7) < 3, 1.03 * TRUTH[AHEAD], np.nan)
JOB = "reconcile --history history.csv --structure region/sku -o out.csv "


def long(rows, **columns):
    table = pd.concat([SHOP.keys.assign(month=month.strftime("%Y-%m-%d")) for month in MONTHS[rows]], ignore_index=True)
    return table.assign(**{name: values.ravel() for name, values in columns.items()}).dropna(subset=columns, how="all")


@pytest.fixture
def combine(run):
    """Runs the command on those tables, and gives the plan as horizon × series, or None; and all that it said."""
    long(PAST, units=TRUTH[PAST]).dropna().to_csv("history.csv", index=False)

    def combine(options, **tables):
        for name, table in tables.items():
            table.to_csv(f"{name}.csv", index=False)
        status, out, err = run(*shlex.split(options if options.startswith("backtest") else JOB + options))
        return None if status or options.startswith("backtest") else plan_in(pd.read_csv("out.csv")), out + err

    return combine


def plan_in(table, column="reconciled"):
    table = table.assign(name=table.region.fillna("Total") + ("/" + table.sku).fillna(""))
    wide = table.pivot(index="month", columns="name", values=column)
    return wide[[name for name in SHOP.names if name in wide] + list(wide.columns.difference(SHOP.names))].to_numpy()


@pytest.mark.parametrize(
    ("method", "model"),
    [("auto", Auto()), ("mint-shrink-model", MinT("shrink_model")), ("icomb-ridge --lam 9", IComb(lam=9))],
)
def test_columns_rows_and_files_give_the_plan_that_python_gives(combine, method, model):
    expected = model.fit(SHOP, TRUTH[PAST], FITTED).reconcile(BASE | {"sales": SALES})
    options = f"--combine --method {method} "
    wide = {"fit": long(PAST, **FITTED), "new": long(AHEAD, **BASE, sales=SALES)}
    found, said = combine(options + "--fitted fit.csv --forecasts new.csv", **wide)
    assert_close(found, expected)
    assert "no fitted values for 'sales'" in said
    weights = model.model_weights(BASE | {"sales": SALES})
    assert f"weights      ets {weights.ets:.0%}, theta {weights.theta:.0%}, sales {weights.sales:.0%}" in said
    assert_close(plan_in(pd.read_csv("out.csv"), "base"), np.nanmean([*BASE.values(), SALES], axis=0))

    by_row = {
        name: own.melt(["region", "sku", "month"], var_name="model").dropna(subset="value")
        for name, own in wide.items()
    }
    assert_close(combine(options + "--fitted fit.csv --forecasts new.csv", **by_row)[0], expected)
    assert list(pd.read_csv("out.csv")) == ["region", "sku", "month", "base", "reconciled"]

    files = {name: long(AHEAD, forecast=own) for name, own in (BASE | {"sales": SALES}).items()}
    files["sales"] = files["sales"].drop(columns="sku")
    files |= {f"past_{name}": long(PAST, fitted=own) for name, own in FITTED.items()}
    flags = (
        "--forecasts ets.csv --forecasts theta.csv --forecasts sales.csv --fitted past_ets.csv --fitted past_theta.csv"
    )
    found, said = combine(options + flags, **files)
    assert_close(found, expected)
    assert "read         past_theta.csv holds the fitted values of 'theta', by the files' order" in said
    assert_close(combine(options + "--forecasts sales.csv " + flags)[0], expected)
    assert "warning: past_ets.csv holds" in combine(options + flags.removesuffix(" --fitted past_theta.csv"))[1]

    # Names decide before the order does, and the first file need not have every series.
    named = {"one": long(AHEAD, sales=SALES), "two": long(AHEAD, **BASE), "fit": long(PAST, **FITTED)}
    found, said = combine(options + "--forecasts one.csv --forecasts two.csv --fitted fit.csv", **named)
    assert_close(found, expected)
    assert "warning" not in said


def test_bounds_intervals_paths_and_saving(combine):
    tables = {"fit": long(PAST, **FITTED), "new": long(AHEAD, **BASE, sales=SALES)}
    options = "--combine --forecasts new.csv --fixed Total=1500 --interval 80 "
    found, _ = combine(options + "--fitted fit.csv --save model.npz --paths-output paths.csv --paths 9", **tables)
    assert_close(found[:, 0], [1500] * 3)
    assert np.abs(found[:, -1] / 8 - 1).max() < 0.2
    first = pd.read_csv("out.csv")
    assert (first.upper_80 > first.lower_80)[first.region.notna()].all()
    assert len(pd.read_csv("paths.csv")) == 9 * 21
    combine(options + "--load model.npz --paths 9")
    pd.testing.assert_frame_equal(pd.read_csv("out.csv"), first)
    assert (
        "combines 'ets', 'theta'. Give the forecasts of those, with --combine"
        in combine("--forecasts new.csv --load model.npz")[1]
    )


@pytest.mark.parametrize("method", ["auto", "mint-shrink", "icomb-ridge --lam 9", "bottom-up"])
@pytest.mark.parametrize("forecast_by", [["ets", "theta"], ["sales"]])
def test_a_new_product_and_a_retired_one(combine, method, forecast_by):
    """S/d has ended, and S/e begins."""
    actual = TRUTH[PAST].copy()
    actual[-1] -= actual[-1, -1] * SHOP.aggregate([0, 0, 0, 1])
    new = long(AHEAD, **BASE, sales=SALES).replace({"sku": {"d": "e"}})
    new.loc[new.sku == "e", ["ets", "theta", "sales"]] = [
        9.0 if name in forecast_by else np.nan for name in ("ets", "theta", "sales")
    ]
    tables = {"history": long(PAST, units=actual).dropna(), "fit": long(PAST, **FITTED), "new": new}
    found, said = combine(f"--combine --fitted fit.csv --forecasts new.csv --method {method}", **tables)
    assert found is not None, said
    assert "'S/d' taken as retired" in said
    assert "'S/e' taken as new" in said
    assert np.abs(found[:, -1] - 9).max() < 3
    assert np.abs(found[:, :-1] / TRUTH[AHEAD, :-1] - 1).max() < 0.15
    assert_close(found[:, 0], found[:, 3:].sum(axis=1))


def test_without_fitted_values_or_a_history(combine, run):
    found, said = combine("--combine --forecasts new.csv", new=long(AHEAD, **BASE))
    assert "stand-in" in said
    assert_close(found, Auto().fit(SHOP, TRUTH[PAST]).reconcile(BASE))
    assert run(*shlex.split("reconcile --structure region/sku --forecasts new.csv --combine -o out.csv"))[0] == 0
    assert_close(plan_in(pd.read_csv("out.csv")), Auto().fit(SHOP).reconcile(BASE))


def test_a_backtest_combines_each_cutoffs_models(combine):
    def with_cutoffs(name):
        stops = range(12, 39)
        tables = (long(slice(stop, stop + 2), **{name: MODELS[name][stop : stop + 2]}) for stop in stops)
        return pd.concat(each.assign(cutoff=MONTHS[stop - 1].date()) for stop, each in zip(stops, tables, strict=True))

    options = "backtest --history history.csv --structure region/sku --window 32 --expanding --jobs 1 -o scores.csv "
    options += "--method auto,mint-shrink --score msfe --interval 80 --paths 20 "
    tables = {name: with_cutoffs(name) for name in MODELS}
    scores = []
    for flags in (
        "--forecasts ets.csv --fitted ets.csv",
        "--forecasts ets.csv --forecasts theta.csv --fitted theta.csv --fitted ets.csv --combine",
    ):
        _, said = combine(options + flags, **tables)
        assert "7 origins" in said
        scores.append(pd.read_csv("scores.csv").groupby("method").last().iloc[:, -1])
    assert (scores[1] < scores[0]).all()


@pytest.mark.parametrize(
    ("options", "second", "message"),
    [
        ("", long(AHEAD, sales=SALES), "To make one plan from both, add --combine"),
        (
            "--combine",
            long(slice(41, 43), sales=SALES[1:]),
            "must forecast the same periods, but only one of them has 2024-05",
        ),
        ("--combine", long(AHEAD, sales=SALES)[1:], "has no value for (Total, 2024-05-01)"),
        ("--combine", pd.concat([long(AHEAD, sales=SALES).assign(sample=i) for i in (1, 2)]), "holds sample paths"),
        ("--combine", long(AHEAD, sales=SALES).replace("N", "North"), "'North'"),
    ],
)
def test_what_cannot_be_combined_is_refused(combine, options, second, message):
    flags = f"{options} --forecasts one.csv --forecasts two.csv --fitted fit.csv"
    found, said = combine(flags, one=long(AHEAD, **BASE), two=second, fit=long(PAST, **FITTED))
    assert found is None
    assert message in " ".join(said.split())


def test_fitted_values_under_another_name_are_not_passed_over_in_silence(combine):
    tables = {"fit": long(PAST, ets=FITTED["ets"], thata=FITTED["theta"]), "new": long(AHEAD, **BASE)}
    _, said = combine("--combine --fitted fit.csv --forecasts new.csv", **tables)
    assert "warning: no fitted values for 'theta'" in said
    assert "'thata' are left out" in said


def test_tables_are_combined_in_python_too():
    history, fitted = long(PAST, units=TRUTH[PAST]).dropna(), long(PAST, **FITTED)
    forecasts = [long(AHEAD, **BASE), long(AHEAD, sales=SALES)]
    found = reconcile_table(MinT(), "region/sku", forecasts, history, fitted, combine=True, upper={"S/d": 7})
    expected = MinT().fit(SHOP, TRUTH[PAST], FITTED).reconcile(BASE | {"sales": SALES}, upper={"S/d": 7})
    assert_close(plan_in(found.replace("", None)), expected)


@pytest.mark.parametrize(("method", "model"), [("auto", Auto()), ("mint-shrink", MinT())])
def test_base_models_that_the_command_makes_are_combined_in_the_same_way(combine, method, model):
    pytest.importorskip("statsforecast")
    found, said = combine(f"--horizon 3 --base theta,ces --method {method} --jobs 1")
    made = {name: forecast_base(SHOP, TRUTH[PAST], 3, name, season=12, n_jobs=1) for name in ("theta", "ces")}
    fitted, later, base = (
        {name: getattr(own, part) for name, own in made.items()} for part in ("fitted", "multi_step", "forecasts")
    )
    expected = model.fit(SHOP, TRUTH[PAST], fitted, multi_step=later).reconcile(base)
    assert_close(found, expected, 1e-6)
    assert "weights      theta" in said


def test_a_product_that_is_left_out_gets_what_its_parent_leaves(combine):
    ended = BASE["ets"] - np.outer(BASE["ets"][:, 4] - 100, SHOP.aggregate([0, 1, 0, 0]))
    ended[:, 4] = np.nan
    found, said = combine(
        "--fitted fit.csv --forecasts new.csv", fit=long(PAST, ets=FITTED["ets"]), new=long(AHEAD, ets=ended)
    )
    assert "if it has ended, say so in --overrides, or give it the forecast 0 and --fixed NAME" in said
    assert np.abs(found[:, 4] - (ended[:, 1] - ended[:, 3])).max() < 60
    assert np.abs(found[:, [0, 2]] / ended[:, [0, 2]] - 1).max() < 0.1

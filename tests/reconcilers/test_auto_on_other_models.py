"""Auto and the warnings on the suite, with four base models. docs/accuracy.md describes the two scores."""

from collections import Counter
from functools import cache

import numpy as np
import pytest

from recon_opt import Auto, Hierarchy, IComb, MinT
from recon_opt.errors import collecting

MODELS = ("ets", "theta", "ces", "pooled_ar")


@cache
def data_set(suite_folder, name):
    """The hierarchy; and at each origin the past and future actuals, and each model's fitted values and forecasts."""
    with np.load(suite_folder / name) as file, np.load(suite_folder.parent / "other_models" / name) as other:
        data, others = dict(file), dict(other)
    hierarchy = Hierarchy.from_summing_matrix(data["S"])
    actual = hierarchy.aggregate(data["actual"][:, hierarchy.bottom].astype(float))
    origins = []
    for i, origin in enumerate(others["origins"]):
        fitted, base = (dict(zip(MODELS, [data[key][origin], *others[key][:, i]], strict=True)) for key in KEYS)
        start = data["starts"][origin]
        stop = start + len(fitted["ets"])
        origins.append((actual[start:stop], actual[stop : stop + len(base["ets"])], fitted, base))
    return hierarchy, origins


KEYS = ("fitted", "forecasts")


def scores(suite_folder, model, inputs, against):
    """Each data set's two ratios, and the share of fits that gave each kind of warning."""
    ratios = []
    warned = Counter()
    for path in sorted(suite_folder.glob("*.npz")):
        hierarchy, origins = data_set(suite_folder, path.name)
        squares = np.zeros((2, hierarchy.n_series))
        for past, future, fitted, base in origins:
            with collecting() as found:
                forecasts = model.fit(hierarchy, past, inputs(fitted, True)).reconcile(inputs(base, False))
            warned.update({"fit", *dict(found)})
            squares += np.sum((np.array([forecasts, base[against]]) - future) ** 2, axis=1)
        kept = squares[1] > 1e-12 * squares[1].mean()
        ratios.append([np.divide(*squares.sum(axis=1)), np.exp(np.log(np.divide(*squares[:, kept])).mean())])
    assert len(ratios) == 39
    return np.array(ratios), Counter({kind: count / warned["fit"] for kind, count in warned.items()})


def one(model):
    return lambda tables, _: tables[model]


@pytest.mark.parametrize(
    ("inputs", "against", "targets"),
    [
        pytest.param(one("ets"), "ets", [-12.0, -8.3], id="ets"),
        pytest.param(one("theta"), "theta", [-12, -6], id="theta"),
        pytest.param(one("ces"), "ces", [-8.2, -7.8], id="ces"),
        pytest.param(one("pooled_ar"), "pooled_ar", [-6.5, -5.1], id="pooled autoregression"),
        pytest.param(lambda tables, _: tables, "ets", [-15, -12], id="all four"),
        pytest.param(
            lambda tables, is_past: None if is_past else tables["ets"], "ets", [-6, -2], id="no fitted values"
        ),
    ],
)
def test_auto_meets_its_targets_and_seldom_warns_of_its_forecasts(suite_folder, inputs, against, targets):
    ratios, warned = scores(suite_folder, Auto(), inputs, against)
    assert (100 * np.expm1(np.log(ratios).mean(axis=0)) <= targets).all()
    assert ratios.max() <= 1.2
    assert warned["UnusualForecastWarning"] < 0.02


def test_mint_seldom_warns_on_ets_and_often_on_thetas_start_up(suite_folder):
    on_ets, on_theta = (scores(suite_folder, MinT(), one(model), model)[1] for model in ("ets", "theta"))
    assert max(on_ets["UnusualForecastWarning"], on_ets["OutlierWarning"]) < 0.02
    assert on_theta["OutlierWarning"] > 0.4


def test_tuned_ridge_warns_where_it_fails_on_walmart(suite_folder):
    hierarchy, origins = data_set(suite_folder, "walmart.npz")
    failures = 0
    for past, future, fitted, base in origins:
        with collecting() as found:
            forecasts = IComb(n_jobs=1).fit(hierarchy, past, fitted["ets"]).reconcile(base["ets"])
        if np.sum((forecasts - future) ** 2) > 5 * np.sum((base["ets"] - future) ** 2):
            failures += 1
            assert "extrapolation" in dict(found)["UnusualForecastWarning"]
    assert failures == 2

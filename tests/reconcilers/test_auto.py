import numpy as np
import pandas as pd
import pytest
from support import TREE, TREE_S, assert_close, history, monthly, textbook_mint

from recon_opt import Auto, Combination, Hierarchy, IComb, MinT, ReconError, ScaledRidge, load

ACTUAL, FITTED, BASE = history(periods=60)
LATER = {lead: history(periods=60, seed=lead)[1] for lead in (2, 3)}
RECIPE = [MinT(robust=True), ScaledRidge(), ScaledRidge(power=1, decay=0.9)]


def outlier_weights(errors):
    sizes = np.mean(errors**2 / np.mean(errors**2, axis=0), axis=1)
    return np.minimum(1, 1 / sizes)


@pytest.mark.parametrize(("power", "decay", "robust"), [(2, 1, False), (2, 1, True), (1, 0.9, True)])
def test_the_scaled_ridge_is_its_formula(power, decay, robust):
    X = FITTED.copy()
    X[:, 4] = 20.0  # IComb would drop it
    sizes = np.sqrt(np.mean((ACTUAL - X) ** 2, axis=0))
    rows = decay ** np.arange(60)[::-1] * (outlier_weights(ACTUAL - X) if robust else 1)
    weighted = X.T * rows / rows.sum()
    penalties = 3 * 7 / 60 * sizes**power * np.mean(sizes ** (2 - power))
    model = ScaledRidge(3, power=power, decay=decay, robust=robust).fit(TREE, ACTUAL, X)
    assert_close(model.coef_, np.linalg.solve(weighted @ X + np.diag(penalties), weighted @ ACTUAL))


def test_robust_mint_is_its_formula():
    errors = ACTUAL - FITTED
    W = np.diag(np.average(errors**2, axis=0, weights=outlier_weights(errors)))
    assert_close(MinT("wls_var", robust=True).fit(TREE, ACTUAL, FITTED).reconcile(BASE), textbook_mint(TREE_S, W, BASE))


def test_the_scaled_ridge_refuses_what_it_cannot_do():
    for options, message in [
        ({"power": 3}, "power"),
        ({"anchor": "random_walk"}, "Use IComb"),
        ({"robust": 2}, "robust"),
    ]:
        with pytest.raises(ReconError, match=message):
            ScaledRidge(**options).fit(TREE, ACTUAL, FITTED)


def test_it_is_the_combination_that_the_manual_gives():
    model = Auto().fit(TREE, ACTUAL, FITTED)
    assert isinstance(model, Combination)
    assert model.weights_ == {"MinT": 0.38, "ridge": 0.31, "recent ridge": 0.31}
    assert_close(model.coef_, Combination(RECIPE, [38, 31, 31]).fit(TREE, ACTUAL, FITTED).coef_)


def test_a_later_horizon_mixes_the_one_step_maps_with_its_own():
    model = Auto().fit(TREE, ACTUAL, {1: FITTED, **LATER})
    assert_close(model.coef_[0], Auto().fit(TREE, ACTUAL, FITTED).coef_)
    shared = Combination(RECIPE, [10, 35, 35]).fit(TREE, ACTUAL, FITTED).coef_
    own = ScaledRidge(20, anchor=MinT(robust=True)).fit(TREE, ACTUAL, LATER[3]).coef_
    assert_close(model.coef_[2], 0.8 * shared + 0.2 * own)
    assert "20% corrected MinT" in model.choice_[2]


def test_with_few_cutoffs_a_later_horizon_leans_on_its_own_mint():
    late = {lead: np.where(np.arange(60)[:, None] < 35, np.nan, own) for lead, own in {1: FITTED, 2: LATER[2]}.items()}
    model = Auto().fit(TREE, ACTUAL, late)
    ending_early = {1: np.vstack([FITTED[:-1], np.full(7, np.nan)]), 2: LATER[2]}
    assert Auto().fit(TREE, ACTUAL, ending_early).choice_[1].endswith("17% MinT for the horizon")
    usual = Auto().fit(TREE, ACTUAL[35:], {lead: own[35:] for lead, own in late.items()}).coef_
    own_mint = MinT(robust=True).fit(TREE, ACTUAL[35:], LATER[2][35:]).coef_
    assert_close(model.coef_, [usual[0], 0.6 * usual[1] + 0.4 * own_mint])


def test_multi_step_serves_auto_at_any_horizon_and_leaves_other_maps_alone(tmp_path):
    multi_step = {1: FITTED, 2: LATER[2]}
    Auto().fit(TREE, ACTUAL, FITTED, multi_step=multi_step).save(tmp_path / "auto.npz")
    maps = Auto().fit(TREE, ACTUAL, multi_step).coef_
    loaded = load(tmp_path / "auto.npz")
    assert_close(loaded.reconcile(BASE), [row @ maps[i] for row, i in zip(BASE, (0, 1, 1), strict=True)])
    assert (loaded.intervals(BASE).upper[80] > loaded.reconcile(BASE)).all()
    assert_close(MinT().fit(TREE, ACTUAL, FITTED, multi_step=multi_step).coef_, MinT().fit(TREE, ACTUAL, FITTED).coef_)
    with pytest.raises(ReconError, match="multi_step takes"):
        MinT().fit(TREE, ACTUAL, FITTED, multi_step=FITTED)


def test_a_horizon_with_few_past_forecasts_uses_the_first_map():
    late = np.where(np.arange(12)[:, None] < 11, np.nan, LATER[2][:12])
    model = Auto().fit(TREE, ACTUAL[:12], {1: FITTED[:12], 2: late})
    assert_close(model.coef_[1], model.coef_[0])
    assert (model.intervals(BASE[:2]).upper[80] > model.reconcile(BASE[:2])).all()


@pytest.mark.parametrize("actual", [None, ACTUAL[:3]])
def test_without_a_history_it_is_ols(actual):
    model = Auto().fit(TREE, actual)
    assert model.weights_ == {"OLS": 1.0}
    assert_close(model.reconcile(BASE), MinT("ols").fit(TREE).reconcile(BASE))


def test_a_short_history_gives_mint():
    model = Auto().fit(TREE, ACTUAL[:9], FITTED[:9])
    assert model.choice_ == "MinT, as the history is short"
    assert_close(model.reconcile(BASE), RECIPE[0].clone().fit(TREE, ACTUAL[:9], FITTED[:9]).reconcile(BASE))


@pytest.mark.parametrize("wobble", [0, 1e-9])
def test_forecasts_that_hardly_vary_stay_near_where_they_are(wobble):
    means = TREE.aggregate([20, 20, 20, 20])
    fitted = means + wobble * np.random.default_rng(0).normal(size=FITTED.shape)
    assert_close(Auto().fit(TREE, ACTUAL, fitted).reconcile(means + 1e-3), means, 0.03)


@pytest.mark.filterwarnings("ignore::recon_opt.errors.UnusualForecastWarning")
@pytest.mark.parametrize("second_model", [False, True])
@pytest.mark.parametrize("level", [0, 1])
def test_a_dormant_series_that_wakes_moves_the_others_little(level, second_model):
    """Its forecasts have been perfect but for rounding, which must not be taken for a signal."""
    jitter = np.random.default_rng(0).normal(size=(2, 60)) * 1e-6
    actual = ACTUAL - TREE.aggregate(np.outer(ACTUAL[:, -1] - level, [0, 0, 0, 1]))
    fitted = monthly(actual + FITTED - ACTUAL)
    dormant = [fitted.columns[-1], "other"] if second_model else [fitted.columns[-1]]
    for column, noise in zip(dormant, jitter, strict=False):
        fitted[column] = level + noise
    model = Auto().fit(TREE, monthly(actual), fitted)
    awake = fitted[-1:].assign(**dict.fromkeys(dormant, level + 0.1))
    moves = model.reconcile(awake) - model.reconcile(fitted[-1:])
    assert moves.abs().max(axis=None) < 0.1 * actual[:, 0].mean()


def test_one_wild_period_hardly_moves_it():
    actual = ACTUAL.copy()
    actual[-2] += TREE.aggregate([300, 0, 0, 0])
    calm = Auto().fit(TREE, ACTUAL, FITTED).reconcile(BASE)
    unweighted = Combination([each.clone(robust=False) for each in RECIPE], [4, 3, 3])
    moves = [np.abs(model.fit(TREE, actual, FITTED).reconcile(BASE) - calm).max() for model in (Auto(), unweighted)]
    assert moves[0] < moves[1] / 3


@pytest.mark.parametrize("kind", ["a second model", "a regressor in other units"])
def test_the_ridges_learn_from_further_columns(kind):
    actual, fitted, _ = history(periods=260)
    other = actual[:, 0] + np.random.default_rng(1).normal(0, 0.3, 260)
    wider = monthly(fitted).assign(other=other if kind == "a second model" else 1e4 * other).iloc[:, ::-1]
    with_it = Auto().fit(TREE, monthly(actual[:200]), wider[:200])
    without = Auto().fit(TREE, actual[:200], fitted[:200]).reconcile(fitted[200:])
    errors = [
        np.mean((each[:, 0] - actual[200:, 0]) ** 2) for each in (with_it.reconcile(wider[200:]).to_numpy(), without)
    ]
    assert errors[0] < 0.8 * errors[1]
    assert (with_it.intervals(wider[200:203]).upper[80] > with_it.reconcile(wider[200:203])).all(axis=None)


@pytest.mark.filterwarnings("ignore::recon_opt.errors.ZeroVarianceWarning")
@pytest.mark.filterwarnings(
    "ignore::recon_opt.errors.OutlierWarning", "ignore::recon_opt.errors.UnusualForecastWarning"
)
def test_on_the_suite_it_meets_its_targets(suite_folder):
    """docs/accuracy.md has the figures. MinT's come from the suite's own reference."""
    reference = pd.read_csv(suite_folder / "reference.csv").query("method == 'mint_shrink'").set_index("data").total
    ratios = []
    for name in reference.index:
        with np.load(suite_folder / f"{name}.npz") as file:
            data = dict(file)
        hierarchy = Hierarchy.from_summing_matrix(data["S"])
        actual = hierarchy.aggregate(data["actual"][:, hierarchy.bottom].astype(float))
        squares = np.zeros((2, hierarchy.n_series))
        for start, fitted, base in zip(data["starts"], data["fitted"], data["forecasts"], strict=True):
            past, future = np.split(actual[start : start + len(fitted) + len(base)], [len(fitted)])
            forecasts = Auto().fit(hierarchy, past, fitted).reconcile(base)
            squares += np.sum((np.array([forecasts, base]) - future) ** 2, axis=1)
        kept = squares[1] > 1e-12 * squares[1].mean()
        ratios.append([np.divide(*squares.sum(axis=1)), np.exp(np.log(np.divide(*squares[:, kept])).mean())])
    changes = 100 * (np.array(ratios) - 1)
    assert len(changes) == 39
    assert (100 * np.expm1(np.log(ratios).mean(axis=0)) <= [-12.2, -8.3]).all()
    assert (changes[:, 0] <= reference.clip(upper=0) + 6).all()
    assert changes[:, 1].max() <= 5


def test_on_tourism_the_documented_combination_beats_it_and_both_beat_the_base(study):
    chosen_here = Combination([IComb(intercept=False), IComb(intercept=False, decay=0.85)], n_jobs=1)
    squares = np.zeros(3)
    for origin in range(0, 133, 33):
        past, base = (study["actual"][origin : origin + 120], study["fitted"][origin]), study["forecasts"][origin]
        forecasts = [model.fit(study["hierarchy"], *past).reconcile(base) for model in (chosen_here, Auto())]
        squares += np.mean((np.array([*forecasts, base]) - study["actual"][origin + 120 : origin + 132]) ** 2, (1, 2))
    assert squares[0] < squares[1] < squares[2]

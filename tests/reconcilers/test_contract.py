"""What holds for every reconciler, ours or a user's."""

import copy
import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
import sklearn.base
import users_methods
from support import CVXPY_SOLVERS, PAIR, TREE, TREE_S, assert_close, history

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
    ReconOpt,
    ReducedRank,
    ScaledRidge,
    SparseG,
    TopDown,
    backtest,
    load,
)
from recon_opt.errors import DataError, HierarchyError, NotFittedError, OptionError
from recon_opt.proofs_check import check_reconciler

ACTUAL, FITTED, BASE = history()
MONTHS = pd.period_range("2020-01", periods=40, freq="M")
BUILT_IN = [
    BottomUp(),
    TopDown(),
    TopDown("forecast_proportions"),
    MiddleOut(),
    LevelConditional(),
    *map(MinT, ["ols", "shrink", "sample", "shrink_pc", "novelist", "oas", "oas_diagonal"]),
    *map(IComb, [None, "ridge", "lasso", "elastic_net"]),
    IComb("subset", folds=10),
    IComb(lam=0.0, anchor="shrink"),
    ReducedRank(),
    ERM(),
    ERM("lasso"),
    MinTRegression(),
    ScaledRidge(),
    Auto(),
    SparseG(season=1),
]
EVERY = [*BUILT_IN, *(getattr(users_methods, name) for name in users_methods.NAMES)]
# Tuning on a few periods, as the tests of other features do, may well end at a grid's edge.
any_lam = pytest.mark.filterwarnings("ignore::recon_opt.errors.GridEdgeWarning")


@pytest.fixture(params=EVERY, ids=repr)
def model(request):
    return request.param.clone()


@cache
def fit_once(model):
    return model.clone().fit(TREE, ACTUAL, FITTED)


@pytest.fixture(params=[*EVERY, users_methods.prototype], ids=repr)
def fitted_model(request):
    """A user's statement joins in where a general solver's accuracy is enough. Each test gets a copy of one fit."""
    return copy.deepcopy(fit_once(request.param))


@pytest.fixture(params=[MinT(), IComb(lam=1.0)], ids=repr)
def learner(request):
    return copy.copy(request.param)


def frames():
    return tuple(pd.DataFrame(A, MONTHS[: len(A)], TREE.names) for A in (ACTUAL, FITTED, BASE))


def test_forecasts_are_coherent_and_inputs_untouched(model):
    arrays = [A.copy() for A in (ACTUAL, FITTED, BASE)]
    for A in arrays:
        A.flags.writeable = False
    forecasts = model.fit(TREE, *arrays[:2]).reconcile(arrays[2])
    assert_close(forecasts, forecasts[:, 3:] @ TREE_S.T, 1e-13)
    assert_close(model.reconcile(BASE[1]), forecasts[1])


def test_frames_are_matched_by_label(model):
    expected = pd.DataFrame(model.fit(TREE, ACTUAL, FITTED).reconcile(BASE), MONTHS[:3], TREE.names)
    actual, fitted, base = (
        frame.sample(frac=1, random_state=i).sample(frac=1, axis=1, random_state=i) for i, frame in enumerate(frames())
    )
    result = model.fit(TREE, actual, fitted).reconcile(base)
    pd.testing.assert_frame_equal(result, expected.loc[base.index, base.columns], rtol=1e-9)
    pd.testing.assert_series_equal(model.reconcile(base.iloc[0]), result.iloc[0])
    pd.testing.assert_frame_equal(model.fit(TREE, actual[TREE.names[3:]], fitted).reconcile(base), result, rtol=1e-9)


def test_the_way_the_hierarchy_was_built_does_not_matter(model):
    expected = model.fit(TREE, ACTUAL, FITTED).reconcile(BASE)
    order = [3, 0, 5, 2, 6, 1, 4]
    A = np.array([[1, -1, -1, 0, 0, 0, 0], [0, 1, 0, -1, -1, 0, 0], [0, 0, -2, 0, 0, 2, 2], [1, 0, 0, -1, -1, -1, -1]])
    for hierarchy in (Hierarchy.from_summing_matrix(TREE_S[order]), Hierarchy.from_constraints(A[:, order])):
        model.fit(hierarchy, ACTUAL[:, order], FITTED[:, order])
        assert_close(model.reconcile(BASE[:, order]), expected[:, order])


@pytest.mark.parametrize("unit", [1e-8, 1e8])
@pytest.mark.parametrize(
    "model",
    [
        *EVERY,
        *(IComb(penalty, standardize=how) for penalty in ("ridge", "lasso") for how in ("x", "xy")),
        IComb("elastic_net", standardize="xy", intercept=False),
        IComb("lasso", backend="coordinate_descent"),
        *(MinT(backend=solver) for solver in CVXPY_SOLVERS),
        *(IComb(None, backend=solver) for solver in CVXPY_SOLVERS),
    ],
    ids=repr,
)
def test_units_only_rescale_the_forecasts(model, unit):
    expected = copy.copy(model).fit(TREE, ACTUAL, FITTED).reconcile(BASE)
    assert_close(copy.copy(model).fit(TREE, unit * ACTUAL, unit * FITTED).reconcile(unit * BASE), unit * expected, 1e-7)


@pytest.mark.filterwarnings("ignore::recon_opt.errors.ZeroVarianceWarning")
def test_zeros_give_zeros(model):
    assert not model.fit(TREE, 0 * ACTUAL, 0 * FITTED).reconcile(0 * BASE).any()


@pytest.mark.filterwarnings("ignore::recon_opt.errors.GridEdgeWarning")
def test_a_total_with_a_single_leaf(model):
    hierarchy = Hierarchy.from_summing_matrix([[1], [1]])
    actual, fitted, base = history(hierarchy)
    forecasts = model.fit(hierarchy, actual, fitted).reconcile(base)
    assert_close(forecasts[:, 0], forecasts[:, 1])
    assert_close(forecasts, base, 0.3)


@pytest.mark.parametrize("options", [{}, {"form": "structural"}, {"backend": "osqp"}])
def test_without_constraints_mint_changes_nothing(options):
    hierarchy = Hierarchy.from_summing_matrix(np.eye(7))
    assert_close(MinT(**options).fit(hierarchy, ACTUAL, FITTED).reconcile(BASE), BASE)


def test_a_fitted_model_can_go_to_another_process(model):
    model.fit(TREE, ACTUAL, FITTED)
    assert_close(pickle.loads(pickle.dumps(model)).reconcile(BASE), model.reconcile(BASE), 1e-14)


def test_scikit_learn_clones_it(fitted_model):
    twin = sklearn.base.clone(fitted_model)
    assert repr(twin) == repr(fitted_model)
    assert not hasattr(twin, "params_")
    assert twin.set_params(**twin.get_params()) is twin
    twin.fit(TREE, ACTUAL, FITTED)
    assert twin.hierarchy_ is TREE
    assert twin.params_ == fitted_model.params_
    assert_close(twin.reconcile(BASE), fitted_model.reconcile(BASE), 1e-12)
    with pytest.raises(OptionError, match="'nonsense'"):
        twin.set_params(nonsense=1)


def test_its_tuned_values_give_the_same_fit_without_tuning(fitted_model):
    settled = fitted_model.settled(fitted_model.params_).fit(TREE, ACTUAL, FITTED)
    assert settled.validation_ is None
    assert_close(settled.reconcile(BASE), fitted_model.reconcile(BASE), 1e-7)


def test_bounds(fitted_model):
    cap = 0.9 * fitted_model.reconcile(BASE)[:, 3].min()
    result = fitted_model.reconcile(BASE, upper={"AA": cap}, fixed=["Total"], nonnegative=True)
    assert_close(result[:, 3], np.full(3, cap))
    assert_close(result[:, 0], BASE[:, 0])
    assert TREE.incoherence(result) < 1e-10


@pytest.mark.parametrize("method", ["gaussian", "bootstrap", "conformal"])
def test_intervals(fitted_model, method):
    found = fitted_model.intervals(BASE, (50, 80), method)
    assert (np.diff([found.lower[80], found.lower[50], found.upper[50], found.upper[80]], axis=0) >= 0).all()
    # The errors' standard deviations are between 1 and 5.
    assert (np.abs(np.log((found.upper[80] - found.lower[80]) / 6)) < 1.5).all()


def test_a_saved_model_gives_the_same_answers(fitted_model, tmp_path):
    fitted_model.save(tmp_path / "model.npz")
    loaded = load(tmp_path / "model.npz")
    assert (repr(loaded), loaded.params_) == (repr(fitted_model), fitted_model.params_)
    assert_close(loaded.reconcile(BASE, upper=70), fitted_model.reconcile(BASE, upper=70), 1e-12)
    assert_close(loaded.intervals(BASE).upper[95], fitted_model.intervals(BASE).upper[95], 1e-12)


@any_lam
def test_a_map_for_each_horizon(model):
    two_steps = FITTED + np.random.default_rng(1).normal(size=FITTED.shape)
    forecasts = model.fit(TREE, ACTUAL, {1: FITTED, 2: two_steps}).reconcile(BASE[:2])
    assert len(model.params_) == 2
    assert TREE.incoherence(forecasts) < 1e-9
    assert_close(forecasts[0], model.fit(TREE, ACTUAL, FITTED).reconcile(BASE[0]))


def test_it_can_be_combined(fitted_model):
    expected = (fitted_model.reconcile(BASE) + BASE[:, 3:] @ TREE_S.T) / 2
    assert_close(Combination([fitted_model, BottomUp()]).fit(TREE, ACTUAL, FITTED).reconcile(BASE), expected)


@any_lam
def test_it_can_be_an_anchor(fitted_model):
    model = IComb(lam=1e12, intercept=False, anchor=fitted_model)
    if not fitted_model.maps_[0].linear.is_linear:
        with pytest.raises(OptionError, match="cannot be an anchor"):
            model.fit(TREE, ACTUAL, FITTED)
    else:
        assert_close(model.fit(TREE, ACTUAL, FITTED).reconcile(BASE), fitted_model.reconcile(BASE), 1e-7)


@any_lam
def test_backtests_on_several_workers():
    models = {str(i): model for i, model in enumerate([*EVERY, users_methods.prototype])}
    base = {stop: (FITTED[:stop], FITTED[stop : stop + 2]) for stop in (36, 38)}
    result = backtest(TREE, ACTUAL, models, horizon=2, base=base, expanding=True, level=80, n_jobs=2)
    for name, model in models.items():
        alone = model.clone().fit(TREE, ACTUAL[:38], FITTED[:38], base=FITTED[38:])
        assert_close(result.forecasts[name][1], alone.reconcile(FITTED[38:]), 1e-7)


def test_check_reconciler(model):
    properties = check_reconciler(model, examples=3)
    assert properties.coherent
    assert properties.unit_free


@pytest.mark.filterwarnings("ignore")
def test_inside_hierarchicalforecast(fitted_model):
    from hierarchicalforecast.core import HierarchicalReconciliation

    dates = pd.date_range("2015-01-01", periods=43, freq="MS")

    def long(dates, **columns):
        labels = {"unique_id": np.repeat(TREE.names, len(dates)), "ds": np.tile(dates, 7)}
        return pd.DataFrame(labels | {name: values.T.ravel() for name, values in columns.items()})

    result = HierarchicalReconciliation([ReconOpt(fitted_model)]).reconcile(
        long(dates[40:], m=BASE),
        Y_df=long(dates[:40], y=ACTUAL, m=FITTED),
        S_df=pd.DataFrame(TREE_S, TREE.names, TREE.names[3:]).rename_axis("unique_id").reset_index(),
        tags={name: np.array(TREE.names)[rows] for name, rows in TREE.levels.items()},
    )
    assert_close(result.iloc[:, -1].to_numpy().reshape(7, 3).T, fitted_model.reconcile(BASE), 1e-7)


def test_use_before_fit(model):
    with pytest.raises(NotFittedError, match="Call fit"):
        model.reconcile(BASE)
    with pytest.raises(HierarchyError, match="must be a Hierarchy"):
        model.fit(TREE_S, ACTUAL, FITTED)


def with_value(A, value):
    A = A.copy()
    A[1, 4] = value
    return A


@pytest.mark.parametrize(
    ("base", "cause"),
    [
        (BASE[:, :6], r"shape \(3, 6\), but must be periods × 7"),
        (BASE.T, "Transpose"),
        (BASE[None], "periods × series"),
        (BASE[:0], "not empty"),
        (with_value(BASE, np.inf), "infinite value for series 'AB' in row 1"),
        (np.ma.masked_equal(with_value(BASE, -999), -999), "missing value"),
        (BASE + 1j, "complex"),
        ([[1] * 7, [1]], "equal length"),
        (frames()[2].rename(columns={"AB": "Ab"}), "lack the series 'AB' and have the unknown series 'Ab'"),
        (frames()[2].rename(columns={"AB": "AA"}), "more than one column for 'AA'"),
        (frames()[2].reset_index(), "'index' .* not numeric"),
    ],
)
def test_bad_base_forecasts(learner, base, cause):
    with pytest.raises(DataError, match=cause):
        learner.fit(TREE, ACTUAL, FITTED).reconcile(base)


@pytest.mark.parametrize(
    ("actual", "fitted", "cause"),
    [
        (ACTUAL[:, 1:], FITTED, "actuals have shape"),
        (ACTUAL[1:], FITTED, "39 rows and the fitted values 40"),
        (None, FITTED, "no actuals"),
        (with_value(ACTUAL, -np.inf), FITTED, "actuals have an infinite value for series 'AB'"),
        (with_value(ACTUAL, np.nan), FITTED, r"no value for \(AB, row 1\). Missing is not zero"),
        (
            frames()[0][1:],
            frames()[1][:-1],
            "Only the actuals have: 2023-04. Only the fitted values have: 2020-01",
        ),
        (frames()[0].iloc[[0, 0, 1]], frames()[1][:3], "repeat the period 2020-01"),
        (frames()[0].drop(columns="BB"), FITTED, "lack the series 'BB'"),
        (ACTUAL * [1, 1, 1.01, 1, 1, 1, 1], FITTED, "do not add up. The worst constraint is 'B'"),
    ],
)
def test_bad_history(learner, actual, fitted, cause):
    learner.fit(TREE, ACTUAL, FITTED)
    with pytest.raises(DataError, match=cause):
        learner.fit(TREE, actual, fitted)
    assert not hasattr(learner, "coef_")


@pytest.mark.parametrize(
    "rounded",
    [
        ACTUAL.round(),
        ACTUAL.round(1),
        np.c_[ACTUAL[:, :3].round(), ACTUAL[:, 3:]],
        ACTUAL.astype("float32"),
        ACTUAL.round(1) * 1e-8,
    ],
)
def test_rounded_actuals_pass_and_forecasts_are_still_coherent(learner, rounded):
    assert TREE.incoherence(rounded) > 0
    unit = rounded.mean() / ACTUAL.mean()
    forecasts = learner.fit(TREE, rounded, FITTED * unit).reconcile(BASE * unit)
    assert TREE.incoherence(forecasts) < 1e-13 * np.abs(forecasts).max()


@pytest.mark.parametrize("actual", [[[3, 1, 1], [2, 1, 1]], [[302, 100, 200], [301, 99, 202]]])
def test_whole_numbers_do_not_excuse_a_real_mismatch(learner, actual):
    with pytest.raises(DataError, match="'Total' in row 0"):
        learner.fit(PAIR, actual, [[1, 2, 3], [3, 2, 2]])


def test_sums_are_in_double_precision():
    base = pd.DataFrame({"Total": np.float32([0]), "A": [16_777_217], "B": np.float32([1])})
    assert BottomUp().fit(PAIR).reconcile(base).Total[0] == 16_777_218

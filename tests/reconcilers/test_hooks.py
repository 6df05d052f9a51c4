"""Formulas, subclasses and combinations against plain references, and their errors."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from support import TREE, TREE_S, assert_close, history, monthly
from users_methods import Debiased, components, least_squares, ridge, stated_ridge

from recon_opt import BottomUp, Combination, Formula, IComb, MinT, Prototype, Reconciler
from recon_opt.errors import DataError, IncoherenceWarning, OptionError, StatementError
from recon_opt.solvers import product_of

ACTUAL, FITTED, BASE = history()
GRID = [1000.0, 30.0, 1.0, 0.03, 1e-4]
OLS = TREE_S @ np.linalg.pinv(TREE_S)
PREPARATIONS = [
    {},
    {"standardize": "x"},
    {"standardize": "xy", "intercept": False},
    {"decay": 0.9},
    {"anchor": "shrink", "decay": 0.95},
    {"anchor": "random_walk"},
    {"window": 20},
]


def forecasts(model, fitted=FITTED, base=BASE):
    return model.fit(TREE, ACTUAL, fitted).reconcile(base)


@pytest.mark.filterwarnings("ignore::recon_opt.errors.GridEdgeWarning")
@pytest.mark.parametrize("options", PREPARATIONS, ids=str)
def test_ridge_as_a_formula_is_icomb(options):
    ours = IComb(grid=GRID, folds=8, **options)
    theirs = Formula(ridge, grid=GRID, folds=8, **options)
    assert_close(forecasts(theirs), forecasts(ours))
    assert_close(theirs.validation_.errors, ours.validation_.errors)
    assert theirs.params_ == ours.params_


@pytest.mark.parametrize("options", PREPARATIONS, ids=str)
def test_ridge_as_a_statement_is_icomb(options):
    assert_close(forecasts(Prototype(stated_ridge, 2.0, **options)), forecasts(IComb(lam=2.0, **options)), 1e-6)


@pytest.mark.parametrize("options", [{}, {"decay": 0.9}, {"standardize": "xy", "decay": 0.9, "anchor": "ols"}], ids=str)
def test_a_formula_with_its_own_intercept(options):
    def with_ones(X, Y):
        coefficients = np.linalg.lstsq(np.c_[X, np.ones(len(X))], Y)[0]
        return coefficients[:-1], coefficients[-1]

    expected = forecasts(IComb(None, intercept=True, **options))
    assert_close(forecasts(Formula(with_ones, intercept=False, **options)), expected)


@pytest.mark.parametrize("standardize", ["none", "xy"])
def test_the_arguments_fit_each_other(standardize):
    seen = {}

    def spy(X, Y, E, W, S, S_perp, hierarchy):
        seen.update(locals())
        return least_squares(X, Y)

    forecasts(Formula(spy, standardize=standardize))
    unit = ACTUAL.std(axis=0) if standardize == "xy" else np.ones(7)
    assert seen["hierarchy"] is TREE
    assert_close(seen["Y"] * unit, ACTUAL - ACTUAL.mean(axis=0))
    assert_close(seen["E"] * unit, ACTUAL - FITTED)
    assert_close(seen["W"] * np.outer(unit, unit), MinT().problem(TREE, ACTUAL, FITTED).W.dense())
    assert_close(seen["Y"][:, 3:] @ seen["S"].T, seen["Y"])
    assert np.linalg.matrix_rank(seen["S_perp"]) == 3
    assert np.abs(seen["Y"] @ seen["S_perp"]).max() < 1e-12


def test_mint_as_a_formula():
    def mint(S, W):
        weighted = np.linalg.solve(W, S)
        return weighted @ np.linalg.solve(S.T @ weighted, S.T)

    assert_close(forecasts(Formula(mint, intercept=False)), forecasts(MinT()))


def test_a_constant_forecast_keeps_its_column():
    fitted = FITTED.copy()
    fitted[:, 4] = 20.0
    assert_close(forecasts(Formula(ridge, lam=1.0), fitted), forecasts(IComb(lam=1.0), fitted))


def test_a_formula_takes_any_regressors():
    fitted, base = (np.c_[A, np.cos(A[:, 0])] for A in (FITTED, BASE))
    assert_close(forecasts(Formula(ridge, lam=1.0), fitted, base), forecasts(IComb(lam=1.0), fitted, base))


def test_a_function_may_overwrite_its_arguments():
    def careless(X, Y, lam):
        B = ridge(X, Y, lam)
        X[:] = Y[:] = np.nan
        return B

    assert_close(forecasts(Formula(careless, grid=GRID)), forecasts(IComb(grid=GRID)))


class Returns(Reconciler):
    def __init__(self, result):
        self.result = result

    def learn(self, history):
        return self.result


AS_HOOKS = pytest.mark.parametrize(
    "hook", [Returns, lambda result: Formula(lambda: result, intercept=False)], ids=["subclass", "formula"]
)


@AS_HOOKS
@pytest.mark.parametrize(
    "B",
    [
        OLS.tolist(),
        sparse.csr_array(OLS),
        product_of(np.linalg.pinv(TREE_S).T, sparse.csr_array(TREE_S.T)),
        pd.DataFrame(OLS, TREE.names, TREE.names).iloc[::-1, [2, 0, 1, 3, 6, 5, 4]],
    ],
    ids=["list", "sparse", "factors", "labelled"],
)
def test_the_forms_of_the_coefficients(hook, B):
    c = TREE.aggregate(np.arange(4.0))
    assert_close(forecasts(hook(B)), BASE @ OLS)
    assert_close(forecasts(hook((B, c))), BASE @ OLS + c)


@AS_HOOKS
@pytest.mark.parametrize(
    ("result", "cause"),
    [
        (OLS[3:], r"returned B of shape \(4, 7\). It must return B, which is 7 × 7"),
        ((OLS, np.zeros(4)), r"returned c of shape \(4,\)"),
        (None, "returned None"),
        (OLS * [1, 1, np.nan, 1, 1, 1, 1], "not finite .* for the series 'B'"),
        ((OLS, np.full(7, np.inf)), "not finite"),
        (OLS + 0j, "real numbers"),
        ("B", "real numbers"),
    ],
)
def test_faulty_coefficients(hook, result, cause):
    with pytest.raises(DataError, match=cause):
        forecasts(hook(result))


def test_a_fault_in_one_fold_is_not_averaged_away():
    def fragile(X, Y, size):
        return least_squares(X, Y) * (np.nan if len(X) == 35 and size == 2 else 1)

    with pytest.raises(DataError, match="'fragile' returned coefficients that are not finite"):
        forecasts(Formula(fragile, {"size": [1, 2]}))


@AS_HOOKS
def test_forecasts_that_do_not_add_up_are_reported_and_left_as_they_are(hook):
    with pytest.warns(IncoherenceWarning, match="do not add up"):
        assert_close(forecasts(hook(np.eye(7))), BASE)


@pytest.mark.parametrize(
    ("model", "error", "cause"),
    [
        (Formula(components, {"count": [1]}), StatementError, "has the argument 'shrinkage'"),
        (Formula(ridge, {"lambda": [1]}), OptionError, "'lambda', which is not an argument"),
        (Formula(ridge, {"X": [1]}), OptionError, "'X', which is given by recon-opt"),
        (Formula(ridge, {"lam": []}), OptionError, "one or more values"),
        (Formula(ridge, {"lam": 1}), OptionError, "one or more values"),
        (Formula(ridge, [1, 2]), OptionError, "must be a dict"),
        (Formula(ridge, {"lam": [1, 2]}, lam=3), OptionError, "both fixed"),
        (Formula(OLS), StatementError, "is a function"),
        (Combination([]), OptionError, "takes a list"),
        (Combination([MinT, IComb()]), OptionError, "must be a reconciler"),
        (Combination([MinT(), IComb()], [1]), OptionError, "weights must be 2 numbers"),
        (Combination([MinT(), IComb()], [2, -1]), OptionError, "none negative"),
        (Combination([MinT(), IComb()], [0, np.nan]), OptionError, "weights must be"),
    ],
)
def test_bad_options(model, error, cause):
    with pytest.raises(error, match=cause):
        forecasts(model)


def test_a_subclass_that_forgets_an_argument():
    class Forgetful(Debiased):
        def __init__(self, weight=0.5):
            self.share = weight

    with pytest.raises(OptionError, match=r"Add self\.weight = weight"):
        Forgetful().get_params()


@pytest.mark.parametrize(("weights", "shares"), [(None, [1 / 3] * 3), ([2, 0, 6], [0.25, 0, 0.75])])
def test_a_combination_is_the_weighted_mean(weights, shares):
    members = [BottomUp(), MinT(), IComb(anchor="random_walk", lam=3.0)]
    model = Combination(members, weights)
    result = forecasts(model)
    assert not any(hasattr(member, "params_") for member in members)
    assert_close(result, np.tensordot(shares, [forecasts(member) for member in members], axes=1))
    assert model.params_ == {"reconcilers__2__lam": 3.0}


def test_a_combination_gives_each_member_the_regressors_it_can_take():
    fitted, base = (monthly(A).assign(outside=np.cos(A[:, 0])).iloc[:, ::-1] for A in (FITTED, BASE))
    result = Combination([MinT(), IComb(lam=1.0)]).fit(TREE, monthly(ACTUAL), fitted).reconcile(base)
    regression = IComb(lam=1.0).fit(TREE, monthly(ACTUAL), fitted).reconcile(base)
    assert_close(result[TREE.names], (forecasts(MinT()) + regression[TREE.names]) / 2)


def test_nested_parameters():
    model = Combination([MinT(), IComb(anchor=MinT())])
    twin = model.clone().set_params(reconcilers__0__covariance="ols", reconcilers__1__anchor__center=True)
    assert repr(twin.reconcilers) == "[MinT(covariance='ols'), IComb(anchor=MinT(center=True))]"
    assert repr(model.reconcilers) == "[MinT(), IComb(anchor=MinT())]"

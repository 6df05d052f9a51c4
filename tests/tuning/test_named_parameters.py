"""Several parameters at once, and windows of a fixed length."""

from itertools import product

import numpy as np
import pytest
from support import TREE, assert_close, history, textbook_ridge
from users_methods import components, stated_ridge

from recon_opt import Formula, IComb, MinT, Prototype, Tuned, load
from recon_opt.covariance import PrincipalComponents
from recon_opt.errors import DataError, OptionError
from recon_opt.tuning.splits import rolling_splits

ACTUAL, FITTED, BASE = history()


def errors_by_hand(model, folds, window=None):
    errors = []
    for t in range(40 - folds, 40):
        past = slice(t - window if window else 0, t)
        errors.append(np.mean((model.fit(TREE, ACTUAL[past], FITTED[past]).reconcile(FITTED[t]) - ACTUAL[t]) ** 2))
    return errors


@pytest.mark.parametrize("window", [None, 15])
def test_a_formula_scores_every_combination(window):
    tune = {"count": [1, 3, 7], "shrinkage": [0.5, 0.0]}
    model = Formula(components, tune, folds=6, window=window).fit(TREE, ACTUAL, FITTED)
    candidates = [dict(zip(tune, values, strict=True)) for values in product(*tune.values())]
    fixed = [Formula(components, {name: [value] for name, value in each.items()}) for each in candidates]
    errors = np.transpose([errors_by_hand(each, 6, window) for each in fixed])
    best = np.argmin(errors.mean(axis=0))
    assert model.validation_.candidates == candidates
    assert_close(model.validation_.errors, errors)
    assert model.params_ == candidates[best]
    last = slice(-(window or 40), None)
    assert_close(model.reconcile(BASE), fixed[best].fit(TREE, ACTUAL[last], FITTED[last]).reconcile(BASE))


@pytest.mark.filterwarnings("ignore::recon_opt.errors.GridEdgeWarning")
def test_a_statement_tunes_named_parameters_beside_lam():
    def scaled_ridge(B, X, Y, lam, factor):
        return stated_ridge(B, X, Y, lam * factor)

    options = {"folds": 3, "n_jobs": 1}
    model = Prototype(scaled_ridge, tune={"factor": [1, 3]}, grid=[10, 0.1], **options).fit(TREE, ACTUAL, FITTED)
    reference = IComb(grid=[30, 10, 0.3, 0.1], **options).fit(TREE, ACTUAL, FITTED)
    assert_close(model.validation_.errors, reference.validation_.errors[:, [1, 3, 0, 2]], 1e-5)
    assert model.params_["lam"] * model.params_["factor"] == pytest.approx(reference.lam_)


@pytest.mark.parametrize(("window", "n_jobs"), [(None, 1), (15, 2)])
def test_any_reconciler_can_be_tuned(window, n_jobs):
    tune = {"covariance__components": [0, 2], "decay": [1.0, 0.8]}
    model = Tuned(MinT(PrincipalComponents()), tune, folds=5, window=window, n_jobs=n_jobs).fit(TREE, ACTUAL, FITTED)
    fixed = [MinT(PrincipalComponents(count), decay=decay) for count, decay in product(*tune.values())]
    errors = np.transpose([errors_by_hand(each, 5, window) for each in fixed])
    best = fixed[np.argmin(errors.mean(axis=0))]
    assert_close(model.validation_.errors, errors)
    assert model.params_ == {"covariance__components": best.covariance.components, "decay": best.decay}
    last = slice(-(window or 40), None)
    assert_close(model.reconcile(BASE), best.fit(TREE, ACTUAL[last], FITTED[last]).reconcile(BASE))
    assert model.reconciler.covariance.components == 1


@pytest.mark.filterwarnings("ignore::recon_opt.errors.GridEdgeWarning")
def test_icomb_on_a_window_of_fixed_length():
    grid = [30.0, 1.0, 0.03]
    model = IComb(grid=grid, folds=5, window=12).fit(TREE, ACTUAL, FITTED)
    assert_close(model.validation_.errors.T, [errors_by_hand(IComb(lam=lam), 5, 12) for lam in grid])
    assert_close(model.reconcile(BASE), textbook_ridge(FITTED[-12:], ACTUAL[-12:], BASE, model.lam_))
    assert set(model.periods_used_) == {12}


def test_a_split_sees_only_what_was_known():
    splits = rolling_splits(np.arange(10, 15), lead=3, refits=2, window=9)
    assert [(start, stop, list(test)) for start, stop, test in splits] == [(0, 8, [10, 11, 12]), (2, 11, [13, 14])]


def test_the_candidates_are_saved(tmp_path):
    model = Tuned(MinT(), {"covariance": ["ols", "shrink"], "decay": np.array([1, 0.9])}).fit(TREE, ACTUAL, FITTED)
    model.save(tmp_path / "model.npz")
    assert load(tmp_path / "model.npz").validation_.candidates == model.validation_.candidates


@pytest.mark.parametrize(
    ("model", "error", "cause"),
    [
        (Tuned(MinT(), {"decai": [1, 0.9]}), OptionError, "Did you mean 'decay'"),
        (Tuned(MinT(), {}), OptionError, "needs values to try"),
        (Tuned(MinT, {"decay": [1]}), OptionError, "must be a reconciler"),
        (Tuned(MinT(), {"decay": [1, 0.9]}, rule="best"), OptionError, "rule"),
        (Tuned(MinT(), {"decay": [1, 0.9]}, folds=39), DataError, "too short"),
        (IComb(window=2), OptionError, "window"),
        (IComb(window=0), OptionError, "window"),
    ],
)
def test_bad_options(model, error, cause):
    with pytest.raises(error, match=cause):
        model.fit(TREE, ACTUAL, FITTED)

import numpy as np
import pytest
from support import TREE, assert_close, history, textbook_ridge
from threadpoolctl import threadpool_info

from recon_opt import IComb
from recon_opt.errors import ConvergenceWarning, GridEdgeWarning, OptionError
from recon_opt.tuning.search import RULES
from recon_opt.tuning.splits import rolling_splits, validation_periods
from recon_opt.tuning.validation import Folds, Validation, validate

ACTUAL, FITTED, BASE = history()
GRID = [1000.0, 30.0, 1.0, 0.03]


@pytest.mark.parametrize("standardize", ["none", "xy"])
def test_each_fold_is_prepared_and_fitted_on_its_own_past(standardize):
    model = IComb("ridge", "cv", standardize, grid=[*GRID[::-1], 1e-4], folds=9).fit(TREE, ACTUAL, FITTED)
    errors = [
        [
            np.mean((textbook_ridge(FITTED[:t], ACTUAL[:t], FITTED[t], lam, standardize) - ACTUAL[t]) ** 2)
            for lam in [*GRID, 1e-4]
        ]
        for t in range(31, 40)
    ]
    assert_close(model.validation_.errors, errors)
    assert model.lam_ == GRID[np.argmin(np.mean(errors, axis=0))]
    assert_close(model.reconcile(BASE), textbook_ridge(FITTED, ACTUAL, BASE, model.lam_, standardize))


def test_lasso_folds_equal_separate_fits():
    model = IComb("lasso", grid=GRID, folds=6).fit(TREE, ACTUAL, FITTED)
    forecasts = [IComb("lasso", lam).fit(TREE, ACTUAL[:39], FITTED[:39]).reconcile(FITTED[39]) for lam in GRID]
    assert_close(model.validation_.errors[-1], np.mean((forecasts - ACTUAL[39]) ** 2, axis=1), 1e-5)


@pytest.mark.parametrize(("backend", "tolerance"), [("auto", 0), ("clarabel", 1e-4)])
def test_threads_and_processes_change_nothing(backend, tolerance):
    serial = IComb("lasso", grid=GRID, folds=6, n_jobs=1).fit(TREE, ACTUAL, FITTED)
    parallel = IComb("lasso", grid=GRID, folds=6, n_jobs=2, backend=backend).fit(TREE, ACTUAL, FITTED)
    assert_close(parallel.validation_.errors, serial.validation_.errors, tolerance)


def test_parallel_folds_get_one_blas_thread_each():
    def fold(*_):
        most = max(library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas")
        return np.array([[most]]), np.zeros(1)

    assert (validate(Folds(fold, rolling_splits(np.arange(4)), n_jobs=2), {}, np.ones(1)).errors == 1).all()


def test_progress_counts_the_folds():
    calls = []
    IComb(progress=lambda *call: calls.append(call)).fit(TREE, ACTUAL, FITTED)
    assert calls == [(done, 13) for done in range(14)]


def test_default_folds():
    assert [validation_periods(range(T), None) for T in (5, 24, 120, 365)] == [
        range(3, 5),
        range(16, 24),
        range(80, 120),
        range(325, 365),
    ]


def test_the_first_minimum_and_the_one_standard_error_rule():
    scores = np.array([9, 5.6, 5.4, 5, 5, 7])
    validation = Validation(np.arange(6.0, 0, -1), np.array([scores - 0.5, scores + 0.5]), np.zeros((2, 6)))
    assert [validation.lams[RULES[rule](validation)] for rule in ("min", "1se")] == [3, 4]


@pytest.mark.parametrize(("grid", "end"), [([1e5, 1e4], "smallest"), ([1e-2, 1e-4], "largest")])
def test_a_choice_at_the_grids_end_warns(grid, end):
    with pytest.warns(GridEdgeWarning, match=end):
        IComb(grid=grid).fit(TREE, ACTUAL, FITTED)


def test_unconverged_folds_warn():
    with pytest.warns(ConvergenceWarning) as caught:
        IComb("lasso", grid=GRID, folds=6, tol=1e-30).fit(TREE, ACTUAL, FITTED)
    assert "of 24 solves" in str(caught[0].message)


def test_the_papers_grid_refuses_small_data():
    with pytest.raises(OptionError, match='grid="relative"'):
        IComb("lasso", grid="paper").fit(TREE, ACTUAL * 1e-3, FITTED * 1e-3)


@pytest.mark.parametrize("penalty", ["ridge", "lasso"])
def test_the_default_grid_reaches_past_a_large_mean(penalty):
    shift = TREE.aggregate(np.full(4, 1e5))
    path = IComb(penalty, intercept=False).path(TREE, ACTUAL + shift, FITTED + shift)
    assert_close(path[-1].coef, np.linalg.lstsq(FITTED + shift, ACTUAL + shift)[0], 0.01)

import numpy as np
import pytest
from support import TREE, assert_close, history

from recon_opt import IComb, ReducedRank
from recon_opt.errors import OptionError

ACTUAL, FITTED, BASE = history()


@pytest.mark.parametrize("periods", [40, 6])
@pytest.mark.parametrize("rank", [1, 2, 3])
def test_it_is_reduced_rank_regression_on_the_augmented_data(rank, periods):
    X, Y = (A[:periods] - A[:periods].mean(axis=0) for A in (FITTED, ACTUAL))
    X = np.vstack([X, np.sqrt(periods * 0.7) * np.eye(7)])
    Y = np.vstack([Y, np.zeros((7, 7))])
    B = np.linalg.lstsq(X, Y)[0]
    leading = np.linalg.svd(X @ B).Vh[:rank]
    assert_close(ReducedRank(rank, 0.7).fit(TREE, ACTUAL[:periods], FITTED[:periods]).coef_, B @ leading.T @ leading)


@pytest.mark.parametrize("rank", [4, 100])
@pytest.mark.parametrize("options", [{}, {"lam": 0.0}, {"standardize": "xy", "decay": 0.95}], ids=str)
def test_at_full_rank_it_is_ridge(rank, options):
    model = ReducedRank(rank, **options).fit(TREE, ACTUAL, FITTED)
    ridge = IComb(**options).fit(TREE, ACTUAL, FITTED)
    assert_close(model.reconcile(BASE), ridge.reconcile(BASE))
    assert_close(model.intervals(BASE).upper[95], ridge.intervals(BASE).upper[95])


def test_validation_finds_a_single_factor():
    random = np.random.default_rng(0)
    signal = TREE.aggregate(5 * random.normal(size=(60, 1)) * [1, 2, 3, 4])
    actual = signal + TREE.aggregate(3 * random.normal(size=(60, 4)))
    model = ReducedRank(lam=0.0).fit(TREE, actual, signal + 3 * random.normal(size=(60, 7)))
    assert [each["rank"] for each in model.validation_.candidates] == [1, 2, 4]
    assert model.params_ == {"rank": 1, "lam": 0.0}


@pytest.mark.parametrize("rank", [0, 1.5, "two"])
def test_a_bad_rank(rank):
    with pytest.raises(OptionError, match="rank"):
        ReducedRank(rank).fit(TREE, ACTUAL, FITTED)

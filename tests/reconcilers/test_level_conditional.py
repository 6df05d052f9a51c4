import numpy as np
import pandas as pd
import pytest
from support import TREE, TREE_S, assert_close, history, textbook_mint

from recon_opt import Hierarchy, LevelConditional
from recon_opt.errors import OptionError, ReconError

ACTUAL, FITTED, BASE = history()
CROSSED = Hierarchy.from_keys(pd.DataFrame({"a": list("xxxyyy"), "b": list("pqrpqr")}), "a * b")


def by_hand(hierarchy, series, variances, base, constraints):
    """Weighted least squares on one level and the bottom series, as Di Fonzo and Girolimetto state it."""
    S = hierarchy.S.toarray()
    bottom = hierarchy.bottom
    if constraints == "endogenous":
        rows = np.r_[series, bottom]
        return textbook_mint(S[rows], np.diag(variances[rows]), base[:, rows])[:, len(series) :] @ S.T
    C = S[series]
    W = np.diag(variances[bottom])
    gaps = base[:, series] - base[:, bottom] @ C.T
    return (base[:, bottom] + gaps @ np.linalg.solve(C @ W @ C.T, C @ W)) @ S.T


@pytest.mark.parametrize("constraints", ["exogenous", "endogenous"])
@pytest.mark.parametrize("hierarchy", [TREE, CROSSED], ids=["tree", "crossed"])
def test_each_level_and_their_mean(hierarchy, constraints):
    actual, fitted, base = history(hierarchy)
    variances = np.mean((actual - fitted) ** 2, axis=0)
    *upper, _ = hierarchy.levels.items()
    results = [base[:, hierarchy.bottom] @ hierarchy.S.T]
    for level, series in upper:
        results.append(by_hand(hierarchy, series, variances, base, constraints))
        model = LevelConditional(level, constraints=constraints).fit(hierarchy, actual, fitted)
        assert_close(model.reconcile(base), results[-1])
    model = LevelConditional(constraints=constraints).fit(hierarchy, actual, fitted)
    assert_close(model.reconcile(base), np.mean(results, axis=0))
    assert_close(model.reconcile(actual), actual)
    assert set(model.periods_used_) == {40}


def test_only_the_covariances_diagonal_counts():
    expected = LevelConditional().fit(TREE, ACTUAL, FITTED).reconcile(BASE)
    assert_close(LevelConditional(covariance="shrink").fit(TREE, ACTUAL, FITTED).reconcile(BASE), expected)


def test_a_perfect_series_keeps_its_forecast_unless_all_its_siblings_are_perfect():
    result = LevelConditional(1, covariance=[1, 1, 1, 0, 1, 0, 0]).fit(TREE).reconcile([0, 10, 10, 3, 3, 3, 3])
    assert_close(result, TREE_S @ [3, 7, 5, 5])


def test_bad_options():
    with pytest.raises(OptionError, match="Did you mean 'exogenous'"):
        LevelConditional(constraints="exogeneous").fit(TREE, ACTUAL, FITTED)
    with pytest.raises(ReconError, match="region"):
        LevelConditional("region").fit(TREE, ACTUAL, FITTED)

"""Zeros, gaps and short series, for every method that learns from past forecasts."""

import warnings
from copy import copy

import numpy as np
import pytest
from support import PAIR, assert_close, history, textbook_mint

from recon_opt import ERM, Auto, Hierarchy, IComb, MinT, MinTRegression, ReconError, SparseG
from recon_opt.errors import MissingValuesWarning, ZeroVarianceWarning

ACTUAL, FITTED, BASE = history(PAIR, 60)
MODELS = [
    *map(MinT, ("wls_var", "sample", "shrink")),
    *map(IComb, (None, "ridge", "lasso", "subset")),
    IComb("elastic_net", standardize="xy"),
    IComb(anchor="random_walk"),
    *map(SparseG, ("empirical_lasso", "subset", "lasso", "parsimonious")),
    ERM(),
    ERM("lasso"),
    MinTRegression(),
    Auto(),
]
pytestmark = pytest.mark.filterwarnings("ignore::recon_opt.errors.GridEdgeWarning")


@pytest.fixture(params=MODELS, ids=repr)
def model(request):
    return copy(request.param)


def forecast(model, actual, fitted, base=BASE, hierarchy=PAIR, **options):
    result = model.fit(hierarchy, actual, fitted, base=base, **options).reconcile(base)
    assert hierarchy.incoherence(result) <= 1e-9 * np.abs(result).max()
    return result


def with_gap(values, rows):
    values = values.copy()
    values[rows, 2] = np.nan
    return values


def test_a_series_that_is_always_zero(model):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ZeroVarianceWarning)
        result = forecast(model, ACTUAL[:, [1, 1, 2]] * [1, 1, 0], FITTED * [0.5, 1, 0], BASE * [0.5, 1, 0])
    assert np.abs(result[:, 2]).max() < (
        1 if repr(model) == "SparseG()" else 1e-5
    )  # its penalty on G shares weight out
    if isinstance(model, MinT | Auto):
        assert "'B'" in str(caught[0].message)


@pytest.mark.filterwarnings("ignore::recon_opt.errors.ZeroVarianceWarning")
def test_everything_is_zero(model):
    assert not forecast(model, 0 * ACTUAL, 0 * FITTED, 0 * BASE).any()


def test_residuals_that_sum_to_zero(model):
    assert_close(forecast(model, ACTUAL, FITTED + (ACTUAL - FITTED).mean(axis=0)), BASE, 0.25)


def test_forecasts_that_add_up_already(model):
    if getattr(model, "covariance", None) != "sample":
        assert_close(forecast(model, ACTUAL, PAIR.aggregate(FITTED[:, 1:]), PAIR.aggregate(BASE[:, 1:])), BASE, 0.25)


@pytest.mark.parametrize("absent", [30, 55])
def test_late_fitted_values(model, absent):
    with pytest.warns(MissingValuesWarning, match=rf"'B' \({60 - absent} of 60\)"):
        assert_close(forecast(model, ACTUAL, with_gap(FITTED, slice(absent))), BASE, 0.3)
    assert model.periods_used_["B"] in (60 - absent, 59 - absent)


def test_mint_takes_each_variance_from_its_own_periods():
    actual, fitted = ACTUAL[:20], with_gap(FITTED[:20], slice(10))
    variances = np.nanmean((actual - fitted) ** 2, axis=0)
    with pytest.warns(MissingValuesWarning):
        diagonal, W = MinT("wls_var").fit(PAIR, actual, fitted), MinT("sample").problem(PAIR, actual, fitted).W.dense()
    assert_close(diagonal.reconcile(BASE), textbook_mint(PAIR.S.toarray(), np.diag(variances), BASE))
    assert list(diagonal.periods_used_) == [20, 20, 10]
    assert_close(np.diag(W), variances)
    assert np.linalg.eigvalsh(W).min() > 0


def test_a_regression_uses_the_complete_periods():
    with pytest.warns(MissingValuesWarning, match="30 complete periods"):
        assert_close(
            forecast(IComb(), ACTUAL, with_gap(FITTED, slice(30))), forecast(IComb(), ACTUAL[30:], FITTED[30:])
        )


def test_no_fitted_values_for_a_series(model):
    with pytest.raises(ReconError, match="for 'B'"):
        forecast(model, ACTUAL, with_gap(FITTED, slice(None)))


def test_a_series_that_starts_late(model):
    late = with_gap(ACTUAL, slice(3))
    late[:3, 0] = np.nan
    with pytest.raises(ReconError, match=r"\(B, row 0\).*missing="):
        forecast(model, late, FITTED)
    zeros = PAIR.aggregate(np.nan_to_num(late[:, 1:]))
    assert_close(forecast(model, late, FITTED, missing="zero"), forecast(model, zeros, FITTED))
    with pytest.warns(MissingValuesWarning):
        assert_close(forecast(model, late, FITTED, missing="unknown"), forecast(model, ACTUAL, FITTED), 0.1)


def test_a_parent_with_one_child(model):
    hierarchy, columns = Hierarchy.from_summing_matrix([[1, 1], [0, 1], [1, 0], [0, 1]]), [0, 2, 1, 2]
    result = forecast(model, ACTUAL[:, columns], FITTED[:, columns], BASE[:, columns], hierarchy)
    assert_close(result[:, 1], result[:, 3])
    if getattr(model, "covariance", None) == "sample":
        assert_close(result, forecast(model, ACTUAL, FITTED)[:, columns])


@pytest.mark.parametrize("unit", [1e-8, 1e8])
def test_units(model, unit):
    assert_close(
        forecast(model, unit * ACTUAL, unit * FITTED, unit * BASE), unit * forecast(model, ACTUAL, FITTED), 1e-6
    )


def test_residuals_can_stand_for_the_history():
    assert_close(MinT().fit(PAIR, residuals=ACTUAL - FITTED).reconcile(BASE), forecast(MinT(), ACTUAL, FITTED))
    with pytest.raises(ReconError, match=r"fitted values or backtest forecasts.*residuals, or W"):
        MinT().fit(PAIR, ACTUAL)

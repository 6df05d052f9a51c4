"""S⊥'B̂' = 0 on the solver's own coefficients, over all m columns."""

import numpy as np
import pytest
from hypothesis import find, given, settings
from hypothesis import strategies as st
from support import CVXPY_SOLVERS, PAIR

from recon_opt import IComb
from recon_opt.proofs_check import coherence_residual, histories
from recon_opt.solvers import PenalizedRegression, solve
from recon_opt.tuning.grids import relative_grid

QUADRATIC = [(penalty, backend) for penalty in (None, "ridge") for backend in ("closed_form", *CVXPY_SOLVERS)]
CONIC = [
    (penalty, backend)
    for penalty in ("lasso", "elastic_net")
    for backend in ("newton", "coordinate_descent", "ecos", "clarabel")
]


# Descent may stop short on collinear data, and says so. Its coefficients must be coherent even then.
@pytest.mark.filterwarnings("ignore:Backend 'coordinate_descent' missed")
@pytest.mark.filterwarnings("ignore::recon_opt.errors.UnusualForecastWarning")  # the regressors are no forecasts
@pytest.mark.filterwarnings("ignore::recon_opt.errors.OutlierWarning")
@pytest.mark.parametrize("standardize", ["none", "x", "xy"])
@pytest.mark.parametrize(("penalty", "backend"), QUADRATIC + CONIC)
@settings(max_examples=settings().max_examples // 2)  # the claims draw more
@given(history=histories(), intercept=st.booleans(), depth=st.integers(1, 50))
def test_coefficients_are_coherent(penalty, backend, standardize, history, intercept, depth):
    model = IComb(penalty, 1.0, standardize, intercept, backend)
    grid = relative_grid(model.problem(*history))
    model.lam = grid[min(depth, len(grid) - 1)]
    model.fit(*history)
    assert coherence_residual(history[0], model.coef_) < (1e-6 if backend in CVXPY_SOLVERS else 1e-9)


def test_the_residual_is_relative_to_each_row():
    assert coherence_residual(PAIR, [[3e8, 1e8, 2e8], [0, 0, 0]]) == 0
    assert coherence_residual(PAIR, [[3e8, 1e8, 2e8], [3e-8, 0, 0]]) == pytest.approx(1 / 3)


def test_the_check_catches_an_element_wise_lasso():
    def is_incoherent(history):
        hierarchy, Y, X = history
        lam = 0.3 * np.abs(X.T @ Y).max() / len(X)
        columns = [solve(PenalizedRegression(X, y[:, None], lam, 1.0)).map.dense() for y in Y.T]
        return coherence_residual(hierarchy, np.hstack(columns)) > 0.01

    assert is_incoherent(find(histories(), is_incoherent))

"""Small data, and plain reference formulas that share no code with the package."""

import numpy as np
import pandas as pd

from recon_opt import Hierarchy

PAIR = Hierarchy.from_summing_matrix([[1, 1], [1, 0], [0, 1]], ["Total", "A", "B"])
TREE_S = np.vstack([[1, 1, 1, 1], [1, 1, 0, 0], [0, 0, 1, 1], np.eye(4)])
TREE = Hierarchy.from_summing_matrix(TREE_S, ["Total", "A", "B", "AA", "AB", "BA", "BB"])
CVXPY_SOLVERS = ("osqp", "ecos", "clarabel", "scs")


def history(hierarchy=TREE, periods=40, seed=0):
    """Actuals, fitted values, and three periods of base forecasts."""
    random = np.random.default_rng(seed)
    bottom = 20 + 2 * random.normal(size=(periods + 3, 1)) + random.normal(size=(periods + 3, hierarchy.n_bottom))
    actual = bottom @ hierarchy.S.T
    noise = random.normal(size=actual.shape) + random.normal(size=(len(actual), 1))
    forecasts = actual + noise * np.linspace(3, 1, hierarchy.n_series)
    return actual[:periods], forecasts[:periods], forecasts[periods:]


def monthly(values, columns=TREE.names, start="2020-01"):
    return pd.DataFrame(values, pd.period_range(start, periods=len(values), freq="M"), columns)


def nixtla(dates, **models):
    columns = {name: values.T.ravel() for name, values in models.items()}
    return pd.DataFrame({"unique_id": np.repeat(TREE.names, len(dates)), "ds": np.tile(dates, 7), **columns})


def assert_close(actual, expected, tolerance=1e-9):
    """Relative to the largest expected value."""
    expected = np.asarray(expected, dtype=float)
    assert np.shape(actual) == expected.shape
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance * np.abs(expected).max())


def textbook_mint(S, W, base):
    precision = np.linalg.inv(W)
    return base @ (S @ np.linalg.solve(S.T @ precision @ S, S.T @ precision)).T


def textbook_ridge(X, Y, x, lam, standardize="none", intercept=True):
    x_mean, y_mean = X.mean(axis=0) * intercept, Y.mean(axis=0) * intercept
    scale = X.std(axis=0) if standardize != "none" else 1
    Z = (X - x_mean) / scale
    B = np.linalg.solve(Z.T @ Z + len(X) * lam * np.eye(X.shape[1]), Z.T @ (Y - y_mean))
    return (x - x_mean) / scale @ B + y_mean

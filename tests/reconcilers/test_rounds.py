"""Statements that take `previous`, each against a solver that shares nothing with the package."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.optimize import minimize
from support import TREE, TREE_S, assert_close, history

from recon_opt import Hierarchy, IComb, Prototype, compare_backends, load
from recon_opt.errors import BackendError, ConvergenceWarning
from recon_opt.solvers import rounds

ACTUAL, FITTED, BASE = history()
DATA = TREE, ACTUAL, FITTED
X0 = FITTED - FITTED.mean(axis=0)
Y0 = ACTUAL - ACTUAL.mean(axis=0)
SLOPES = {
    "mcp": lambda sizes: np.maximum(1 - sizes / 1.5, 0),
    "scad": lambda sizes: np.clip((2.0 - sizes) / (2.0 - 0.4), 0, 1),
}


def reweighted(slopes):
    def statement(B, X, Y, lam, previous):
        sizes = np.zeros(B.shape[0]) if previous is None else np.linalg.norm(previous, axis=1)
        return cp.sum_squares(Y - X @ B) / (2 * len(Y)) + lam * slopes(sizes) @ cp.norm(B, 2, axis=1)

    return statement


def by_block_descent(slopes, lam):
    """Minimise over one row at a time. Its best norm solves a rising equation, which bisection does."""
    B = np.zeros((7, 7))
    for _ in range(3000):
        before = B.copy()
        for j, x in enumerate(X0.T):
            pull = x @ (Y0 - X0 @ B + np.outer(x, B[j])) / len(x)
            low, high = 0.0, 100.0
            for _ in range(50):
                middle = (low + high) / 2
                is_short = middle * (x @ x) / len(x) + lam * slopes(middle) < np.linalg.norm(pull)
                low, high = (middle, high) if is_short else (low, middle)
            B[j] = low * pull / np.linalg.norm(pull)
        if np.abs(B - before).max() < 1e-9:
            return B
    raise AssertionError("The reference did not converge.")


@pytest.mark.parametrize("backend", ["auto", "clarabel"])
@pytest.mark.parametrize("name", SLOPES)
def test_a_reweighted_penalty_is_block_descents(name, backend):
    lam = 1.0
    assert np.linalg.eigvalsh(X0.T @ X0 / len(X0))[0] > lam / 1.5  # so the optimum is unique
    model = Prototype(reweighted(SLOPES[name]), lam, backend=backend).fit(*DATA)
    expected = by_block_descent(SLOPES[name], lam)
    assert model.report_.status == "local_optimum"
    assert_close(model.coef_, expected, 2e-4)
    assert np.abs(IComb("lasso", lam).fit(*DATA).coef_ - expected).max() > 0.01


def test_training_on_the_energy_score_is_quasi_newtons():
    random = np.random.default_rng(0)
    draws = [X0 + (ACTUAL - FITTED)[random.permutation(len(X0))] for _ in range(2)]
    apart = draws[0] - draws[1]

    def energy(G, c, X, Y, S, previous):
        misses = sum(cp.sum(cp.norm(Y - each @ G.T @ S.T - c[None, :], 2, axis=1)) for each in draws)
        directions = np.zeros(Y.shape) if previous is None else apart @ previous.T @ S.T
        directions /= np.linalg.norm(directions, axis=1, keepdims=True).clip(min=1e-12)
        spread = cp.sum(cp.multiply(directions, apart @ G.T @ S.T))
        return (misses - spread) / (2 * len(Y)) + 0.1 * cp.sum_squares(G)

    def score(values):
        G = values[:28].reshape(4, 7)
        one, other = ((each @ G.T + values[28:]) @ TREE_S.T for each in draws)
        lengths = [np.linalg.norm(each, axis=1).mean() for each in (Y0 - one, Y0 - other, one - other)]
        return (lengths[0] + lengths[1] - lengths[2]) / 2 + 0.1 * np.sum(G**2)

    model = Prototype(energy).fit(*DATA)
    expected = minimize(score, np.r_[np.linalg.pinv(TREE_S).ravel(), np.zeros(4)], method="BFGS", tol=1e-9)
    assert model.report_.status == "local_optimum"
    assert model.report_.objective == pytest.approx(expected.fun, rel=1e-6)
    assert_close(model.G_, expected.x[:28].reshape(4, 7), 2e-3)


SUMS = [[1, 1], [1, 0], [0, 1]]
PRODUCTS = Hierarchy.from_summing_matrix(block_diag(SUMS, SUMS, np.eye(3)))


def product_identity(y, base, previous):
    _, last_second, last_third = np.split(base if previous is None else previous, 3, axis=1)
    tangent = cp.multiply(last_third, y[:, 3:6]) + cp.multiply(last_second, y[:, 6:]) - last_second * last_third
    return cp.sum_squares((y - base) / base), [y[:, :3] == tangent]


@pytest.mark.parametrize("backend", ["auto", "clarabel"])
@pytest.mark.parametrize(
    "base",
    [
        [1000, 640, 330, 95, 50, 40, 10, 12, 9],  # revenue, units, price
        [5100, 3300, 1500, 9.1e6, 4e6, 5.2e6, 5.2e-4, 8e-4, 3.1e-4],  # deaths, exposure, rate
    ],
)
def test_an_identity_that_is_not_linear_is_slsqps(base, backend):
    base = np.array(base)

    def breaches(shares):
        y = shares * base
        return np.r_[y[0] - y[1] - y[2], y[3] - y[4] - y[5], y[:3] - y[3:6] * y[6:]] / base[[0, 3, 0, 1, 2]]

    identity = {"type": "eq", "fun": breaches}
    expected = minimize(lambda x: np.sum((x - 1) ** 2), np.ones(9), method="SLSQP", constraints=identity, tol=1e-15)
    model = Prototype(product_identity, backend=backend).fit(PRODUCTS)
    shares = model.reconcile(base) / base
    assert model.report_.status == "local_optimum"
    assert np.abs(breaches(shares)).max() < 1e-6
    assert_close(shares, expected.x, 1e-5)


@pytest.mark.filterwarnings("ignore::recon_opt.errors.GridEdgeWarning")
def test_rounds_are_tuned_saved_and_compared(tmp_path):
    model = Prototype(reweighted(SLOPES["mcp"]), grid=[100.0, 1.0, 0.01], folds=4, n_jobs=1)
    model.fit(*DATA)
    fixed = Prototype(reweighted(SLOPES["mcp"]), model.lam_)
    assert_close(model.coef_, fixed.fit(*DATA).coef_, 1e-4)
    model.save(tmp_path / "model.npz")
    assert load(tmp_path / "model.npz").report_.status == "local_optimum"
    table = compare_backends(fixed, *DATA, backends=["splitting", "clarabel"], time_limit=None)
    assert set(table.status) == {"local_optimum"}
    assert table.distance.max() < 1e-4


def test_an_extension_gets_previous_in_the_form_that_it_takes():
    def slopes_by_G(G, previous):
        sizes = np.zeros(7) if previous is None else np.linalg.norm(TREE_S @ previous, axis=0)
        return SLOPES["mcp"](sizes) @ cp.norm(TREE_S @ G, 2, axis=0)

    model = IComb(None, intercept=True).extend(lambda B, S_perp: [B @ S_perp == 0]).extend(slopes_by_G).fit(*DATA)
    assert_close(model.coef_, by_block_descent(SLOPES["mcp"], 1.0), 2e-4)


def test_rounds_that_swing_are_not_called_an_optimum(monkeypatch):
    monkeypatch.setattr(rounds, "MOST_ROUNDS", 8)
    model = Prototype(lambda y, base, previous: cp.sum_squares(y + (base if previous is None else previous)))
    with pytest.warns(ConvergenceWarning, match="still moving after 8 rounds"):
        model.fit(TREE).reconcile(BASE)
    assert model.report_.status == "inaccurate"


def test_a_round_without_a_solution_is_named():
    def statement(y, base, previous):
        return cp.sum_squares(y - base), [] if previous is None else [y >= 1, y[:, 0] <= 0]

    with pytest.raises(BackendError, match=r"In round 2: .*infeasible"):
        Prototype(statement).fit(TREE).reconcile(BASE)


def test_an_argument_with_another_default_is_left_alone():
    model = Prototype(lambda B, X, Y, previous=2.0: cp.sum_squares(Y - X @ B) + previous * cp.sum_squares(B))
    assert model.fit(*DATA).report_.status == "optimal"

"""Each way of writing a term is recognised, and read as the function that cvxpy evaluates."""

import cvxpy as cp
import numpy as np
import pytest
from support import TREE, TREE_S

from recon_opt.solvers.rewriting.chain import Chain, Declined
from recon_opt.solvers.splitting.reading import reader
from recon_opt.solvers.splitting.reading.matching import Matching
from recon_opt.solvers.splitting.reading.merging import Merging
from recon_opt.solvers.splitting.reading.packing import Packing

RANDOM = np.random.default_rng(0)
T, K, M = 9, 6, 7
X, Y = RANDOM.normal(size=(T, K)), RANDOM.normal(size=(T, M))
WEIGHTS = RANDOM.uniform(0.5, 2, (K, M))
B, c = cp.Variable((K, M), name="B"), cp.Variable(M, name="c")
PLACES = np.arange((K + 1) * M).reshape(K + 1, M)
R = Y - X @ B
NAMES = globals() | {"TREE_S": TREE_S, "w": WEIGHTS[:, 0], "v": WEIGHTS[0], "lam": cp.Parameter(nonneg=True, value=0.3)}

# Each with the number of terms that the iteration is left with.
SPELLINGS = {
    "cp.sum_squares(R) / 2": 0,
    "cp.norm(X @ B - Y, 'fro') ** 2": 0,
    "cp.sum(cp.square(Y.T - B.T @ X.T))": 0,
    "cp.mean(cp.power(cp.abs(R), 2))": 0,
    "cp.quad_over_lin(cp.vec(R, order='F'), 4)": 0,
    "cp.sum_squares(cp.norm(B, 2, axis=1))": 0,
    "cp.sum_squares(cp.multiply(w[:, None], B))": 0,
    "cp.sum_squares(np.diag(w) @ B @ TREE_S)": 0,
    "sum(cp.sum_squares(Y[:, i] - X @ B[:, i]) for i in range(M))": 0,
    "sum(cp.quad_form(B[j], np.cov(Y.T)) for j in range(K))": 0,
    "cp.sum_squares(cp.hstack([X, np.ones((T, 1))]) @ cp.vstack([B, c[None, :]]) - Y)": 0,
    "cp.sum_squares(cp.cumsum(R, axis=0)) + cp.sum_squares(cp.sum(B, axis=1) - 1)": 0,
    "cp.trace(X[:M] @ B) + cp.sum(cp.multiply(WEIGHTS, B)) + cp.sum(c) + 3": 0,
    "cp.sum_squares(cp.multiply(WEIGHTS, B))": 1,
    "cp.sum(cp.huber(R, 0.5))": 1,
    "cp.sum(cp.multiply(v, cp.huber(-2 * R - c, 1.5)))": 1,
    "cp.sum(cp.abs(R - cp.outer(np.ones(T), c)))": 1,
    "cp.norm1(R - cp.vstack([c] * T))": 1,
    "cp.pnorm(R - cp.kron(np.ones((T, 1)), c[None, :]), 1)": 1,
    "cp.sum(cp.abs(cp.multiply(Y > 0, R)))": 1,
    "cp.sum(cp.maximum(0.9 * R, -0.1 * R))": 1,
    "cp.sum(0.9 * cp.pos(R) + 0.1 * cp.neg(R))": 1,
    "0.9 * cp.sum(cp.pos(Y - X @ B)) + 0.1 * cp.sum(cp.pos(X @ B - Y))": 1,
    "cp.sum(0.5 * cp.abs(R) + 0.4 * R)": 1,
    "cp.mean(cp.scalene(R, 0.9, 0.1))": 1,
    "cp.sum_squares(cp.pos(R)) + 0.2 * cp.sum(cp.square(cp.neg(R)))": 1,
    "lam**2 * cp.sum(cp.norm(B, 1, axis=1))": 1,
    "cp.norm(cp.multiply(WEIGHTS, B).flatten(order='C'), 1)": 1,
    "cp.sum(cp.abs(B[WEIGHTS > 1])) + cp.sum_squares(B)": 1,
    "cp.norm1(cp.diag(B[:, :K]) - 1)": 1,
    "cp.sum(cp.abs(cp.diff(B, axis=0)))": 1,
    "cp.mixed_norm(B, 2, 1)": 1,
    "(w * (w > 1)) @ cp.norm(B, 2, axis=1)": 1,
    "cp.sum(cp.norm(B.T, 2, axis=0))": 1,
    "cp.sum(cp.multiply(v, cp.norm2(B, axis=0)))": 1,
    "sum(w[j] * cp.norm(B[j, :]) for j in range(K))": 1,
    "cp.sum(cp.hstack([cp.norm(B[:, i], 2) for i in range(M)]))": 1,
    "sum(cp.norm(B[group], 'fro') for group in ([0, 3], [1, 2, 5], [3, 4]))": 1,
    "cp.norm(cp.norm(R, 2, axis=1), 2)": 1,
    "cp.sum(cp.norm(B, 'inf', axis=1))": 1,
    "cp.sum(cp.max(cp.abs(B), axis=0))": 1,
    "cp.norm_inf(B[:2]) + cp.max(cp.abs(B[2:]))": 1,
    "cp.sum(cp.norm(B, 2, axis=1)) + 0.3 * cp.sum(cp.abs(B))": 1,
    "cp.norm((X @ B).T, 'nuc')": 1,
    "cp.sum(cp.logistic(2 * R) + cp.logistic(-R))": 1,
    "cp.sum(cp.multiply(WEIGHTS, cp.abs(B) ** 1.5))": 1,
    "cp.norm(B, 2)": 1,
    "cp.sum_largest(cp.abs(R), 5) - cp.sum_smallest(c, 2)": 2,
    "cp.sum(cp.abs(B[:, :K] + B[:, :K].T))": 1,
    "cp.sum(cp.norm(cp.multiply(WEIGHTS, B), 2, axis=1))": 1,
    "cp.tv(B)": 1,
    "cp.norm1(cp.convolve([1.0, -3.0, 0.5], B[0] - 1)) + cp.norm(cp.convolve(w, R[:, 2]))": 2,
    "cp.norm1(np.diag(w)[::-1] @ cp.multiply(WEIGHTS, B - 1))": 1,
    "-cp.sum(cp.log_normcdf(R))": 1,
    "cp.normNuc(B - 1) + cp.sum(cp.abs(R)) + cp.sum(cp.abs(B))": 3,
}


def matched(objective, constraints=()):
    units = np.ones(PLACES.shape)
    statement = cp.Problem(cp.Minimize(objective), list(constraints))
    return Chain(statement, Matching({B.id: PLACES[:K], c.id: PLACES[K]}, units), Packing(), Merging(units)).target


@pytest.mark.parametrize(("spelling", "count"), SPELLINGS.items())
def test_a_term(spelling, count):
    objective = eval(spelling, NAMES)
    model = matched(objective)
    Z = np.random.default_rng(1).normal(size=PLACES.shape)
    B.value, c.value = Z[:K], Z[K]
    assert model.objective([Z]) == pytest.approx(objective.value, rel=1e-12)
    assert len(model.terms) == count


@pytest.mark.parametrize(
    ("objective", "constraints", "name"),
    [
        (cp.sum_squares(cp.convolve(np.ones(3), B[0])), [], r"^quad_over_lin\(convolve\(\[3\], index\(B\)\)"),
        (cp.sum_squares(B[:, :K] - cp.Variable((K, K), diag=True, name="D")), [], "the variable D"),
        (cp.sum_squares(B @ TREE.S_perp), [cp.PowCone3D(B[0], B[1], B[2], 0.3)], "PowCone3D"),
        (cp.max(cp.hstack([cp.norm(cp.convolve(np.ones(3), B[0])), c[0]])), [], r"^pnorm\(convolve"),
    ],
)
def test_an_unknown_term_is_named(objective, constraints, name, monkeypatch):
    monkeypatch.delitem(reader._RULES, "convolve")  # as if it were new to cvxpy
    with pytest.raises(Declined, match=name):
        matched(objective, constraints)

"""An answer that is called optimal is the optimum of the statement as it was written."""

import warnings

import cvxpy as cp
import numpy as np
import pytest
from support import TREE, history

from recon_opt import IComb, Prototype, register_prox
from recon_opt.errors import BackendError, ConvergenceWarning, StatementError
from recon_opt.proofs_check import statement_trials
from recon_opt.proofs_check.random_statements import draw_statement
from recon_opt.proofs_check.statement_trials import WRONG, try_statement
from recon_opt.solvers.cones import canonical, route
from recon_opt.solvers.splitting import admm
from recon_opt.solvers.splitting.atoms.norms import GroupNorms
from recon_opt.solvers.splitting.reading.rules import Matcher

ACTUAL, FITTED, _ = history(periods=20)
X0 = FITTED - FITTED.mean(axis=0)
Y0 = ACTUAL - ACTUAL.mean(axis=0)
CAPS = np.linspace(0.3, 2, 7)


def squares(R):
    return cp.sum_squares(R) / 20


def by_quarter(R):
    return cp.reshape(R, (5, 4, 7), order="C")


def plain_optimum(statement):
    objective, constraints = statement(cp.Variable((7, 7)), X0, Y0)
    return cp.Problem(cp.Minimize(objective), constraints).solve(cp.CLARABEL)


def assert_optimal(model, statement, unit=1.0, degree=0):
    """`statement` is the model's at unit scale, or another spelling of it."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The problem (has an expression|includes expressions)")  # cvxpy's, of 3-D
        warnings.filterwarnings("ignore", ".*do not add up")
        model.fit(TREE, unit * ACTUAL, unit * FITTED)
    objective, constraints = statement(cp.Constant(model.coef_), X0, Y0)
    assert model.report_.status == "optimal"
    assert objective.value == pytest.approx(plain_optimum(statement), rel=2e-6)
    assert model.report_.objective == pytest.approx(objective.value * unit**degree, rel=1e-8)
    assert all(np.max(np.abs(each.residual)) < 1e-6 for each in constraints)


@pytest.mark.parametrize("unit", [1e-6, 1e6, 1e9])
@pytest.mark.parametrize("backend", ["auto", "clarabel"])
@pytest.mark.parametrize("loss", [lambda R: cp.max(cp.abs(R)), lambda R: cp.sum_largest(cp.abs(R), 10) / 10])
def test_the_worst_errors_are_minimised_in_any_units(loss, backend, unit):
    def statement(B, X, Y, lam=0.01):
        return loss(Y - X @ B) + lam * cp.norm1(cp.diff(B, axis=0)), []

    assert_optimal(Prototype(statement, lam=0.01 * unit, backend=backend), statement, unit, degree=1)


@pytest.mark.parametrize("weight", [1e4, 1e7, 1e8])
@pytest.mark.parametrize("unit", [1e-4, 1])
def test_a_heavy_one_sided_penalty_is_a_constraint(weight, unit):
    model = Prototype(lambda B, X, Y, lam: squares(Y - X @ B) + lam * cp.sum(cp.neg(B)), lam=weight * unit**2)
    assert_optimal(model, lambda B, X, Y: (squares(Y - X @ B), [B >= 0]), unit, degree=2)


@pytest.mark.parametrize("distance", [1e-5, 1e-7])
def test_nearly_collinear_forecasts_get_their_huge_coefficients(distance):
    noise = np.random.default_rng(1).normal(size=20)
    X = np.column_stack([FITTED[:, :6], FITTED[:, 0] + distance * noise])
    model = Prototype(lambda B, X, Y: cp.sum(cp.abs(Y - X @ B)))
    with warnings.catch_warnings(action="ignore"):
        model.fit(TREE, ACTUAL, X)
    spread = np.column_stack([X0[:, :6], noise - noise.mean()])
    optimum = cp.Problem(cp.Minimize(cp.sum(cp.abs(Y0 - spread @ cp.Variable((7, 7)))))).solve(cp.CLARABEL)
    assert model.report_.objective == pytest.approx(optimum, rel=2e-6)


@pytest.mark.parametrize(
    ("rule", "meaning"),
    [
        (lambda B: cp.max(B[1]) <= cp.min(B[0]), None),
        (lambda B: cp.max(cp.abs(B)) <= CAPS, lambda B: cp.abs(B) <= CAPS.min()),
        (lambda B: cp.norm_inf(B[3]) <= CAPS / 3, lambda B: cp.abs(B[3]) <= CAPS.min() / 3),
        (lambda B: cp.min(B, axis=0) >= -0.01, lambda B: B >= -0.01),
        (lambda B: cp.norm(B, 1, axis=1, keepdims=True) <= CAPS[:, None], lambda B: cp.norm(B, 1, axis=1) <= CAPS),
        (
            lambda B: cp.norm(B, "inf", axis=1, keepdims=True) <= CAPS[:, None] / 5,
            lambda B: cp.abs(B) <= CAPS[:, None] / 5,
        ),
    ],
)
@pytest.mark.parametrize("backend", ["auto", "ecos", "extended"])
def test_a_constraint_has_cvxpys_meaning(rule, meaning, backend):
    def statement(B, X, Y, rule=rule):
        return squares(Y - X @ B) / 2 + 0.05 * cp.sum_squares(B), [rule(B)]

    extended = IComb(lam=0.1).extend(lambda B: [rule(B)])
    model = extended if backend == "extended" else Prototype(statement, backend=backend)
    assert_optimal(model, lambda B, X, Y: statement(B, X, Y, meaning or rule))


YEARS = np.kron(np.eye(5), np.ones(4))


@pytest.mark.parametrize(
    ("term", "meaning"),
    [
        (lambda R: squares(cp.sum(by_quarter(R), axis=1)), lambda R: squares(YEARS @ R)),
        (lambda R: squares(cp.mean(by_quarter(R), axis=1)), lambda R: squares(YEARS @ R / 4)),
        (
            lambda R: squares(cp.cumsum(by_quarter(R), axis=1)),
            lambda R: squares(np.kron(np.eye(5), np.tri(4)) @ R),
        ),
        (
            lambda R: cp.sum(cp.norm(by_quarter(R), 2, axis=1)),
            lambda R: sum(cp.sum(cp.norm(R[i : i + 4], 2, axis=0)) for i in range(0, 20, 4)),
        ),
        (lambda R: squares(cp.einsum("yt,tm->ym", YEARS, R)), lambda R: squares(YEARS @ R)),
    ],
)
def test_an_axis_of_three_is_cvxpys(term, meaning):
    def statement(B, X, Y, term=term):
        return squares(Y - X @ B) + 5 * term(Y - X @ B), []

    assert_optimal(Prototype(statement), lambda B, X, Y: statement(B, X, Y, meaning))


@pytest.mark.parametrize("top", [np.inf, 1e20, 1e300])
@pytest.mark.parametrize("backend", ["auto", "clarabel", "osqp", "ecos"])
def test_a_huge_bound_is_no_bound(top, backend):
    model = Prototype(lambda B, X, Y: (squares(Y - X @ B), [B <= np.tile([0.2, *[top] * 6], (7, 1))]), backend=backend)
    assert_optimal(model, lambda B, X, Y: (squares(Y - X @ B), [B[:, 0] <= 0.2]))


def test_a_failure_of_ecos_is_no_interruption():
    model = Prototype(lambda B, X, Y: cp.sum(cp.exp(Y - X @ B) - (Y - X @ B)), backend="ecos")
    with pytest.raises(BackendError, match="too extreme for ecos"):
        model.fit(TREE, 1e40 * ACTUAL, 1e40 * FITTED)


@pytest.mark.parametrize("first", [0, 30])
def test_random_statements_are_right(first):
    found = {seed: try_statement(draw_statement(seed)) for seed in range(first, first + 30)}
    assert not {seed: each for seed, each in found.items() if each.status == "optimal" and not each.error <= WRONG}
    assert sum(each.status == "optimal" for each in found.values()) >= 28


@pytest.mark.parametrize("shift", [-0.1, 0.1])
@pytest.mark.parametrize("rule", [lambda B: B == 1, lambda B: cp.abs(B - 1) <= 0])
def test_the_judge_of_random_statements_sees_a_breach_on_either_side(rule, shift, monkeypatch):
    monkeypatch.setattr(statement_trials, "_plain_parts", lambda statement, B, c: (cp.sum(B), [rule(B)]))
    _, breach = statement_trials._judged(None, np.full((2, 2), 1 + shift), np.zeros(2))
    assert breach == pytest.approx(0.1, rel=0.1)


def lasso(B, X, Y):
    return squares(Y - X @ B) + cp.sum(cp.norm(B, 2, axis=1)), []


def test_a_wrong_match_is_caught_before_solving(monkeypatch):
    norms = Matcher._norms
    monkeypatch.setattr(Matcher, "_norms", lambda *given: norms(*given[:-1], 1.01 * given[-1]))
    model = Prototype(lasso)
    assert_optimal(model, lasso)
    assert model.report_.backend == "clarabel"


def test_a_wrong_scaling_is_caught_by_the_referee(monkeypatch):
    scaled = GroupNorms.scaled
    monkeypatch.setattr(GroupNorms, "scaled", lambda self, factor: scaled(self, 1.1 * factor))
    with pytest.warns(ConvergenceWarning):
        report = Prototype(lasso, backend="splitting").fit(TREE, ACTUAL, FITTED).report_
    assert report.status == "inaccurate"
    assert report.gap >= 1 - plain_optimum(lasso) / report.objective > 1e-6
    assert_optimal(Prototype(lasso), lasso)


def test_a_bound_that_is_too_high_proves_nothing(monkeypatch):
    monkeypatch.setattr(admm.Solver, "proven_bound", lambda self, *_: 1.01 * plain_optimum(lasso))
    with pytest.warns(ConvergenceWarning):
        assert Prototype(lasso, backend="splitting").fit(TREE, ACTUAL, FITTED).report_.status == "inaccurate"


def test_an_answer_without_a_bound_says_so(monkeypatch):
    monkeypatch.setattr(route, "with_lower_bound", lambda program, found, *_: found)
    with pytest.warns(ConvergenceWarning, match="found no proof"):
        assert Prototype(lasso, backend="clarabel").fit(TREE, ACTUAL, FITTED).report_.status == "inaccurate"


def test_a_wrong_answer_of_a_cone_solver_is_not_optimal(monkeypatch):
    invert = canonical.Canonicalisation.invert

    def shrunk(self, found):
        answer = invert(self, found)
        return type(answer)({key: 0.99 * value for key, value in answer.values.items()}, answer.lower_bound)

    monkeypatch.setattr(canonical.Canonicalisation, "invert", shrunk)
    with pytest.warns(ConvergenceWarning):
        report = Prototype(lasso, backend="clarabel").fit(TREE, ACTUAL, FITTED).report_
    assert report.gap == pytest.approx(1 - plain_optimum(lasso) / report.objective, rel=0.01)


def test_a_wrong_proximal_map_is_not_used():
    def statement(B, X, Y):
        return squares(Y - X @ B) + cp.sum(cp.exp(B)), []

    register_prox(cp.exp, lambda V, step: V - step * np.exp(V) / (1 + step * np.exp(V)))  # one Newton step
    model = Prototype(statement)
    assert_optimal(model, statement)
    assert "registered proximal map is not that of cvxpy's atom" in model.report_.note


def test_a_quadratic_form_is_refused_with_its_rewrite():
    def textbook(G, W, S):
        return cp.trace(S @ G @ W @ G.T @ S.T) + cp.norm1(G), [G @ S == np.eye(4)]

    with pytest.raises(StatementError, match=r"at .*G @ \[7×7\] @ transpose\(G\).*cp.sum_squares\(A @ L\)"):
        Prototype(textbook).fit(TREE, ACTUAL, FITTED)


def test_the_term_that_is_not_convex_is_named():
    with pytest.raises(StatementError, match=r"its objective, at norm1\(B\)"):
        Prototype(lambda B, X, Y: squares(Y - X @ B) - cp.norm1(B)).fit(TREE, ACTUAL, FITTED)

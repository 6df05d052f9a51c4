"""A statement is the formula in the data's units, however its solver is given it."""

import cvxpy as cp
import numpy as np
import pytest
from support import TREE, TREE_S, assert_close, history

from recon_opt import ERM, IComb, MinT, SparseG
from recon_opt.errors import ConvergenceWarning
from recon_opt.solvers import PenalizedRegression, register_backend, solve

ACTUAL, FITTED, BASE = history()
UNITS = pytest.mark.parametrize("unit", [1e-6, 1.0, 1e6])


@pytest.mark.parametrize(
    "model",
    [
        IComb(None),
        IComb("elastic_net", 0.7, penalty_weights=np.arange(7.0), decay=0.9),
        ERM("lasso", lam=0.7),
        SparseG("empirical_lasso", lam=0.7),
        SparseG("lasso", lam=0.7),
    ],
    ids=repr,
)
def test_the_objective_is_the_problems_own_at_any_point(model):
    problem = model.problem(TREE, 1e3 * ACTUAL, 1e3 * FITTED, base=1e3 * BASE)
    statement = problem.to_cvxpy()
    (variable,) = statement.variables()
    variable.value = np.random.default_rng(0).normal(size=problem.shape)
    assert variable.name() == problem.variable
    assert statement.objective.value == pytest.approx(problem.objective(variable.value), rel=1e-10)


def test_mint_minimises_the_trace_subject_to_gs_equal_to_i():
    problem = MinT().problem(TREE, 1e3 * ACTUAL, 1e3 * FITTED)
    statement = problem.to_cvxpy()
    (variable,) = statement.variables()
    (unbiased,) = statement.constraints
    G = variable.value = np.random.default_rng(0).normal(size=(4, 7))
    assert statement.objective.value == pytest.approx(np.trace(TREE_S @ G @ problem.W.dense() @ G.T @ TREE_S.T))
    assert_close(unbiased.expr.value, G @ TREE_S - np.eye(4))


@UNITS
@pytest.mark.parametrize("solver", ["OSQP", "ECOS", "CLARABEL"])
@pytest.mark.parametrize("route", ["constraint", "structural", "extended"])
def test_mints_dual_values_are_in_the_datas_units(route, solver, unit):
    problem = MinT(form=route.replace("extended", "constraint")).problem(TREE, unit * ACTUAL, unit * FITTED)
    statement = problem.to_cvxpy()
    if route == "extended":
        statement += cp.Problem(cp.Minimize(0), [statement.var_dict["G"] >= -10])
    assert statement.solve(solver=solver) == pytest.approx(solve(problem).report.objective, rel=1e-5, abs=0)
    # From 2S'SGW + ΛS' = 0 and GS = I.
    multipliers = -2 * TREE_S.T @ TREE_S @ np.linalg.inv(TREE_S.T @ np.linalg.solve(problem.W.dense(), TREE_S))
    assert_close(statement.constraints[0].dual_value, multipliers, 1e-4)
    projection = np.eye(7) - statement.var_dict["K"].value @ TREE.S_perp.T
    assert_close(projection.T, solve(problem).map.dense(), 1e-4)


def test_by_default_a_general_solver_gets_mint_in_few_unknowns():
    statement = MinT().problem(TREE, ACTUAL, FITTED).to_cvxpy()
    assert [variable.shape for variable in statement._chain.target.variables()] == [(7, 3)]


def test_a_constraint_added_to_mint_binds():
    statement = MinT().problem(TREE, ACTUAL, FITTED).to_cvxpy()
    G = statement.var_dict["G"]
    (statement + cp.Problem(cp.Minimize(0), [G[:, :3] == 0])).solve(solver="CLARABEL")
    assert_close(G.value, np.eye(7)[3:], 1e-6)


@UNITS
def test_a_bounds_dual_value_is_its_price(unit):
    model = MinT().fit(TREE, unit * ACTUAL, unit * FITTED)
    plain = model.reconcile(unit * BASE[0])
    cap = 0.8 * plain[3]
    statement = model.bounded_problem(unit * BASE[0], upper={"AA": cap}).to_cvxpy()
    statement.solve(solver="CLARABEL")
    W = MinT().problem(TREE, unit * ACTUAL, unit * FITTED).W.dense()
    variance = (model.coef_.T @ W @ model.coef_)[3, 3]  # the cost is (plain − cap)² / 2 of these
    assert_close(statement.constraints[-1].dual_value, [(plain[3] - cap) / variance], 1e-5)


@UNITS
def test_the_scaling_survives_an_added_term_and_constraint(unit):
    def with_more(statement, unit):
        B = statement.var_dict["B"]
        total = statement + cp.Problem(cp.Minimize(unit**2 * cp.sum(cp.abs(B))), [B >= 0])
        return total.solve(solver="CLARABEL") / unit**2, B.value

    X = FITTED - FITTED.mean(axis=0)
    Y = ACTUAL - ACTUAL.mean(axis=0)
    as_written = cp.Problem(PenalizedRegression(X, Y, 0.5, 0.5).to_cvxpy().objective)
    scaled = PenalizedRegression(unit * X, unit * Y, 0.5 * unit**2, 0.5).to_cvxpy()
    for found, expected in zip(with_more(scaled, unit), with_more(as_written, 1.0), strict=True):
        assert_close(found, expected, 1e-3)


def test_a_users_backend_may_still_be_called_scs():
    register_backend("scs", lambda problem: np.zeros(problem.shape), lambda problem: True)
    with pytest.warns(ConvergenceWarning):
        assert not IComb(lam=1.0, backend="scs").fit(TREE, ACTUAL, FITTED).coef_.any()


def test_a_registered_backend_for_bounds():
    def by_scs(problem):
        statement = problem.to_cvxpy()
        statement.solve(solver="SCS", eps=1e-10)
        return statement.var_dict["y"].value

    register_backend("scs", by_scs, lambda problem: problem.description == "bounded reconciliation")
    model = MinT().fit(TREE, ACTUAL, FITTED)
    assert_close(model.reconcile(BASE, upper=70, backend="scs"), model.reconcile(BASE, upper=70), 1e-7)

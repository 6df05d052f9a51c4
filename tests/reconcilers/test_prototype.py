import cvxpy as cp
import numpy as np
import pytest
from support import TREE, assert_close, history

from recon_opt import IComb, Prototype
from recon_opt.errors import BackendError, IncoherenceWarning, StatementError

ACTUAL, FITTED, BASE = history()
DATA = TREE, ACTUAL, FITTED


def ridge(B, X, Y, lam):
    return cp.Minimize(cp.sum_squares(Y - X @ B) / (2 * len(Y)) + lam / 2 * cp.sum_squares(B)), []


def absolute(B, X, Y):
    return cp.sum(cp.abs(Y - X @ B))


@pytest.mark.parametrize("backend", ["auto", "ecos", "osqp"])
@pytest.mark.parametrize("unit", [1, 1e4])
def test_a_stated_ridge_is_the_built_in_one(backend, unit):
    data, lam = (TREE, unit * ACTUAL, unit * FITTED), 2.0 * unit**2
    ours, stated = IComb(lam=lam).fit(*data), Prototype(ridge, lam, backend=backend).fit(*data)
    assert_close(stated.coef_, ours.coef_, 1e-5)
    assert stated.report_.objective == pytest.approx(ours.report_.objective)
    assert stated.report_.status == "optimal"


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_tuning_in_any_units(unit):
    data = TREE, unit * ACTUAL, unit * FITTED
    stated = Prototype(ridge, folds=3, n_jobs=1).fit(*data)
    ours = IComb(folds=3, grid=stated.validation_.lams).fit(*data)
    assert stated.lam_ == ours.lam_
    assert_close(stated.reconcile(unit * BASE), ours.reconcile(unit * BASE), 1e-5)


def test_folds_run_even_if_other_processes_cannot_import_the_statement():
    curves = (Prototype(ridge, grid=[1e3, 1, 1e-3], folds=13, n_jobs=jobs).fit(*DATA).validation_ for jobs in (1, 2))
    assert_close(*(curve.errors for curve in curves), 1e-7)


def test_incoherence_is_reported_and_a_constraint_mends_it():
    with pytest.warns(IncoherenceWarning, match="B @ S_perp == 0"):
        Prototype(absolute).fit(*DATA)

    def constrained(B, X, Y, S_perp):
        return absolute(B, X, Y), [B @ S_perp == 0]

    def through_bottom(B, X, Y, S):
        return absolute(B, X, Y), [cp.Variable((7, 4)) @ S.T == B]

    first, second = (Prototype(statement, standardize="xy").fit(*DATA) for statement in (constrained, through_bottom))
    assert first.report_.objective == pytest.approx(second.report_.objective)
    assert max(TREE.incoherence(model.reconcile(BASE)) for model in (first, second)) < 1e-6


@pytest.mark.parametrize(
    ("statement", "cause"),
    [
        (lambda B, X, Y, lam: cp.sum(cp.sqrt(cp.abs(B))) * lam, "not convex.*its objective"),
        (lambda B: (cp.sum_squares(B), [B >= 0, cp.norm(B, "fro") == 1]), "not convex.*its constraint 2"),
        (lambda B: cp.sum_squares(B - cp.Variable(boolean=True)), "integer variables"),
        (lambda B, weights: 0, "the argument 'weights'"),
        (lambda B, X: X @ B, "scalar cvxpy objective"),
        (lambda B: cp.abs(cp.Variable()), "does not use B"),
        ("ridge", "is a function"),
    ],
)
def test_bad_statements(statement, cause):
    with pytest.raises(StatementError, match=cause):
        Prototype(statement).fit(*DATA)


def test_an_infeasible_statement():
    with pytest.raises(BackendError, match="infeasible"):
        Prototype(lambda B: (cp.sum_squares(B), [B >= 1, np.zeros((7, 7)) >= B])).fit(*DATA)

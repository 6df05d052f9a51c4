"""Random overrides, against a linear programme that says whether they can be met."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog
from support import TREE, TREE_S, history

from recon_opt import Auto, Hierarchy, MinT
from recon_opt.errors import ConflictError, collecting
from recon_opt.planning.overrides import Override

GRID = Hierarchy.from_keys(pd.DataFrame({"a": list("xxxyyy"), "b": list("pqrpqr")}), "a*b")
HORIZON = 4


def random_overrides(random, plain):
    overrides = []
    for number in range(random.integers(1, 7)):
        steps = np.arange(*np.sort(random.choice(HORIZON + 1, 2, replace=False)))
        series = np.full(len(steps), random.integers(plain.shape[1]))
        amount = np.rint(plain[steps, series].sum() * random.choice([0, 0.3, 0.9, 1.1, 2]))
        limits = [(amount, amount), (amount, np.inf), (-np.inf, amount)][random.integers(3)]
        overrides.append(Override(f"row {number}", "", steps, series, *limits, is_sum=len(steps) > 1))
    return overrides


def can_be_met(hierarchy, overrides, unit):
    S = hierarchy.S.toarray()
    rows = np.array([np.kron(np.isin(np.arange(HORIZON), each.steps), S[each.series[0]]) for each in overrides])
    limits = np.array([[each.upper for each in overrides], [-each.lower for each in overrides]]).ravel() / unit
    is_finite = np.isfinite(limits)
    return linprog(np.zeros(rows.shape[1]), np.vstack([rows, -rows])[is_finite], limits[is_finite]).success


@pytest.mark.parametrize("method", [MinT(), Auto()], ids=repr)
@settings(max_examples=100)
@given(st.sampled_from([TREE, GRID]), st.sampled_from([1, 1e7]), st.booleans(), st.integers(0, 10**6))
def test_they_are_met_or_the_rows_that_are_named_conflict(method, hierarchy, unit, integer, seed):
    random = np.random.default_rng(seed)
    sizes = unit * random.lognormal(0, 2, hierarchy.n_bottom)
    actual = random.gamma(5, sizes, (30 + HORIZON, hierarchy.n_bottom)) @ hierarchy.S.T
    forecasts = actual * random.lognormal(0, 0.2, actual.shape)
    with collecting() as warnings:
        model = method.clone().fit(hierarchy, actual[:30], forecasts[:30])
        overrides = random_overrides(random, model.reconcile(forecasts[30:], nonnegative=True))
        try:
            plan = model.reconcile(forecasts[30:], nonnegative=True, overrides=overrides, integer=integer)
            named = None
        except ConflictError as error:
            named = [each for each in overrides if each.where in str(error)]
    assert "ConvergenceWarning" not in dict(warnings)
    if named is not None:
        assert not can_be_met(hierarchy, named, unit)
        return
    slack = 0 if integer else 1e-9 * actual.max()
    assert hierarchy.incoherence(plan) <= slack
    assert plan.min() >= 0
    for each in overrides:
        assert each.lower - slack <= plan[each.steps, each.series].sum() <= each.upper + slack


@pytest.mark.parametrize("backend", ["auto", "osqp", "clarabel"])
def test_a_map_for_each_horizon_and_any_backend_keep_the_season(backend):
    actual, fitted, _ = history()
    model = MinT().fit(TREE, actual, {lead: actual + (fitted - actual) ** lead for lead in (1, 2, 3)})
    base = np.outer([0.9, 1, 1.1], TREE_S @ np.full(4, 20.0))
    budget = Override("row 1", "", np.arange(3), np.ones(3, int), 132, 132, is_sum=True)
    plan = model.reconcile(base, overrides=[budget], backend=backend)
    np.testing.assert_allclose(plan[:, 1], 1.1 * base[:, 1], rtol=1e-4)

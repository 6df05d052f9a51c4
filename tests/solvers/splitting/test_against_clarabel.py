"""Random sums of atoms, solved by splitting and by Clarabel."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import Phase, assume, given, settings
from hypothesis import strategies as st

from recon_opt import Hierarchy
from recon_opt.proofs_check import forecast_histories
from recon_opt.solvers import solve
from recon_opt.solvers.problems import StatedRegression

LOSSES = {
    "squares": lambda R: cp.sum_squares(R),
    "frobenius": lambda R: cp.norm(R, "fro"),
    "huber": lambda R: cp.sum(cp.huber(R, 0.7)),
    "absolute": lambda R: cp.sum(cp.abs(R)),
    "pinball": lambda R: cp.sum(cp.maximum(0.8 * R, -0.2 * R)),
    "rows": lambda R: cp.sum(cp.norm(R, 2, axis=1)),
    "columns": lambda R: cp.sum(cp.norm(R, 2, axis=0)),
    "worst in a period": lambda R: cp.sum(cp.norm(R, "inf", axis=1)),
    "expectile": lambda R: cp.sum_squares(cp.pos(R)) + 0.2 * cp.sum_squares(cp.neg(R)),
}
PENALTIES = {
    "ridge": lambda B: cp.sum_squares(B),
    "entries": lambda B: cp.sum(cp.abs(B)),
    "rows": lambda B: cp.sum(cp.norm(B, 2, axis=1)),
    "columns": lambda B: cp.sum(cp.norm(B, 2, axis=0)),
    "largest in a row": lambda B: cp.sum(cp.norm(B, "inf", axis=1)),
    "largest in a column": lambda B: cp.sum(cp.norm(B, "inf", axis=0)),
    "nuclear": lambda B: cp.normNuc(B),
    "groups": lambda B: cp.norm(B[:2], "fro") + 2 * cp.norm(B[1:], "fro"),
    "fused": lambda B: cp.sum(cp.abs(B[1:] - B[:-1])),
    "first column": lambda B: cp.sum_squares(B[:, 0]),
    "towards the identity": lambda B: cp.sum(cp.abs(B - np.eye(B.shape[0]))),
}
CONSTRAINTS = {
    "coherent": lambda B, X, S_perp: B @ S_perp == 0,
    "non-negative": lambda B, X, S_perp: B >= 0,
    "capped": lambda B, X, S_perp: cp.abs(B) <= 0.4,
    "floor on the fit": lambda B, X, S_perp: X @ B >= -0.5,
    "one input unused": lambda B, X, S_perp: B[0] == 0,
    "one entry zero": lambda B, X, S_perp: B[1, 0] == 0,
}
WEIGHTS = st.sampled_from([0.01, 0.1, 1.0])


@st.composite
def problems(draw):
    hierarchy, Y, X = draw(forecast_histories(st.just(1.0)).filter(lambda history: history[0].n_series <= 9))
    losses = draw(st.dictionaries(st.sampled_from(sorted(LOSSES)), WEIGHTS, min_size=1, max_size=2))
    penalties = draw(st.dictionaries(st.sampled_from(sorted(PENALTIES)), WEIGHTS, min_size=1, max_size=3))
    constraints = draw(st.lists(st.sampled_from(sorted(CONSTRAINTS)), max_size=2, unique=True))

    def with_both(B, c, X, Y, S_perp):
        loss = sum(weight * LOSSES[name](Y - X @ B - c) for name, weight in losses.items()) / len(Y)
        penalty = sum(weight * PENALTIES[name](B) for name, weight in penalties.items())
        return loss + penalty, [CONSTRAINTS[name](B, X, S_perp) for name in constraints]

    form = draw(st.sampled_from(["B", "B and c", "G"]))
    function = {
        "B": lambda B, X, Y, S_perp: with_both(B, 0.0, X, Y, S_perp),
        "B and c": lambda B, c, X, Y, S_perp: with_both(B, c[None, :], X, Y, S_perp),
        "G": lambda G, X, Y, S, S_perp: with_both((S @ G).T, 0.0, X, Y, S_perp),
    }[form]
    function.__name__ = f"{form} {losses} {penalties} {constraints}"
    units = np.geomspace(1, draw(st.sampled_from([1, 100])), X.shape[1])
    X = (X - X.mean(axis=0)) * units
    return StatedRegression(X, Y - Y.mean(axis=0), function=function, S=hierarchy.S, S_perp=hierarchy.S_perp)


@pytest.mark.filterwarnings("ignore::recon_opt.errors.ConvergenceWarning")
@settings(phases=[Phase.generate])  # shrinking takes minutes, and the description names the atoms
@given(problem=problems())
def test_the_optimum_is_clarabels_and_the_gap_bounds_the_excess(problem):
    oracle = solve(problem, "clarabel", 1e-9).report
    assume(oracle.gap < 1e-8)
    solution = solve(problem, "splitting")
    report = solution.report
    objective, infeasibility = problem.evaluated(problem.from_map(solution.map), solution.intercept)
    assert report.status == "optimal", problem.description
    assert objective == pytest.approx(report.objective, rel=1e-9)
    assert infeasibility <= 1e-5
    assert -2e-6 <= objective / oracle.objective - 1 <= report.gap + 2e-8, problem.description


@pytest.mark.parametrize("seed", [3, 8])
def test_step_sizes_that_are_pulled_both_ways_do_not_stall(seed):
    """Two rows of B stay at zero and ask for a larger step size; the third is at a vertex and asks for a smaller."""

    def statement(B, c, X, Y):
        loss = 0.01 * LOSSES["worst in a period"](Y - X @ B - c[None, :]) / len(Y)
        return loss + 0.01 * PENALTIES["columns"](B) + 0.1 * PENALTIES["rows"](B) + PENALTIES["largest in a row"](B)

    random = np.random.default_rng(seed)
    hierarchy = Hierarchy.from_summing_matrix([[1, 1], [1, 0], [0, 1]])
    Y = hierarchy.aggregate(random.normal(5, 2, (9 + seed % 8, 2)))
    X = Y + random.standard_t(3, Y.shape)
    X = (X - X.mean(axis=0)) * [1, 10, 100]
    problem = StatedRegression(X, Y - Y.mean(axis=0), function=statement, S=hierarchy.S, S_perp=hierarchy.S_perp)
    assert solve(problem, "splitting").report.iterations < 1000

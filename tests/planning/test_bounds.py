import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import PAIR, TREE, assert_close, history, monthly

from recon_opt import Auto, BottomUp, Hierarchy, IComb, MinT, ReconError, SparseG, TopDown, load
from recon_opt.errors import BackendError, ConflictError
from recon_opt.proofs_check import forecast_histories
from recon_opt.solvers import solve
from recon_opt.solvers.bounds import active_set, box_projection
from recon_opt.solvers.bounds.rows import RowByRow

OLS = MinT("ols").fit(PAIR)
ACTUAL, FITTED, BASE = history()
BACKENDS = ["auto", "osqp", "ecos", "clarabel"]


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("unit", [1e-8, 1, 1e8])
@pytest.mark.parametrize(
    ("base", "limits", "expected"),
    [
        ([10, -4, 5], {"nonnegative": True}, [7.5, 0, 7.5]),
        ([10, -1, 5], {"nonnegative": True}, [8, 1, 7]),
        ([10, 4, 5], {"fixed": ["Total"]}, [10, 4.5, 5.5]),
        ([10, -9, 5], {"fixed": "Total", "nonnegative": True}, [10, 0, 10]),
        ([0.3, 0.1, 0.2], {"fixed": ["Total", "A", "B"]}, [0.3, 0.1, 0.2]),
        ([-1, -2, -3], {"nonnegative": True}, [0, 0, 0]),
    ],
)
def test_known_answers(base, limits, expected, unit, backend):
    result = OLS.reconcile(unit * np.array(base), backend=backend, **limits)
    np.testing.assert_allclose(result / unit, expected, atol=1e-7)
    assert result.min() >= 0
    assert PAIR.incoherence(result) <= 1e-14 * unit * 10


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize(
    ("limits", "named"),
    [
        ({"fixed": ["Total", "A", "B"]}, "'Total' = 10, 'A' = 4, 'B' = 5"),
        ({"fixed": {"A": -1}, "nonnegative": True}, "'A' ≥ 0 and ≤ -1"),
        ({"upper": {"Total": 3}, "lower": {"A": 2, "B": 2}}, "'Total' ≤ 3, 'A' ≥ 2, 'B' ≥ 2"),
    ],
)
def test_conflicts_name_the_series(limits, named, backend):
    with pytest.raises(ConflictError, match=named):
        OLS.reconcile([10, 4, 5], backend=backend, **limits)


def test_a_conflict_names_only_the_series_and_period_at_fault():
    with pytest.raises(ConflictError, match=r"period 2020-02, .* of: 'B' ≤ 1, 'BA' ≥ 1, 'BB' ≥ 1\. "):
        MinT().fit(TREE, ACTUAL, FITTED).reconcile(
            monthly(BASE), lower={"AA": 1, "BA": 1, "BB": 1}, upper={"B": [9, 1, 9]}
        )


def test_a_feasible_answer_is_not_solved_again():
    problem = OLS.bounded_problem([[10, -1, 5]], nonnegative=True)
    solution = solve(problem)
    assert (solution.report.iterations, solution.map.dense().tolist()) == (0, problem.targets.tolist())


def test_ways_to_write_a_bound():
    model, base, cap = MinT().fit(TREE, ACTUAL, FITTED), monthly(BASE), np.array([60.0, 62, 64])
    expected = model.reconcile(base, upper={"Total": cap})
    assert_close(expected.Total, cap, 1e-14)
    assert (expected.Total <= cap).all()
    for upper in (monthly(cap, ["Total"])[::-1], np.c_[cap, np.full((3, 6), np.inf)]):
        pd.testing.assert_frame_equal(model.reconcile(base[::-1], upper=upper)[::-1], expected)
    for limits, cause in (
        ({"lower": [1, 2]}, "lower must be"),
        ({"upper": {"C": 1}}, "names 'C'"),
        ({"nonnegative": "yes"}, "True or False"),
    ):
        with pytest.raises(ReconError, match=cause):
            model.reconcile(base, **limits)


@pytest.mark.parametrize("model", [BottomUp(), TopDown("forecast_proportions"), IComb(), SparseG()], ids=repr)
def test_other_methods_share_a_change_by_the_variances_of_the_base_errors(model, tmp_path):
    limits = {"upper": {"A": 30}, "fixed": {"BB": 25}}
    plain = model.fit(TREE, ACTUAL, FITTED).reconcile(BASE)
    expected = MinT(np.mean((ACTUAL - FITTED) ** 2, axis=0)).fit(TREE).reconcile(plain, **limits)
    assert_close(model.reconcile(BASE, **limits), expected)
    model.save(tmp_path / "model.npz")
    assert_close(load(tmp_path / "model.npz").reconcile(BASE, **limits), expected)


@pytest.mark.parametrize("past", [{}, {"actual": ACTUAL[:3]}, {"actual": ACTUAL + 5 * np.eye(1, 7)}])
def test_without_a_usable_history_they_share_it_equally(past):
    limits = {"upper": {"A": 30}, "fixed": {"BB": 25}}
    model = BottomUp().fit(TREE, **past)
    assert_close(model.reconcile(BASE, **limits), MinT("ols").fit(TREE).reconcile(model.reconcile(BASE), **limits))


def test_a_short_history_gives_auto_the_variances_too():
    model = Auto().fit(TREE, ACTUAL[:9], FITTED[:9])
    by_variances = MinT(np.mean((ACTUAL - FITTED)[:9] ** 2, axis=0)).fit(TREE)
    assert_close(model.reconcile(BASE, lower=23), by_variances.reconcile(model.reconcile(BASE), lower=23))


def test_mint_minimises_the_distance_from_the_base_in_its_own_metric():
    import cvxpy as cp

    model = MinT().fit(TREE, ACTUAL, FITTED)
    y, precision = cp.Variable(7), np.linalg.inv(model.problem(TREE, ACTUAL, FITTED).W.dense())
    cp.Problem(cp.Minimize(cp.quad_form(y - BASE[0], precision)), [TREE.S_perp.T @ y == 0, y >= 23, y[1] <= 47]).solve(
        "CLARABEL"
    )
    assert_close(model.reconcile(BASE[0], lower=23, upper={"A": 47}), y.value, 1e-7)


@given(
    past=forecast_histories(),
    covariance=st.sampled_from(["ols", "wls_var", "sample", "shrink"]),
    seed=st.integers(0, 999),
)
def test_feasible_coherent_and_optimal(past, covariance, seed):
    (hierarchy, Y, X), random = past, np.random.default_rng(seed)
    size, m = np.abs(Y).max(), hierarchy.n_series
    lower, upper = (Y[0] + sign * size * random.choice([0, 0.05, np.inf, np.inf], m) for sign in (-1, 1))
    model = MinT(covariance).fit(hierarchy, Y, X)
    result = model.reconcile(X[1:3], lower=lower, upper=upper)
    assert ((lower <= result) & (result <= upper)).all()
    assert hierarchy.incoherence(result) <= 1e-12 * size
    statement = model.bounded_problem(X[1:3], lower=lower, upper=upper).to_cvxpy()
    statement.solve("CLARABEL")
    assert np.abs(statement.var_dict["y"].value - result).max() <= 1e-3 * size


def test_redundant_bounds_that_meet_at_one_point_are_no_conflict():
    """They agree only to rounding, which the Newton step magnifies."""
    hierarchy = Hierarchy.temporal(6)
    model = MinT("ols").fit(hierarchy)
    random = np.random.default_rng(0)
    for _ in range(40):
        point = hierarchy.S @ random.normal(size=6)
        base = point + random.normal(size=(20, len(point)))
        lower, upper = (point + sign * random.choice([0, np.inf], base.shape) for sign in (-1, 1))
        result = model.reconcile(base, lower=lower, upper=upper)
        assert hierarchy.incoherence(result) <= 1e-12 * np.abs(point).max()
        # The point is feasible, so the nearest one makes an obtuse angle between it and the base.
        assert np.sum((base - result) * (point - result), axis=1).max() <= 1e-6


@pytest.mark.parametrize("covariance", ["wls_var", "shrink"])
def test_the_routes_for_large_problems(covariance, monkeypatch):
    keys = pd.MultiIndex.from_product([range(30), range(25)], names=["a", "b"]).to_frame()
    hierarchy, random = Hierarchy.from_keys(keys, "a * b"), np.random.default_rng(0)
    actual = hierarchy.aggregate(random.poisson(0.3, (22, 750)))
    fitted = actual + random.normal(size=actual.shape) + random.normal(size=(22, 1))
    model, limits = MinT(covariance).fit(hierarchy, actual[:20], fitted[:20]), {"nonnegative": True, "fixed": ["Total"]}
    monkeypatch.setattr(active_set, "_EXPLICIT_ENTRIES", 0)
    result = model.reconcile(fitted[20], **limits)
    assert (result == 0).sum() > 100
    assert result[0] == fitted[20, 0]
    assert_close(result, model.reconcile(fitted[20], backend="clarabel", **limits), 1e-7)


def test_the_line_search_ends_where_the_slope_is_zero():
    random = np.random.default_rng(0)
    for _ in range(200):
        v, direction = random.normal(size=(2, 8)) * 10 ** random.uniform(-1, 1, (2, 1))
        move = direction * random.uniform(0.1, 10, 8)
        lower, upper = np.sort(random.normal(size=(2, 8)), axis=0)
        here = v.clip(lower, upper)
        start = -random.uniform(0.1, 0.9) * direction @ ((v + 1e6 * move).clip(lower, upper) - here)
        length = box_projection._best_length(v, move, direction, lower, upper, start)
        assert direction @ ((v + length * move).clip(lower, upper) - here) == pytest.approx(-start)


def test_a_backend_that_gives_up_is_not_taken_for_a_conflict():
    with pytest.raises(BackendError, match="though some exist"):
        RowByRow("idle", lambda _: lambda _: None).solve(OLS.bounded_problem([10, -4, 5], nonnegative=True), 1e-6)

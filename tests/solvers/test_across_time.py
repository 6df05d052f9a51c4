"""The routes that use the Kronecker factors of S, and the pivoting of many rows, against plain algebra."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import lsq_linear
from support import TREE, assert_close, history, textbook_mint

from recon_opt import Hierarchy, MinT, load
from recon_opt.solvers.bounds.pivoting import pivoted
from recon_opt.solvers.mint import scale_equations
from recon_opt.solvers.mint.weighted import ByScales

CROSSED = Hierarchy.from_summing_matrix([[1, 1, 1], [1, -1, 0], [0, 0.5, 2], *np.eye(3)])
pytestmark = pytest.mark.filterwarnings("ignore::recon_opt.errors.UnusualForecastWarning")


def errors_and_base(joint, cycles=9, seed=0):
    random = np.random.default_rng(seed)
    sizes = np.sqrt(joint.sizes) * random.lognormal(0, 0.5, joint.n_series)
    errors = sizes * (random.normal(size=(cycles, joint.n_series)) + random.normal(size=(cycles, 1)))
    return errors, joint.aggregate(np.full((2, joint.n_bottom), 0.5)) + sizes * random.normal(size=(2, len(sizes)))


def nearest_by_scipy(problem):
    """For bounds on the bottom series alone."""
    root = np.linalg.cholesky(np.linalg.inv(problem.W.dense())).T
    S = problem.S.toarray()
    rows = zip(problem.targets, problem.lower[:, problem.bottom], problem.upper[:, problem.bottom], strict=True)
    return np.array([S @ lsq_linear(root @ S, root @ y, bounds, "bvls", tol=1e-14).x for y, *bounds in rows])


@pytest.mark.parametrize("is_dense", [True, False], ids=["normal equations", "sparse"])
@pytest.mark.parametrize("covariance", ["wls_order", "shrink_order", "shrink_series", "wls_var"])
@pytest.mark.parametrize(
    "joint",
    [
        TREE.across_time(12),
        TREE.across_time(6, [2, 3], how="mean"),
        CROSSED.across_time(4),
        TREE.across_time(4, how="last"),
        TREE.across_time(4, how="first"),
    ],
    ids=["sums", "means", "weights", "closing stocks", "opening stocks"],
)
def test_every_route_gives_the_textbooks_forecasts(joint, covariance, is_dense, monkeypatch, tmp_path):
    if not is_dense:
        monkeypatch.setattr(scale_equations, "_MOST_PERIODS", 0)
    errors, base = errors_and_base(joint)
    model = MinT(covariance).fit(joint, residuals=errors)
    fitted_map = model.maps_[0]
    if is_dense and covariance.endswith("order"):
        assert isinstance(fitted_map.linear, scale_equations.ScaleProjection)
    else:
        assert isinstance(fitted_map.linear.weighted, ByScales)
    expected = textbook_mint(joint.S.toarray(), fitted_map.metric.dense(), base)
    assert_close(model.reconcile(base), expected)
    assert model.report_.gap < 1e-10
    assert_close(MinT(covariance).fit(joint, residuals=1e-7 * errors).reconcile(1e-7 * base), 1e-7 * expected)
    model.save(tmp_path / "model.npz")
    loaded = load(tmp_path / "model.npz")
    assert loaded.hierarchy_.time.how == joint.time.how
    assert_close(loaded.reconcile(base), expected)


@pytest.mark.filterwarnings("ignore::recon_opt.errors.ZeroVarianceWarning")
@pytest.mark.parametrize("covariance", ["wls_order", "shrink_order"])
@pytest.mark.parametrize("perfect", ["AA@", "A@", "Total@4", "AA@1"])
def test_a_series_without_errors_is_as_it_is_without_the_factors(covariance, perfect):
    joint = TREE.across_time(4)
    errors, base = errors_and_base(joint)
    errors[:, [name.startswith(perfect) for name in joint.names]] = 0
    found, expected = (
        MinT(covariance).fit(each, residuals=errors).reconcile(base, nonnegative=perfect == "Total@4")
        for each in (joint, replace(joint, kronecker=None))
    )
    assert_close(found, expected, 1e-3 if perfect.endswith("@") else 1e-7)  # its own sums conflict, so a floor decides
    assert joint.incoherence(found) < 1e-10


@pytest.mark.parametrize("covariance", ["wls_order", "shrink_order"])
def test_non_negative_across_time(covariance):
    joint = TREE.across_time(12)
    errors, base = errors_and_base(joint)
    model = MinT(covariance).fit(joint, residuals=errors)
    found = model.reconcile(base, nonnegative=True)
    assert np.sum(found == 0) > 10
    assert_close(found, nearest_by_scipy(model.bounded_problem(base, nonnegative=True)))


@pytest.mark.parametrize("covariance", ["wls_var", "shrink", "sample"])
def test_pivoting_settles_rows_with_bounds_on_both_sides(covariance):
    actual, fitted, _ = history()
    limits = {"lower": dict.fromkeys(TREE.names[3:], 19), "upper": {"AA": 20, "BB": 21}}
    problem = MinT(covariance).fit(TREE, actual, fitted).bounded_problem(fitted, **limits)
    ((rows, found, _),) = pivoted(problem, np.arange(40))
    assert len(rows) == 40
    assert_close(found, nearest_by_scipy(problem))


@pytest.mark.parametrize(
    "limits", [{"upper": {"Total": 82}}, {"fixed": {"Total": 82}}, {"fixed": {"A": 41}, "upper": {"Total": 82}}]
)
def test_pivoting_holds_sums_at_their_bounds(limits):
    actual, fitted, _ = history()
    model = MinT().fit(TREE, actual, fitted)
    expected = np.array([model.reconcile(row, lower=19, **limits) for row in fitted])
    ((rows, found, _),) = pivoted(model.bounded_problem(fitted, lower=19, **limits), np.arange(40))
    assert np.isclose(expected[rows, 0], 82).sum() >= 10
    assert_close(found, expected[rows])
    assert_close(model.reconcile(fitted, lower=19, **limits), expected)


@pytest.mark.parametrize("covariance", ["ols", "shrink"])
@pytest.mark.parametrize("limits", [{"fixed": {"A": 40, "AA": 19, "AB": 21}}, {"lower": 20, "upper": {"A": 40}}])
def test_many_rows_with_a_sum_and_all_its_parts_at_their_bounds(covariance, limits):
    actual, fitted, _ = history()
    model = MinT(covariance).fit(TREE, actual, fitted)
    assert_close(model.reconcile(fitted, **limits), np.array([model.reconcile(row, **limits) for row in fitted]))


def test_many_rows_whose_variances_differ_by_fourteen_orders():
    """The two sums are nearly certain, so they alone decide x. What is left of A's gap goes equally to y and z."""
    hierarchy = Hierarchy.from_summing_matrix([[1, 1, 1], [0, 1, 1], *np.eye(3)], ["Total", "A", "x", "y", "z"])
    base = np.random.default_rng(0).uniform(0, 4, (20, 5))
    total, A, _, y, z = base.T
    x = np.minimum(total - A, 1)
    A = (A + total - x) / 2
    z = np.maximum((A - y + z) / 2, 1)
    model = MinT(np.array([1e-14, 1e-14, 1, 1e-7, 1e-7])).fit(hierarchy)
    found = model.reconcile(base, lower={"z": 1}, upper={"x": 1})
    np.testing.assert_allclose(found[:, 2:], np.c_[x, A - z, z], atol=1e-5)

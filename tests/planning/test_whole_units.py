"""Whole numbers that add up, judged by enumeration where that is possible."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import PAIR, TREE, history, monthly

from recon_opt import Auto, BottomUp, Hierarchy, MinT, backtest
from recon_opt.errors import ConflictError, HierarchyError, OptionError, RoundingWarning, collecting
from recon_opt.solvers.rounding.whole_sums import WholeSums

ACTUAL, FITTED, BASE = history()


def crossed(structure, *sizes):
    keys = pd.DataFrame(itertools.product(*map(range, sizes)), columns=list("abcd")[: len(sizes)])
    return Hierarchy.from_keys(keys.astype(str), structure)


def rounded(hierarchy, bottom, **bounds):
    coherent = hierarchy.aggregate(bottom)
    whole = BottomUp().fit(hierarchy).reconcile(coherent, integer=True, **bounds)
    assert whole.dtype == np.int64
    assert hierarchy.incoherence(whole) == 0
    return whole, np.abs(whole - coherent).max()


SHAPES = [("a/b/c", 3, 4, 5), ("a*b", 6, 7), ("a/b*c", 3, 5, 4), ("a/b*c/d", 3, 4, 2, 3)]


@pytest.mark.parametrize("shape", SHAPES, ids=lambda shape: shape[0])
@pytest.mark.parametrize("scale", [0.05, 1, 1e9])
def test_no_series_moves_by_one(shape, scale):
    hierarchy = crossed(*shape)
    bottom = scale * np.random.default_rng(0).normal(1, 1, (40, hierarchy.n_bottom))
    assert rounded(hierarchy, bottom)[1] < 1


@pytest.mark.parametrize("shape", SHAPES[:3], ids=lambda shape: shape[0])
def test_halves_leave_no_slack_and_still_round(shape):
    """Most sums are then whole already, and must not move at all."""
    hierarchy = crossed(*shape)
    assert rounded(hierarchy, np.random.default_rng(0).integers(0, 4, (40, hierarchy.n_bottom)) / 2)[1] == 0.5


def test_the_programme_alone_finds_it_too(monkeypatch):
    monkeypatch.setattr(WholeSums, "_searched", lambda self, effort, values, *_: (values, np.zeros(len(values), bool)))
    hierarchy = crossed("a/b*c", 3, 5, 4)
    assert rounded(hierarchy, np.random.default_rng(0).uniform(0, 5, (5, hierarchy.n_bottom)))[1] < 1


def test_the_largest_remainders_get_the_units():
    assert rounded(TREE, np.array([0.2, 0.45, 1.3, 2.1]))[0].tolist() == [4, 1, 3, 0, 1, 1, 2]


def test_whole_forecasts_stay():
    bottom = np.array([3, 0, -2, 10**12]) + 1e-10
    assert rounded(TREE, bottom)[0][3:].tolist() == [3, 0, -2, 10**12]


def test_three_keys_may_need_a_larger_move_which_is_the_least_and_is_reported():
    cube = crossed("a*b*c", 2, 2, 2)
    bottom = np.array([0.5, 0, 0, 0.5, 0, 0.5, 0.5, 0])
    candidates = np.array(list(itertools.product(range(-1, 3), repeat=8)))
    least = np.abs((candidates - bottom) @ cube.S.T).max(axis=1).min()
    with pytest.warns(RoundingWarning, match="by 1 in row 0"):
        assert rounded(cube, bottom)[1] == least == 1


@given(st.integers(0, 10**6))
def test_with_whole_weights_a_large_move_is_the_least_possible(seed):
    random = np.random.default_rng(seed)
    hierarchy = Hierarchy.from_summing_matrix(np.vstack([np.eye(3), random.choice([-3, -1, 1, 2, 5], (2, 3))]))
    bottom = random.uniform(0, 1, 3)
    candidates = np.array(list(itertools.product(range(-4, 6), repeat=3)))
    least = np.abs((candidates - bottom) @ hierarchy.S.T).max(axis=1).min()
    with collecting() as warnings:
        move = rounded(hierarchy, bottom)[1]
    assert move < 1 if least < 1 else move == pytest.approx(least)
    assert bool(warnings) == (least >= 1)


@pytest.mark.parametrize("model", [Auto(), MinT()], ids=repr)
def test_bounds_are_kept_in_forecasts_paths_and_intervals(model):
    model = model.clone().fit(TREE, ACTUAL, FITTED)
    bounds = {"upper": {"Total": 78.6, "AA": 19}, "lower": {"BB": 20.2}, "fixed": {"BA": 18}, "integer": True}
    with collecting():
        found = model.intervals(BASE, 80, **bounds)
        tables = [model.reconcile(BASE, **bounds), *model.sample(BASE, 50, **bounds)]
        tables += list(model.reconcile_paths(BASE + np.random.default_rng(0).normal(size=(9, 3, 7)), **bounds))
    assert np.array_equal(found.forecast, tables[0])
    assert all(TREE.incoherence(each) == 0 for each in tables)
    for each in [*tables, found.lower[80], found.upper[80]]:
        assert each.dtype == np.int64
        assert (each[:, 0] <= 78).all()
        assert (each[:, 3] <= 19).all()
        assert (each[:, 6] >= 21).all()
        assert (each[:, 5] == 18).all()
    assert ((found.lower[80] <= found.forecast) & (found.forecast <= found.upper[80])).all()


def test_a_bound_between_whole_numbers_does_not_make_the_others_move_further():
    model = MinT("ols").fit(PAIR)
    plain = model.reconcile([11.3, 4.5, 6.8], upper={"B": 5.9})
    assert np.abs(model.reconcile([11.3, 4.5, 6.8], upper={"B": 5.9}, integer=True) - plain).max() < 1


def test_floors_between_whole_numbers_may_force_a_larger_move():
    with pytest.warns(RoundingWarning, match="'Total' by 3.2"):
        whole, _ = rounded(TREE, np.full(4, 1.2), lower=[0, 0, 0, 1.2, 1.2, 1.2, 1.2])
    assert whole.tolist() == [8, 4, 4, 2, 2, 2, 2]


def test_a_series_that_keeps_its_base_forecast_is_rounded():
    frame = monthly([[10.4, 3.0, 3.0]], PAIR.names)
    assert MinT("ols").fit(PAIR).reconcile(frame, fixed=["Total"], integer=True).to_numpy().tolist() == [[10, 5, 5]]


def test_what_whole_numbers_cannot_meet_is_named():
    model = MinT("ols").fit(PAIR)
    with pytest.raises(ConflictError, match=r"whole numbers meet all of: 'A' ≥ 5 and ≤ 4.*`integer`"):
        model.reconcile([10, 4, 5], fixed={"A": 4.5}, integer=True)
    with pytest.raises(ConflictError, match=r"'Total' ≤ 9, 'A' ≥ 5, 'B' ≥ 5"):
        model.reconcile([10, 4, 5], lower={"A": 4.1, "B": 4.1}, upper={"Total": 9}, integer=True)
    pairs = Hierarchy.from_summing_matrix([[2, 2], [1, 0], [0, 1]], PAIR.names)
    with pytest.raises(ConflictError, match="no whole numbers were found"):
        MinT("ols").fit(pairs).reconcile([10, 2, 3], fixed={"Total": 11}, integer=True)
    means = Hierarchy.from_summing_matrix([[0.5, 0.5], [1, 0], [0, 1]], ["Mean", "A", "B"])
    with pytest.raises(HierarchyError, match=r"'Mean' takes a part with the weight 0\.5"):
        MinT("ols").fit(means).reconcile([4, 4, 5], integer=True)
    with pytest.raises(OptionError, match="too large"):
        model.reconcile([2e17, 1e17, 1e17], integer=True)
    with pytest.raises(OptionError, match="integer must be True or False"):
        model.reconcile([10, 4, 5], integer="no")


def test_a_backtest_takes_it_as_a_limit():
    options = {"horizon": 2, "base": "seasonal_naive", "step": 6, "n_jobs": 1, "limits": {"integer": True}}
    forecasts = backtest(TREE, ACTUAL, {"MinT": MinT("ols")}, **options).forecasts["MinT"]
    assert np.array_equal(forecasts, np.rint(forecasts))

import numpy as np
import pandas as pd
import pytest
from support import PAIR, TREE, TREE_S, assert_close

from recon_opt import BottomUp, Hierarchy, MiddleOut, TopDown
from recon_opt.errors import DataError, HierarchyError, OptionError

PAST = PAIR.aggregate([[1, 1], [0, 0], [1, 7]])
BASE = [100, 30, 10, 1, 2, 3, 1]
CROSSED = Hierarchy.from_keys(pd.DataFrame({"state": list("AABB"), "kind": list("xyxy")}), "state * kind")
CROSSED_BASE = [100, 30, 10, 10, 40, 1, 2, 3, 1]  # Total; A, B; x, y; A/x, A/y, B/x, B/y


def test_bottom_up():
    model = BottomUp().fit(TREE)
    assert_close(model.reconcile(BASE), [7, 3, 4, 1, 2, 3, 1])
    assert model.kept_ == ["AA", "AB", "BA", "BB"]


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (TopDown("average_proportions"), [80, 25, 55]),
        (TopDown("proportion_averages"), [80, 16, 64]),
        (TopDown("forecast_proportions"), [80, 60, 20]),
        (TopDown(shares=[0.1, 0.9]), [80, 8, 72]),
        (TopDown(shares={"B": 0.9, "A": 0.1}), [80, 8, 72]),
    ],
)
def test_top_down(model, expected):
    assert_close(model.fit(PAIR, PAST).reconcile([80, 3, 1]), expected)


@pytest.mark.parametrize("method", ["average_proportions", "proportion_averages", "forecast_proportions"])
def test_with_nothing_to_go_by_shares_are_equal(method):
    assert_close(TopDown(method).fit(PAIR, np.zeros((4, 3))).reconcile([10, 0, 0]), [10, 5, 5])


@pytest.mark.parametrize("order", [range(7), [3, 0, 5, 2, 6, 1, 4]])
def test_forecast_proportions_split_level_by_level(order):
    model = TopDown("forecast_proportions").fit(Hierarchy.from_summing_matrix(TREE_S[order]))
    assert_close(model.reconcile(np.take(BASE, order)), np.take([100, 75, 25, 25, 50, 18.75, 6.25], order))
    assert not hasattr(model, "coef_")


def test_an_only_child_is_compared_with_its_parents_siblings_through_the_parent():
    hierarchy = Hierarchy.from_keys(pd.DataFrame({"state": list("AAB"), "city": list("xyz")}), "state/city")
    result = TopDown("forecast_proportions").fit(hierarchy).reconcile([12, 2, 1, 1, 3, 99])
    assert_close(result, [12, 8, 4, 2, 6, 4])


def test_crossed_groups_need_a_path_only_for_forecast_proportions():
    with pytest.raises(HierarchyError, match='which path to follow, such as path="state/kind"'):
        TopDown("forecast_proportions").fit(CROSSED)
    for path, expected in (("state/kind", [25, 50, 18.75, 6.25]), ("kind", [5, 160 / 3, 15, 80 / 3])):
        assert_close(TopDown("forecast_proportions", path=path).fit(CROSSED).reconcile(CROSSED_BASE)[5:], expected)
    assert_close(
        TopDown().fit(CROSSED, CROSSED.aggregate([[1, 2, 3, 4]])).reconcile(CROSSED_BASE)[5:],
        [10, 20, 30, 40],
    )
    assert_close(
        MiddleOut("kind", "forecast_proportions").fit(CROSSED).reconcile(CROSSED_BASE)[5:],
        [2.5, 80 / 3, 7.5, 40 / 3],
    )


@pytest.mark.parametrize("level", [1, "level 1", ["B", "A"]])
def test_middle_out(level):
    assert_close(MiddleOut(level, "forecast_proportions").fit(TREE).reconcile(BASE), [40, 30, 10, 10, 20, 7.5, 2.5])
    assert_close(MiddleOut(level).fit(TREE, TREE.aggregate([[1, 4, 1, 1]])).reconcile(BASE), [40, 30, 10, 6, 24, 5, 5])


def test_middle_out_keeps_a_branch_that_ends_above_the_level():
    unbalanced = Hierarchy.from_summing_matrix([[1, 1, 1], [1, 1, 0], *np.eye(3)])
    assert_close(MiddleOut(2, "forecast_proportions").fit(unbalanced).reconcile([9, 9, 1, 2, 3]), [6, 3, 1, 2, 3])


@pytest.mark.parametrize(
    ("model", "hierarchy", "error", "cause"),
    [
        (TopDown(), PAIR, DataError, "needs the history"),
        (TopDown("averages"), PAIR, OptionError, "Unknown method"),
        (TopDown(shares=[0.5, 0.6]), PAIR, OptionError, "'Total' sum to 1.1"),
        (TopDown(shares={"A": 0.5, "C": 0.5}), PAIR, DataError, "unknown series 'C'"),
        (TopDown(), Hierarchy.from_summing_matrix(TREE_S[1:]), HierarchyError, "Add a total"),
        (TopDown("forecast_proportions", path="city"), CROSSED, OptionError, "'city'"),
        (MiddleOut("zone"), CROSSED, OptionError, "Unknown level 'zone'.*state"),
        (MiddleOut(9), TREE, OptionError, "Unknown level 9"),
        (MiddleOut(["A", "Z"]), TREE, OptionError, "'Z'"),
        (MiddleOut(["A", "BA"]), TREE, HierarchyError, "fails for 'BB'"),
    ],
)
def test_bad_requests(model, hierarchy, error, cause):
    with pytest.raises(error, match=cause):
        model.fit(hierarchy)

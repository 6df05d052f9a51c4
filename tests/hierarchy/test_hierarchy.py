import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.linalg import null_space
from support import TREE_S, assert_close

from recon_opt import Hierarchy
from recon_opt.errors import HierarchyError
from recon_opt.hierarchy.structure import parse_structure
from recon_opt.proofs_check import hierarchies


def keys(*rows, columns="ab"):
    return pd.DataFrame(rows, columns=list(columns))


def test_nested_keys_in_any_order_with_repeats_and_aggregates():
    frame = keys(("B", "y"), ("A", None), ("A", "y"), ("", " "), ("B", "x"), ("A", "x"), ("B", "y"))
    hierarchy = Hierarchy.from_keys(frame, "a/b")
    assert hierarchy.names == ["Total", "A", "B", "A/x", "A/y", "B/x", "B/y"]
    assert_close(hierarchy.S.toarray(), TREE_S)
    assert {name: list(series) for name, series in hierarchy.levels.items()} == {
        "Total": [0],
        "a": [1, 2],
        "b": [3, 4, 5, 6],
    }


def test_nested_and_crossed_keys():
    hierarchy = Hierarchy.from_keys(keys(*map(tuple, ["Ax1", "Ax2", "Ay1", "Bz2"]), columns="abc"), "a/b * c")
    assert list(hierarchy.levels) == ["Total", "a", "c", "b", "a * c", "b * c"]
    sums = dict(zip(hierarchy.names, hierarchy.aggregate([1, 10, 100, 1000]), strict=True))
    assert (sums["Total"], sums["2"], sums["A/x"], sums["A/1"], len(sums)) == (1111, 1010, 11, 101, 15)


@pytest.mark.parametrize(
    ("frame", "structure", "series"),
    [
        (keys(("A/B", "C"), ("A", "B/C")), "a/b", 5),
        (keys(("Other", "Other"), ("Total", "x")), "a * b", 7),
        (keys(("NA", "007"), ("NA", "7"), ("NA", "1.10"), ("NA", "1.1")), "a/b", 6),
        (keys((1, 0), ("1", 0)), "a/b", 5),
    ],
)
def test_confusable_keys_stay_distinct_and_as_typed(frame, structure, series):
    hierarchy = Hierarchy.from_keys(frame, structure)
    assert len(set(hierarchy.names)) == hierarchy.n_series == series
    assert hierarchy.names[0] == "Total"
    assert set(map(tuple, hierarchy.keys.to_numpy()[hierarchy.bottom])) == set(map(tuple, frame.to_numpy()))


def test_only_observed_categories_count():
    frame = keys((1, 1), (1, 2), (2, 1), (2, 2)).astype(pd.CategoricalDtype(range(1000)))
    assert Hierarchy.from_keys(frame, "a * b").S.shape == (9, 4)


@pytest.mark.parametrize(
    ("structure", "chains"),
    [
        (" a / b*c ", [["a", "b"], ["c"]]),
        ("(a/b) * c", [["a", "b"], ["c"]]),
        ('"km/h" * State (2011)', [["km/h"], ["State (2011)"]]),
    ],
)
def test_structure_spellings(structure, chains):
    assert parse_structure(structure) == chains


@pytest.mark.parametrize(
    ("frame", "structure", "cause"),
    [
        (keys(("A", "x")), "a/c", "'c', but the table has no such column"),
        (keys(("A", "x")), "a//b", "lacks a column name"),
        (keys(("A", "x")), "a/b/", "lacks a column name"),
        (keys(("A", "x")), "", "lacks a column name"),
        (keys(("A", "x")), "a/b * a", "'a' 2 times"),
        (keys(("A", "x"), (None, "y")), "a/b", r"\(b='y'\) has a b but no a"),
        (keys(("A", "x"), ("B", None)), "a * b", r"No bottom series lies under \(a='B'\)"),
        (keys(("A", None)), "a/b", "no bottom series"),
        ([("A", "x")], "a/b", "must be a pandas DataFrame"),
    ],
)
def test_inconsistent_keys(frame, structure, cause):
    with pytest.raises(HierarchyError, match=cause):
        Hierarchy.from_keys(frame, structure)


@pytest.mark.parametrize("kind", [np.array, sparse.coo_matrix, sparse.csc_array, pd.DataFrame])
def test_a_summing_matrix_in_any_row_order(kind):
    hierarchy = Hierarchy.from_summing_matrix(kind(TREE_S[[3, 0, 5, 2, 6, 1, 4]]))
    assert list(hierarchy.bottom) == [0, 6, 2, 4]
    assert hierarchy.incoherence([1, 10, 3, 7, 4, 3, 2]) == 0
    assert hierarchy.incoherence([1, 10, 3, 9, 4, 3, 2]) == 2


def test_which_of_two_equal_rows_is_the_bottom_series():
    S = np.array([[1, 1], [0, 1], [1, 0], [0, 1]])
    assert list(Hierarchy.from_summing_matrix(S).bottom) == [2, 3]
    assert list(Hierarchy.from_summing_matrix(S[::-1]).bottom) == [1, 0]
    assert list(Hierarchy.from_summing_matrix(pd.DataFrame(S, list("TbaP"), list("ab"))).bottom) == [2, 1]


@pytest.mark.parametrize(
    ("S", "names", "cause"),
    [
        ([[1, 1], [1, 0]], None, "no row for the bottom series in column 1"),
        (TREE_S.T, None, "series × bottom series"),
        ([[0, 0], [1, 0], [0, 1]], "TAB", "row of zeros for T"),
        ([[1, np.nan], [1, 0], [0, 1]], None, "nan in row 0, column 1"),
        ([1, 1], None, "rows and columns"),
        ([["a"]], None, "numbers only"),
        (TREE_S, "AB", "2 names for the matrix's 7 rows"),
        (np.eye(2), "AA", "more than once: 'A'"),
    ],
)
def test_an_inconsistent_summing_matrix(S, names, cause):
    with pytest.raises(HierarchyError, match=cause):
        Hierarchy.from_summing_matrix(S, names)


@given(hierarchies(), st.integers(0, 99), st.sampled_from([0, 4]))
def test_any_mixture_of_the_constraints_gives_the_same_subspace(hierarchy, seed, spread):
    random, m = np.random.default_rng(seed), hierarchy.n_series
    A = random.normal(size=(m, m - hierarchy.n_bottom)) @ hierarchy.S_perp.T
    rows, units = 10 ** random.uniform(-spread, spread, (2, m, 1))
    rebuilt = Hierarchy.from_constraints(rows * A / units.T)
    assert rebuilt.n_bottom == hierarchy.n_bottom
    assert_close(rebuilt.S[rebuilt.bottom].toarray(), np.eye(hierarchy.n_bottom))
    S, basis = rebuilt.S.toarray() / units, null_space(A)
    S /= np.linalg.norm(S, axis=0)
    assert_close(basis @ (basis.T @ S), S, 1e-8)


@pytest.mark.parametrize("sign", [1, -1])
def test_constraints_find_the_aggregates(sign):
    # Leaves first, an only child, and the total defined twice.
    A = pd.DataFrame(
        [[-1, -1, 0, 1, 0, 0], [0, 0, -1, 0, 1, 0], [0, 0, 0, -1, -1, 1], [-1, -1, -1, 0, 0, 1]],
        columns=list("xyzABT"),
    )
    hierarchy = Hierarchy.from_constraints(sign * A)
    assert [hierarchy.names[i] for i in hierarchy.bottom] == ["x", "y", "z"]


def test_two_sides_of_an_account():
    hierarchy = Hierarchy.from_constraints([[1, -1, -1, 0, 0], [1, 0, 0, -1, -1]])
    assert hierarchy.n_bottom == 3
    assert hierarchy.incoherence([5, 2, 3, 1, 4]) < 1e-14
    assert hierarchy.incoherence([5, 2, 3, 1, 5]) > 0.5


def test_constraints_that_leave_only_zero():
    with pytest.raises(HierarchyError, match="Only zero"):
        Hierarchy.from_constraints([[1, -1], [1, -2]])


def test_constraints_on_200_000_series_stay_sparse():
    leaf = np.arange(200_000)
    built = Hierarchy.from_keys(pd.DataFrame({"a": leaf // 5000, "b": leaf // 50, "c": leaf % 50}), "a/b * c")
    rebuilt = Hierarchy.from_constraints(sparse.vstack([built.S_perp.T, built.S_perp.T[:100]]))
    assert (rebuilt.S != built.S).nnz == 0

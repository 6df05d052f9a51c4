"""The sparse-G problems, ERM's lasso and subset selection, against cvxpy, SCIP and plain enumeration."""

from itertools import combinations

import numpy as np
import pytest
from scipy import sparse
from support import TREE, assert_close

from recon_opt import Hierarchy
from recon_opt.errors import BackendError
from recon_opt.solvers import solve, solve_path
from recon_opt.solvers.problems import (
    Benchmark,
    EmpiricalLasso,
    EntrywiseLasso,
    Parsimonious,
    SelectionLasso,
    SelectionSubset,
    SubsetRegression,
)
from recon_opt.solvers.sparse_g.kernels import invert_by_cholesky, invert_by_woodbury
from recon_opt.solvers.subsets.local_search import LocalSearch
from recon_opt.solvers.subsets.regressors import RegressorSubsets
from recon_opt.solvers.subsets.series import SeriesSubsets

HIERARCHIES = {
    "tree": TREE,
    "only child": Hierarchy.from_summing_matrix([[1, 1, 1], [1, 1, 0], [0, 0, 1], *np.eye(3)]),
    "signed": Hierarchy.from_constraints([[1, -1, 1, 0, 0, -2], [0, 1, 0, -1, -1, 1]]),
    "crossed, 12 series": Hierarchy.from_summing_matrix(
        np.vstack([np.ones(6), np.kron(np.eye(2), np.ones(3)), np.kron(np.ones(2), np.eye(3)), np.eye(6)])
    ),
}


@pytest.fixture(params=HIERARCHIES)
def hierarchy(request):
    return HIERARCHIES[request.param]


def benchmark(hierarchy, diagonal=False, unit=1.0, seed=0):
    random, m = np.random.default_rng(seed), hierarchy.n_series
    errors = random.normal(size=(30, m)) * random.uniform(0.5, 2, m) + random.normal(size=(30, 1))
    W = errors.T @ errors / 30
    y = hierarchy.aggregate(random.uniform(5, 20, hierarchy.n_bottom)) + 2 * errors[0]
    return Benchmark(hierarchy.S, unit**2 * (np.diag(np.diag(W)) if diagonal else W), unit * y)


def bottom_regression(kind, hierarchy, T, unit):
    random = np.random.default_rng(T)
    Y = hierarchy.aggregate(random.normal(10, 2, (T, hierarchy.n_bottom)))
    X = Y + random.normal(size=Y.shape)
    X[:, 2] = X[:, -1]
    weights = {"w": random.uniform(0.5, 2, X.shape[1])} if kind is EmpiricalLasso else {}
    return kind(unit * X, unit * Y, hierarchy.S, hierarchy.bottom, **weights)


def coefficients(solution, hierarchy):
    return solution.map.dense()[:, hierarchy.bottom].T


def by_enumeration(problem):
    """Each support's optimum, from the definitions alone."""
    fit, (n, m) = problem.benchmark, problem.shape
    S, y, precision = fit.S.toarray(), fit.y, np.linalg.inv(fit.W)
    best = np.inf
    for J in (list(J) for size in range(n, m + 1) for J in combinations(range(m), size)):
        if np.linalg.matrix_rank(S[J]) < n:
            continue
        if isinstance(problem, Parsimonious):
            weights = S[J].T @ np.linalg.inv(fit.W[np.ix_(J, J)])
            G, extra = np.linalg.solve(weights @ S[J], weights), 0.0
        else:
            A, C = np.kron(y[J], S), np.kron(S[J].T, np.eye(n))
            H = A.T @ precision @ A + 2 * problem.ridge * np.eye(n * len(J))
            system = np.block([[H, C.T], [C, np.zeros((n * n, n * n))]])
            vector = np.linalg.lstsq(system, np.r_[A.T @ precision @ y, np.eye(n).ravel()], rcond=1e-13)[0]
            G = vector[: n * len(J)].reshape(len(J), n).T
            extra = problem.ridge * np.sum(G**2)
        residual = y - S @ G @ y[J]
        best = min(best, residual @ precision @ residual / 2 + problem.lam * len(J) + extra)
    return best


@pytest.mark.parametrize("unit", [1e-8, 1e8])
@pytest.mark.parametrize("T", [5, 30])
@pytest.mark.parametrize("kind", [EmpiricalLasso, EntrywiseLasso])
def test_bottom_regressions_agree_with_cvxpy(kind, hierarchy, T, unit):
    problem = bottom_regression(kind, hierarchy, T, unit)
    lams = problem.largest_lam() * np.array([1.0001, 0.99, 1e-2, 1e-4])
    path = solve_path(problem, lams)
    assert [len(point.map.used_inputs()) > 0 for point in path[:2]] == [False, True]
    for lam, point in zip(lams[1:], path[1:], strict=True):
        oracle = solve(problem.at(lam), "clarabel").report.objective
        assert point.report.objective == pytest.approx(oracle, rel=1e-6, abs=0)
        assert point.report.objective == pytest.approx(
            problem.at(lam).objective(coefficients(point, hierarchy)), rel=1e-15, abs=0
        )
    assert_close(solve(problem.at(lams[2]), "ecos").map.apply(problem.X), path[2].map.apply(problem.X), 1e-4)


@pytest.mark.parametrize("unit", [1e-8, 1e8])
@pytest.mark.parametrize("depth", [1, 1e-2, 1e-4])
def test_the_constrained_lasso_agrees_with_cvxpy(hierarchy, depth, unit):
    problem = SelectionLasso(benchmark(hierarchy, unit=unit))
    problem = problem.at(depth * problem.largest_lam())
    ours, statement = solve(problem), problem.to_cvxpy()
    statement.solve(solver="CLARABEL")
    assert ours.report.objective == pytest.approx(statement.value, rel=1e-6)
    assert_close(coefficients(ours, hierarchy) @ hierarchy.S, np.eye(hierarchy.n_bottom))
    assert list(solve(problem, "ecos").map.used_inputs()) == list(ours.map.used_inputs())


@pytest.mark.parametrize(
    ("sums", "first_leaf", "by_update"),
    [([0, 0, 0], 1, True), ([0, 3, 0], 1, True), ([2, 0, 5], 1, True), ([2, 0, 5], 0, False), ([2, 0, 5], 1e-9, False)],
)
def test_the_low_rank_inverse_is_right_or_declines(sums, first_leaf, by_update):
    S = np.vstack([[1, 1, 1, 1, 1], [1, -2, 0, 0, 0], [0, 0, 1, 0.5, 1], [0, 0, 0, 0, 3], np.eye(5)])
    d, rows = np.array([*sums, 0.7, first_leaf, 0.5, 2, 4, 0.1]), sparse.csr_array(S)
    rows = rows.indptr.astype(np.uintp), rows.indices.astype(np.uintp), rows.data
    updated, factored = np.zeros((2, 5, 5))
    assert invert_by_cholesky(rows, d, factored)
    assert_close(factored, np.linalg.inv(S.T * d @ S), 1e-12)
    assert invert_by_woodbury(rows, d, updated) == by_update
    assert_close(updated, factored * by_update, 1e-12)


def integer_problems(fit):
    return [
        SelectionSubset(fit, 0.3, 0.1),
        SelectionSubset(fit, 1.0, 1.0),
        SelectionSubset(fit, 0.05, 0.0),
        Parsimonious(fit, 0.05),
        Parsimonious(fit, 1.0),
    ]


@pytest.mark.parametrize("diagonal", [True, False])
@pytest.mark.parametrize("which", range(5))
def test_searches_equal_enumeration(hierarchy, which, diagonal):
    problem = integer_problems(benchmark(hierarchy, diagonal))[which]
    exact, local = solve(problem), solve(problem, "local_search")
    assert (exact.report.backend, exact.report.status, local.report.status) == (
        "enumeration",
        "optimal",
        "local_optimum",
    )
    if hierarchy.n_series < 12 or diagonal:
        assert exact.report.objective == pytest.approx(by_enumeration(problem), rel=1e-7)
    allowed = 0.02 if isinstance(problem, Parsimonious) else 1e-9  # its landscape is rugged
    assert -1e-9 < local.report.objective / exact.report.objective - 1 < allowed
    assert local.report.objective * (1 - local.report.gap) <= exact.report.objective * (1 + 1e-9)
    for solution in (exact, local):
        assert_close(coefficients(solution, hierarchy) @ hierarchy.S, np.eye(hierarchy.n_bottom))
        assert np.linalg.matrix_rank(hierarchy.S[solution.map.used_inputs()].toarray()) == hierarchy.n_bottom


KINDS = [(1, False), (2, True), (3, True), (4, False)]
FOR_SCIP = [(name, *kind) for name in ("tree", "only child", "signed") for kind in KINDS]
FOR_SCIP.append(("crossed, 12 series", 3, True))  # it takes up to 15 seconds over each of the others


@pytest.mark.parametrize(("name", "which", "diagonal"), FOR_SCIP)
def test_scip_reaches_the_same_objective(name, which, diagonal):
    pytest.importorskip("pyscipopt")
    hierarchy = HIERARCHIES[name]
    problem = integer_problems(benchmark(hierarchy, diagonal, unit=1e6))[which]
    expected = solve(problem).report.objective
    assert solve(problem, "scip").report.objective == pytest.approx(expected, rel=1e-6)
    if hierarchy is TREE:
        assert problem.to_cvxpy().solve(solver="SCIP") == pytest.approx(expected, rel=1e-3)


def test_siblings_cannot_both_be_dropped():
    subsets = SeriesSubsets(SelectionSubset(benchmark(TREE), 1.0, 0.1))
    toggles = dict(zip(TREE.names, subsets.neighbours(np.array([TREE.names.index("AA")]), False).toggles, strict=True))
    assert np.isinf(toggles["AB"])
    assert np.isfinite(toggles["BA"])


def subset_regression(T, k, ridge=0.0, seed=0):
    random = np.random.default_rng(seed)
    X = random.normal(size=(T, k)) + 2 * random.normal(size=(T, 1))
    Y = TREE.aggregate(X[:, :3] @ random.normal(size=(3, 4)) + random.normal(size=(T, 4)))
    X[:, -1] = X[:, 0]
    return SubsetRegression(
        X * 10 ** random.uniform(-1, 1, k), Y, 0.5, ridge, penalty_weights=random.uniform(0.5, 2, k)
    )


@pytest.mark.parametrize(
    "subsets",
    [
        *(RegressorSubsets(subset_regression(20, 7, ridge)) for ridge in (0, 0.3)),
        *map(SeriesSubsets, integer_problems(benchmark(TREE))),
    ],
)
def test_updated_values_equal_fresh_ones(subsets):
    def value(members):
        return subsets.solution(np.array(sorted(members), dtype=np.intp), 1e-300)[1]

    members = [0, 3]
    near = subsets.neighbours(np.array(members), True)
    assert near.value == pytest.approx(value(members))
    for j in np.flatnonzero(np.isfinite(near.toggles)):
        assert near.toggles[j] == pytest.approx(value(set(members) ^ {j}))
    assert np.isfinite(near.swaps).sum() >= 6
    for i, j in np.argwhere(np.isfinite(near.swaps)):
        assert near.swaps[i, j] == pytest.approx(value(set(members) ^ {members[i], j}))


@pytest.mark.parametrize("ridge", [0, 0.1])
@pytest.mark.parametrize(("T", "k"), [(30, 8), (6, 8)])
def test_subset_selection_equals_the_exact_solution(T, k, ridge):
    for seed in range(10):
        problem, best = subset_regression(T, k, ridge, seed), np.inf
        for J in (list(J) for size in range(k + 1) for J in combinations(range(k), size)):
            B = np.zeros(problem.shape)
            columns = np.vstack([problem.X[:, J], np.sqrt(T * ridge) * np.eye(len(J))])
            B[J] = np.linalg.lstsq(columns, np.vstack([problem.Y, np.zeros((len(J), 7))]))[0]
            best = min(best, problem.objective(B))
        exact, local = solve(problem), solve(problem, "local_search")
        assert exact.report.objective == pytest.approx(best)
        assert problem.objective(local.map.dense()) == pytest.approx(local.report.objective)
        assert local.report.objective == pytest.approx(best)


def test_scip_solves_subset_selection():
    pytest.importorskip("pyscipopt")
    problem = subset_regression(15, 5, 0.1)
    assert solve(problem, "scip").report.objective == pytest.approx(solve(problem).report.objective)


def test_a_large_problem_is_searched_locally_and_not_enumerated():
    S = sparse.csr_array(np.vstack([np.ones(40), np.kron(np.eye(20), np.ones(2)), np.eye(40)]))
    problem = SelectionSubset(benchmark(Hierarchy.from_summing_matrix(S), diagonal=True), 1.0, 0.1)
    assert solve(problem).report.backend == "local_search"
    with pytest.raises(BackendError, match="local_search"):
        solve(problem, "enumeration")


@pytest.mark.parametrize("unit", [1e-8, 1.0, 1e8])
def test_local_search_finds_two_regressors_that_only_help_together(unit):
    common, signal = np.random.default_rng(0).normal(size=(2, 50, 1))
    problem = SubsetRegression(np.hstack([100 * common + signal, 100 * common]), unit * signal)
    lam = 0.1 * unit**2
    search = LocalSearch(RegressorSubsets(problem))
    assert search.descend((), lam) == ()
    assert search.escape((), lam) == (0, 1)
    assert solve_path(problem, [1.1 * lam, lam], "local_search")[1].map.used_inputs().tolist() == [0, 1]

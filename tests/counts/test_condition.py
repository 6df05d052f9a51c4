"""`condition`, against enumerations and closed forms."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import PAIR, TREE, TREE_S

from recon_opt import Hierarchy, MinT, condition
from recon_opt.errors import ConflictError, DataError, HierarchyError, OptionError, SampleSizeWarning

GRID = Hierarchy.from_summing_matrix(np.vstack([TREE_S, [1, 0, 1, 0], [0, 1, 0, 1]]), [*TREE.names, "X", "Y"])
PATHS = 100_000


def counts(mean, size=None):
    return stats.poisson(mean) if size is None else stats.nbinom(size, size / (size + mean))


def assert_distributed(drawn, values, weights, paths=PATHS):
    """Each series' whole distribution, within the Dvoretzky–Kiefer–Wolfowitz bound at about one in a million."""
    for own, exact in zip(drawn.T, values.T.astype(int), strict=True):
        size = max(own.max(), exact.max()) + 1
        gaps = np.bincount(own, minlength=size) / len(own) - np.bincount(exact, weights / weights.sum(), size)
        assert np.abs(np.cumsum(gaps)).max() < 2.7 / np.sqrt(paths)


def enumerated(hierarchy, distributions, most):
    values = np.array(list(itertools.product(range(most), repeat=hierarchy.n_bottom))) @ hierarchy.S.T
    logs = sum(each.logpmf(own) for each, own in zip(distributions, values.T, strict=True) if each is not None)
    return values, np.exp(logs - logs.max())


@pytest.mark.parametrize("case", ["buis_poisson", "buis_nbinom", "buis_grouped", "mixcond", "tdcond"])
def test_it_matches_the_enumerations_beside_bayesrecon(case, tourism_folder):
    def read(name, **options):
        return pd.read_csv(tourism_folder.parent / "peers" / f"bayesrecon_{case}" / f"{name}.csv", **options)

    upper = read("agg", index_col=0)
    hierarchy = Hierarchy.from_summing_matrix(np.vstack([upper, np.eye(4)]), [*upper.index, *upper.columns])
    given = [counts(*row) for row in read("base" if "buis" in case else "bottom", index_col=0).to_numpy()]
    joint = None if "buis" in case else stats.multivariate_normal(read("upper_mean")["mean"], read("upper_covariance"))
    drawn = condition(hierarchy, given, 4 * PATHS, upper=joint, top_down=case == "tdcond")
    exact = read("exact")
    np.testing.assert_allclose(drawn.mean(axis=0), exact["mean"], atol=0.01)
    np.testing.assert_allclose(drawn.var(axis=0), exact["variance"], rtol=0.015)
    np.testing.assert_allclose((drawn == 0).mean(axis=0), exact["p_zero"], atol=0.003)
    assert np.array_equal(np.quantile(drawn, 0.5, axis=0), exact["q50"])


@given(st.sampled_from([TREE, GRID]), st.integers(0, 10**6))
def test_it_matches_an_enumeration_in_any_order_of_the_series(whole, seed):
    random = np.random.default_rng(seed)
    order = random.permutation(whole.n_series)
    hierarchy = Hierarchy.from_summing_matrix(whole.S[order])
    means = hierarchy.S.sum(axis=1) * random.uniform(0.1, 1.5, whole.n_series)
    distributions = [counts(mean, random.choice([None, 5, 20])) for mean in means]
    distributions[np.argmin(order)] = random.choice([None, distributions[np.argmin(order)]])
    drawn, size = condition(hierarchy, distributions, 10_000, seed, return_effective_size=True)
    assert drawn.dtype == np.int64
    assert hierarchy.incoherence(drawn) == 0
    assert size == 10_000
    assert_distributed(drawn, *enumerated(hierarchy, distributions, 14), 10_000 / 1.5)


@pytest.mark.parametrize(("total", "a", "b"), [(5000, 10, 30), (0.01, 300, 100), (1e5, 1, 1), (4e5, 1e5, 2e5)])
def test_forecasts_that_are_far_in_each_others_tails_are_still_exact(total, a, b):
    """The sum of Poisson parts is Poisson, and is shared binomially."""
    drawn = condition(PAIR, list(map(stats.poisson, (total, a, b))), 20_000)
    sums = np.arange(10**6)
    logs = stats.poisson.logpmf(sums, total) + stats.poisson.logpmf(sums, a + b)
    assert_distributed(drawn[:, :1], sums[:, None], np.exp(logs - logs.max()), 20_000)
    share = a / (a + b)
    scores = (drawn[:, 1] - share * drawn[:, 0]) / np.sqrt(share * (1 - share) * drawn[:, 0].mean())
    assert abs(scores.mean()) < 0.03
    assert abs(scores.std() - 1) < 0.03


def test_normal_distributions_give_mint():
    means = np.array([2100.0, 900, 1000, 400, 450, 520, 510])
    deviations = np.array([30.0, 40, 20, 25, 10, 30, 15])
    drawn = condition(TREE, list(map(stats.norm, means, deviations)), PATHS)
    expected = MinT(np.diag(deviations**2)).fit(TREE).reconcile(means)
    np.testing.assert_allclose(drawn.mean(axis=0), expected, atol=0.3)


def test_samples_stand_for_their_distributions_in_any_container():
    distributions = [counts(mean, 6) for mean in (6, 2, 3, 0.5, 1, 2, 0.7)]
    samples = np.array([each.rvs(10 * PATHS, random_state=i) for i, each in enumerate(distributions)])
    drawn = condition(TREE, list(samples), PATHS)
    assert_distributed(drawn, *enumerated(TREE, distributions, 16), PATHS / 2)
    few = samples[:, :500]
    frame = pd.DataFrame(few.T, columns=TREE.names).iloc[:, ::-1]
    for alike in (few, few.T, frame, dict(frame.items()), (few + 0.2).tolist()):
        assert np.array_equal(condition(TREE, alike), condition(TREE, list(few)))
    assert not np.array_equal(condition(TREE, few, seed=1), condition(TREE, few))


def test_thin_samples_of_large_counts_are_smoothed():
    random = np.random.default_rng(0)
    drawn = condition(PAIR, [random.normal(mean, 2000, 200) for mean in (66_000, 30_000, 30_000)])
    np.testing.assert_allclose(drawn.mean(axis=0), [64_000, 32_000, 32_000], atol=600)
    assert len(np.unique(drawn[:, 1])) > 800


def test_other_kinds_of_distribution():
    packs = stats.rv_discrete(values=([0, 12], [0.5, 0.5]))
    assert set(condition(PAIR, [[14, 15], packs, stats.binom(3, 0.5)])[:, 1]) == {12}
    assert set(condition(PAIR, [None, packs(loc=1), stats.poisson(mu=0, loc=2)])[:, 0]) == {3, 15}
    assert (condition(PAIR, [stats.poisson(0), stats.poisson(3), stats.gamma(0.5)]) == 0).all()
    if hasattr(stats, "Normal"):
        same = stats.Normal(mu=20, sigma=3)
        older = [stats.norm(43, 3), stats.norm(20, 3), stats.norm(20, 3)]
        drawn = condition(PAIR, [stats.Normal(mu=43, sigma=3), same, same], 20_000)
        np.testing.assert_allclose(drawn.mean(axis=0), condition(PAIR, older, 20_000).mean(axis=0), atol=0.1)


def store(items, departments):
    item = np.arange(items)
    hierarchy = Hierarchy.from_keys(pd.DataFrame({"d": item % departments, "i": item}).astype(str), "d/i")
    return hierarchy, np.random.default_rng(0).lognormal(-0.5, 1, items)


def test_from_the_top_down_the_totals_are_kept_however_far_from_the_items_they_are():
    hierarchy, means = store(600, 3)
    upper = hierarchy.aggregate(np.random.default_rng(0).uniform(0, 3, (1000, 1)) * means)
    drawn = condition(hierarchy, list(map(stats.poisson, means)), upper=upper, top_down=True)
    assert np.array_equal(drawn[:, 1:4], np.rint(upper[:, 1:4]))
    expected = upper[:, hierarchy.bottom].sum(axis=0)  # as Poisson items share a total multinomially
    scores = (drawn[:, hierarchy.bottom].sum(axis=0) - expected) / np.sqrt(expected)
    assert 0.9 < scores.std() < 1.1
    assert np.abs(scores).max() < 4.5


def test_many_items_overrule_the_total_unless_it_is_from_the_top_down():
    hierarchy, means = store(600, 3)
    sums = hierarchy.aggregate(means)[:4]
    distributions = [*(stats.norm(1.2 * each, 0.2 * each) for each in sums), *map(stats.poisson, means)]
    plain, top_down = (condition(hierarchy, distributions, top_down=each)[:, 0] for each in (False, True))
    assert plain.mean() / sums[0] < 1.05
    assert top_down.mean() / sums[0] == pytest.approx(1.2, abs=0.02)
    whole = condition(hierarchy, distributions, top_down=True, level="Total")[:, 0]
    assert whole.std() / sums[0] == pytest.approx(0.2, abs=0.02)


def test_from_the_top_down_a_total_that_no_sample_reaches_is_shared_too():
    upper = pd.DataFrame({"Total": [0, 5, 40, -3]})
    drawn = condition(PAIR, [[0, 0, 0, 1], [2, 2, 4, 4]], 4, upper=upper, top_down=True)
    assert drawn[:, 0].tolist() == [0, 5, 40, 0]
    assert drawn[2, 2] > drawn[2, 1]


def test_an_unbalanced_tree_keeps_its_lone_item():
    hierarchy = Hierarchy.from_parents({"A": "Total", "B": "Total", "AA": "A", "AB": "A"})
    items = {"B": stats.poisson(9), "AA": stats.poisson(1), "AB": stats.poisson(3)}
    drawn = condition(hierarchy, items, 20_000, upper=stats.multivariate_normal([35, 20], 9), top_down=True)
    means = dict(zip(hierarchy.names, drawn.mean(axis=0), strict=True))
    assert means == pytest.approx({"Total": 33, "A": 22, "B": 11, "AA": 5.5, "AB": 16.5}, abs=0.08)


def test_few_effective_draws_are_stated():
    keys = pd.DataFrame(itertools.product(range(25), repeat=2), columns=["a", "b"]).astype(str)
    hierarchy = Hierarchy.from_keys(keys, "a*b")
    distributions = [stats.norm(size, 1) if size > 1 else stats.poisson(1) for size in hierarchy.sizes]
    with pytest.warns(SampleSizeWarning, match="effective sample size of only"):
        _, size = condition(hierarchy, distributions, 100, return_effective_size=True)
    assert 1 <= size < 50


@pytest.mark.parametrize(
    ("hierarchy", "distributions", "named"),
    [
        (PAIR, [[10], [1, 2], [0, 1]], r"'Total'.*\(10 to 10\).*'A', 'B' sum to between 1 and 3"),
        (PAIR, [[3], [0, 2], [0, 2]], "'Total'"),
        (TREE, [counts(5), counts(2), [9], counts(1), counts(1), stats.binom(2, 0.5), [1]], "^No value of 'B'"),
        (GRID, [*[counts(2)] * 3, *[[0, 1]] * 4, counts(1), [3]], "forecasts of 'Y'\\."),
    ],
)
def test_an_impossible_combination_names_its_series(hierarchy, distributions, named):
    with pytest.raises(ConflictError, match=named):
        condition(hierarchy, distributions)


@pytest.mark.parametrize(
    ("last", "message"),
    [
        (None, "none for 'B'"),
        (stats.poisson, "'B' has no parameters"),
        (stats.poisson(-1), "'B' has parameters that are"),
        (stats.poisson([1, 2]), "'B' has arrays"),
        (stats.poisson(1, loc=0.5), "'B' gives no whole number"),
        (stats.norm(-50, 1), "'B' is of negative values"),
        (stats.norm(1e9, 1e8), "'B' spreads over"),
        ([1, np.nan], "samples of 'B'"),
        ([[1, 2], [3, 4]], "samples of 'B'"),
        ([], "samples of 'B'"),
        ("many", "'B' is a str"),
    ],
)
def test_a_bad_distribution_is_named(last, message):
    with pytest.raises(DataError, match=message):
        condition(PAIR, [counts(3), counts(1), last])


def test_other_mistakes():
    with pytest.raises(DataError, match="2 distributions for 3 series"):
        condition(PAIR, [counts(1)] * 2)
    with pytest.raises(DataError, match="'C', which the hierarchy lacks"):
        condition(PAIR, {"C": counts(1)})
    with pytest.raises(OptionError, match="top_down=True"):
        condition(PAIR, [counts(1)] * 3, upper=np.ones((5, 3)))
    with pytest.raises(HierarchyError, match="'Net' subtracts"):
        condition(Hierarchy.from_summing_matrix([[1, -1], [1, 0], [0, 1]], ["Net", "A", "B"]), [counts(1)] * 3)


@pytest.mark.parametrize("top_down", [False, True])
@pytest.mark.parametrize(
    "upper",
    [
        stats.norm(8, 2),
        counts(8),
        stats.multivariate_t([8], [[4]]),
        stats.multivariate_normal,
        ([8], [[4]]),
        [[8], [[4]]],
    ],
)
def test_another_kind_of_upper_distribution_is_refused(upper, top_down):
    with pytest.raises(DataError, match=r"upper must be scipy\.stats\.multivariate_normal"):
        condition(PAIR, [counts(2), counts(3)], upper=upper, top_down=top_down)


def test_draws_of_the_total_may_be_a_tuple_of_rows():
    drawn = condition(PAIR, [counts(2), counts(3)], 3, upper=((8,), (9,), (7,)), top_down=True)
    assert drawn[:, 0].tolist() == [8, 9, 7]


def test_a_certain_total_is_shared_from_the_top_down():
    upper = stats.multivariate_normal([10], [[0]], allow_singular=True)
    drawn = condition(PAIR, [counts(2), counts(3)], PATHS, upper=upper, top_down=True)
    first = np.arange(11)
    assert_distributed(drawn, np.c_[np.full(11, 10), first, 10 - first], stats.binom.pmf(first, 10, 0.4))
    with pytest.raises(DataError, match="no variance for 'Total'"):
        condition(PAIR, [counts(2), counts(3)], upper=upper)


def test_aggregates_whose_errors_already_add_up_keep_their_distribution():
    S = np.array([[1, 1], [1, 0], [0, 1]])
    W = S @ np.array([[90.1, 20.3], [20.3, 40.7]]) @ S.T
    upper = stats.multivariate_normal([300, 200, 100], W, allow_singular=True)
    drawn = condition(TREE, [counts(70)] * 4, 20_000, upper=upper, top_down=True)[:, :3]
    assert drawn.mean(axis=0) == pytest.approx([300, 200, 100], abs=0.4)
    assert np.cov(drawn.T) == pytest.approx(W, rel=0.08)


@pytest.mark.parametrize(("top_down", "named"), [(False, "joint distribution"), (True, "'Total' and its parts")])
def test_aggregates_that_can_never_add_up_are_named(top_down, named):
    upper = stats.multivariate_normal([30, 10, 10], [[2, 1, 1], [1, 1, 0], [1, 0, 1]], allow_singular=True)
    with pytest.raises(ConflictError, match=named):
        condition(TREE, [counts(5)] * 4, upper=upper, top_down=top_down)

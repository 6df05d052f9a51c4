"""Each test against another implementation on made-up losses, and its size by simulation."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from recon_opt.errors import ShortHistoryError
from recon_opt.evaluation.significance import (
    confidence_p_values,
    diebold_mariano,
    friedman,
    signed_rank_p_value,
    with_ties,
)


def made_up(rows, columns, seed=0):
    """Squared errors three steps ahead, which grow from column to column. NumPy never changes this generator."""
    errors = np.random.RandomState(seed).normal(size=(rows + 2, columns)) * np.linspace(1, 1.3, columns)
    return (errors[2:] + errors[1:-1] + errors[:-2]) ** 2


def equally_good(random, origins, overlap, methods):
    """The mean squared error of three random walks, `overlap` steps ahead."""
    walks = np.cumsum(random.normal(size=(origins + overlap, methods, 3)), axis=0)
    return np.mean((walks[overlap:] - walks[:-overlap]) ** 2, axis=2)


def rejected(p_value, level, runs):
    random = np.random.default_rng(0)
    return 100 * np.mean([p_value(random) < level for _ in range(runs)])


@pytest.mark.parametrize(
    ("overlap", "expected"),
    [(1, (2.1061674272, 0.0416771296)), (3, (1.4798295685, 0.1469520486)), (6, (1.6204030485, 0.1132046065))],
)
def test_diebold_mariano_is_that_of_r(overlap, expected):
    """From dm.test in forecast 8.20."""
    assert diebold_mariano(np.subtract(*made_up(40, 2).T), overlap, "lags")[1:] == pytest.approx(expected, rel=1e-8)


def test_the_cosine_variance_is_a_regression_on_the_slowest_waves():
    gaps = np.subtract(*made_up(40, 2).T)
    assert diebold_mariano(gaps, 1, "cosines")[1:] == pytest.approx(stats.ttest_1samp(gaps, 0)[:2])
    waves = np.sqrt(2 / 40) * np.cos(np.pi * np.outer(np.arange(1, 14), np.arange(40) + 0.5) / 40)
    statistic = np.sqrt(40) * gaps.mean() / np.sqrt(np.mean((waves @ gaps) ** 2))
    assert diebold_mariano(gaps, 3, "cosines")[1:] == pytest.approx((statistic, 2 * stats.t.sf(statistic, 13)))


def test_friedman_is_scipys_with_ties_too():
    for losses in (made_up(60, 4), made_up(60, 4).round()):
        found = friedman(pd.DataFrame(losses), 0.05, "rows")
        assert (found.statistic, found.p_value) == pytest.approx(stats.friedmanchisquare(*losses.T))


def test_nemenyi_is_that_of_scikit_posthocs():
    """From its version 0.20."""
    found = friedman(pd.DataFrame(made_up(60, 4)), 0.05, "rows")
    assert found.pairs.loc[0, [1, 2, 3]].tolist() == pytest.approx([0.14627148, 0.01958369, 0.0905375], rel=1e-6)
    at_that_pair = friedman(pd.DataFrame(made_up(60, 4)), 0.01958369, "rows")
    assert at_that_pair.critical_distance == pytest.approx(found.mean_ranks[2] - found.mean_ranks[0])


@pytest.mark.parametrize(
    ("overlap", "expected"), [(3, [1.0, 0.055, 0.078, 0.024, 0.0, 0.001]), (1, [1, 0.005, 0.022, 0.001, 0, 0])]
)
def test_the_confidence_set_is_that_of_arch_on_a_long_sample(overlap, expected):
    """From its version 9.0, with the range statistic, circular blocks of 4 or 1, and 100,000 resamples."""
    assert confidence_p_values(made_up(600, 6, seed=1), overlap) == pytest.approx(expected, abs=0.012)


# The percentages that docs/significance.md gives.
@pytest.mark.parametrize(
    ("origins", "overlap", "lags", "cosines", "confidence_set"),
    [(12, 1, 4, 4, 8), (40, 1, 5, 5, 8), (10, 4, 15, 5, 0), (40, 4, 8, 6, 8), (144, 12, 9, 7, 10)],
)
def test_the_sizes(origins, overlap, lags, cosines, confidence_set):
    def difference(variance):
        return lambda random: diebold_mariano(
            np.subtract(*equally_good(random, origins, overlap, 2).T), overlap, variance
        )[2]

    def any_left_out(random):
        return confidence_p_values(equally_good(random, origins, overlap, 4), overlap).min()

    sizes = rejected(difference("lags"), 0.05, 2000), rejected(difference("cosines"), 0.05, 2000)
    left_out = rejected(any_left_out, 0.1, 300)
    assert (*sizes, left_out) == pytest.approx((lags, cosines, confidence_set), abs=0.7)
    assert 3.5 < sizes[1] < 7
    assert left_out < 13


@pytest.mark.parametrize("sets", [12, 39])
def test_the_sizes_across_data_sets(sets):
    random = np.random.default_rng(0)
    critical_distance = friedman(pd.DataFrame(made_up(sets, 5)), 0.05, "rows").critical_distance
    losses = random.standard_t(3, size=(4000, sets, 5))
    spreads = np.ptp(stats.rankdata(losses, axis=2).mean(axis=1), axis=1)
    assert 3 < 100 * np.mean(spreads > critical_distance) < 6
    assert 2.5 < 100 * np.mean([friedman(pd.DataFrame(each), 0.05, "").p_value < 0.05 for each in losses[:400]]) < 7.5
    assert 2.5 < 100 * np.mean([signed_rank_p_value(each[:, 0] - each[:, 1]) < 0.05 for each in losses[:800]]) < 7


def test_a_method_leaves_the_confidence_set_only_after_the_worse_ones():
    """Beside the best alone, the second method would have a smaller p-value than the third has among all three."""
    random = np.random.default_rng(0)
    noise = random.normal(size=(200, 2))
    noise = (noise - noise.mean(axis=0)) / noise.std(axis=0)
    losses = np.column_stack([np.zeros(200), noise + np.array([2.1, 2.2]) / np.sqrt(200)])
    p_values = confidence_p_values(losses)
    assert confidence_p_values(losses[:, :2])[1] < p_values[1] == p_values[2]


def test_a_worse_method_is_found():
    losses = equally_good(np.random.default_rng(0), 100, 3, 4) * [1, 1, 1, 2.5]
    assert confidence_p_values(losses, 3)[3] < 0.01 < confidence_p_values(losses, 3)[:3].min()
    assert diebold_mariano(losses[:, 3] - losses[:, 0], 3, "cosines")[2] < 0.01
    assert friedman(pd.DataFrame(losses), 0.05, "rows").mean_ranks.index[-1] == 3


@pytest.mark.parametrize("unit", [1e-12, 1, 1e15])
def test_equal_methods_and_units(unit):
    losses = made_up(30, 3)[:, [0, 0, 1, 2]]
    losses[:, 1] *= 1 + 1e-14
    tied = with_ties(losses * unit)
    np.testing.assert_array_equal(tied[:, 0], tied[:, 1])
    np.testing.assert_array_equal(tied[:, 2:], losses[:, 2:] * unit)
    np.testing.assert_allclose(confidence_p_values(tied, 2), confidence_p_values(with_ties(losses), 2))
    assert confidence_p_values(tied[:, :2]).tolist() == [1, 1]
    assert friedman(pd.DataFrame(tied[:, :2]), 0.05, "rows").p_value == signed_rank_p_value(np.zeros(9)) == 1


def test_too_few_cases():
    with pytest.raises(ShortHistoryError, match="at least 9 origins"):
        confidence_p_values(made_up(8, 3), 4)
    with pytest.raises(ShortHistoryError, match="at least 2 data sets"):
        friedman(pd.DataFrame(made_up(1, 3)), 0.05, "data sets")

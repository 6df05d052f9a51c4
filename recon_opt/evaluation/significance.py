"""Tests of equal accuracy. Each takes losses with a row for each case, such as an origin or a data set."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..arrays import Array
from ..errors import ShortHistoryError
from ..options import require_number
from .scores import ROUNDING

_RESAMPLES = 2000


def with_ties(losses: Array) -> Array:
    """The losses, made equal along the last axis where they differ only by rounding.

    MinT leaves coherent forecasts as they are, up to the last digits. Those must not count as wins, nor be tested.
    """
    order = np.argsort(losses, axis=-1)
    rising = np.take_along_axis(losses, order, axis=-1)
    for i in range(1, rising.shape[-1]):
        is_tie = np.isclose(rising[..., i], rising[..., i - 1], rtol=ROUNDING, atol=0)
        rising[..., i] = np.where(is_tie, rising[..., i - 1], rising[..., i])
    return np.take_along_axis(rising, np.argsort(order, axis=-1), axis=-1)


def checked_alpha(alpha: float) -> float:
    return require_number("alpha", alpha, 1e-6, 0.5, "a significance level up to 0.5, such as 0.05")


def _require_origins(count: int, overlap: int) -> None:
    if count < 2 * overlap + 1:
        raise ShortHistoryError(
            f"The test needs at least {2 * overlap + 1} origins at this horizon and step, not {count}."
        )


def _variance_by_lags(centred: Array, overlap: int) -> tuple[float, int]:
    """Sum the autocovariances within the overlap, with Harvey, Leybourne and Newbold's correction."""
    count = len(centred)
    covariances = np.correlate(centred, centred, "full")[count - 1 : count - 1 + overlap] / count
    variance = 2 * covariances.sum() - covariances[0]
    if variance <= 0:  # Bartlett's weights keep it positive
        variance = 2 * covariances @ (1 - np.arange(overlap) / overlap) - covariances[0]
    correction = (count + 1 - 2 * overlap + overlap * (overlap - 1) / count) / count
    return variance / correction, count - 1


def _variance_by_cosines(centred: Array, overlap: int) -> tuple[float, int]:
    """Average the squares of the slowest cosine waves, which are nearly independent. Each is a degree of freedom."""
    from scipy.fft import dct

    waves = (len(centred) - 1) // overlap
    return float(np.mean(dct(centred, norm="ortho")[1 : waves + 1] ** 2)), waves


# Each gives the long-run variance of the gaps, and its degrees of freedom. Without overlap, both are the t test's.
VARIANCES = {"lags": _variance_by_lags, "cosines": _variance_by_cosines}


def diebold_mariano(gaps: Array, overlap: int, variance: str) -> tuple[float, float, float]:
    """The mean of the gaps in loss, its statistic and its two-sided p-value.

    Gaps fewer than `overlap` rows apart are correlated.
    """
    from scipy.stats import t as student

    _require_origins(len(gaps), overlap)
    mean = gaps.mean()
    long_run, freedom = VARIANCES[variance](gaps - mean, overlap)
    statistic = float(_ratio(mean, np.sqrt(max(long_run, 0) / len(gaps))))
    return float(mean), statistic, float(2 * student.sf(abs(statistic), freedom))


def signed_rank_p_value(gaps: Array) -> float:
    """Wilcoxon's two-sided test that independent differences in loss lie evenly about zero."""
    from scipy.stats import wilcoxon

    return float(wilcoxon(gaps[gaps != 0]).pvalue) if gaps.any() else 1.0


@dataclass(frozen=True, eq=False, repr=False)
class RankTest:
    """Friedman's test that all the methods rank alike, and Nemenyi's of each pair. `plots.ranks` draws it.

    Attributes
    ----------
    mean_ranks : Series
        By method, from the best. Rank 1 has the lowest loss, and ties share their ranks.
    statistic, p_value : float
        Friedman's χ², corrected for ties.
    critical_distance : float
        Two methods differ at the level `alpha` if their mean ranks are further apart. Those within it of the best are
        the ones that multiple comparison with the best (MCB) keeps.
    pairs : DataFrame
        Nemenyi's p-value for each pair of methods.
    alpha : float
    cases : str
        What the methods were ranked on.

    Examples
    --------
    >>> result = backtest(hierarchy, actual, {"IComb": IComb()}, horizon=1, base="seasonal_naive", n_jobs=1)
    >>> result.rank_test().cases
    '3 series'
    """

    mean_ranks: "pd.Series[float]"
    statistic: float
    p_value: float
    critical_distance: float
    pairs: pd.DataFrame
    alpha: float
    cases: str

    def __repr__(self) -> str:
        ranks = ", ".join(f"{name} {rank:.2f}" for name, rank in self.mean_ranks.items())
        return (
            f"Mean ranks on {self.cases}: {ranks}\nFriedman's test: p = {self.p_value:.2g}. Ranks more than "
            f"{self.critical_distance:.2f} apart differ at the {100 * self.alpha:g}% level."
        )


def friedman(losses: pd.DataFrame, alpha: float, cases: str) -> RankTest:
    """Rank the methods, which are the columns, in each row. `cases` says what the rows are."""
    from scipy.stats import chi2, studentized_range

    alpha = checked_alpha(alpha)
    n, k = losses.shape
    if n < 2 or k < 2:
        raise ShortHistoryError(f"A rank test needs at least 2 {cases} and 2 methods, not {n} and {k}.")
    ranks = losses.rank(axis=1)
    means = ranks.mean().sort_values(kind="stable")
    middle = (k + 1) / 2
    between = n * float(((means - middle) ** 2).sum())
    within = float(((ranks - middle) ** 2).to_numpy().sum()) / (n * (k - 1))
    statistic = between / within if within else 0.0
    standard_error = np.sqrt(k * (k + 1) / (12 * n))
    distances = np.abs(np.subtract.outer(means.to_numpy(), means.to_numpy())) / standard_error
    pairs = pd.DataFrame(studentized_range.sf(distances, k, np.inf), means.index, means.index)
    critical_distance = float(standard_error * studentized_range.ppf(1 - alpha, k, np.inf))
    return RankTest(means, statistic, float(chi2.sf(statistic, k - 1)), critical_distance, pairs, alpha, f"{n} {cases}")


def confidence_p_values(losses: Array, overlap: int = 1, seed: int = 0) -> Array:
    """Each column's p-value in Hansen, Lunde and Nason's model confidence set, with their range statistic.

    The set at a level α holds the methods with p ≥ α. Rows are resampled in circular blocks.
    Resamples do not show the noise in the standard errors, without which the set is far too small on a dozen rows. So
    each is widened by a draw of that noise, as Student's t is.
    """
    count, k = losses.shape
    _require_origins(count, overlap)
    length = (3 * overlap - 1) // 2  # blocks only as long as the overlap lose much of the variance
    means = losses.mean(axis=0)
    blocks = np.mean([np.roll(losses - means, -lag, axis=0) for lag in range(length)], axis=0)
    drawn = max(count // length, 2)
    random = np.random.default_rng(seed)
    resampled_means = blocks[random.integers(count, size=(_RESAMPLES, drawn))].mean(axis=1)
    observed = np.zeros((k, k))
    resampled = np.zeros((k, k, _RESAMPLES))
    for i, j in zip(*np.triu_indices(k, 1), strict=True):
        deviation = np.std(blocks[:, i] - blocks[:, j])
        observed[i, j] = _ratio(means[i] - means[j], deviation * np.sqrt(length / count))
        noisy_error = deviation * np.sqrt(random.chisquare(drawn - 1, _RESAMPLES)) / drawn
        resampled[i, j] = np.abs(_ratio(resampled_means[:, i] - resampled_means[:, j], noisy_error))
    observed -= observed.T

    p_values = np.ones(k)
    left = list(range(k))
    largest = 0.0
    while len(left) > 1:
        among = np.ix_(left, left)
        behind = observed[among].max(axis=1)
        largest = max(largest, float(np.mean(resampled[among].max(axis=(0, 1)) >= behind.max())))
        p_values[left.pop(int(behind.argmax()))] = largest
    return p_values


def _ratio(gap: Array, standard_error: Array) -> Array:
    """A t statistic. Without any variation it is infinite, or zero if there is no gap either."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(gap == 0, 0.0, gap / standard_error)

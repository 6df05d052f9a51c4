"""Values of λ for a prepared regression. Grids descend."""

import numpy as np

from ..arrays import Array
from ..covariance.moments import shrinkage_intensity
from ..errors import OptionError
from ..solvers.least_squares.weights import plain
from ..solvers.problems import EntrywiseLasso, LeastSquares, PenalizedRegression
from ..solvers.problems.least_squares import largest_correlation

_MOST_SHRINKAGE = 1 - 1e-9
_BLOCK = 2048


def _largest_l1(problem: LeastSquares) -> float:
    """The least λα at which every penalised row is zero."""
    problem = plain(problem)
    return largest_correlation(problem.X if problem.penalty_weights is None else problem.X / problem.w, problem.Y)


def _variances(X: Array) -> Array:
    """The variance of each column, computed in blocks, which needs no copy of X."""
    return np.concatenate([X[:, start : start + _BLOCK].var(axis=0) for start in range(0, X.shape[1], _BLOCK)])


def _typical_variance(problem: LeastSquares, power: int) -> float:
    penalised = problem.w > 0
    return float(np.median(_variances(problem.X)[penalised] / problem.w[penalised] ** power))


def paper_grid(problem: PenalizedRegression) -> Array:
    """The paper's 200 values, from glmnet's λ_max down to a floor in [0.01, 0.1), whatever the data's units."""
    largest = _largest_l1(problem) / max(problem.l1_ratio, 0.001)
    if largest < 0.1:
        raise OptionError(
            f"The paper's grid ends between 0.01 and 0.1, which is not below this data's λ_max of {largest:.3g}. "
            'Use grid="relative", or rescale the data.'
        )
    return np.geomspace(largest, largest * 10.0 ** (-np.floor(np.log10(largest)) - 2), 200)


def relative_grid(problem: PenalizedRegression) -> Array:
    """A grid of 100 values, from where the penalty removes the fit to where it hardly matters to a typical regressor.

    Both ends change with the units as λ itself does. The lower end goes by the spreads, not by λ_max: a large
    mean or one large series raises λ_max, and says nothing of where the useful values end.
    """
    alpha = problem.l1_ratio
    rest = plain(problem)
    correlation = _largest_l1(problem) if alpha > 0 else float(rest.X.any() and rest.Y.any())
    if correlation == 0:
        return np.ones(1)  # B = 0 at every λ
    ends = []
    if alpha > 0:
        least = min(correlation, np.sqrt(_typical_variance(problem, 2) * problem.Y.var(axis=0).sum()) or np.inf)
        ends.append((correlation / alpha, 1e-4 * least / alpha))
    if alpha < 1:
        largest = 100 * np.einsum("tj,tj->j", rest.X, rest.X) @ (1 / rest.w) / len(rest.X)
        ends.append((largest / (1 - alpha), 1e-6 * _typical_variance(problem, 1) / (1 - alpha)))
    largest, smallest = np.min(ends, axis=0)
    return np.geomspace(largest, smallest, 100)


def subset_grid(problem: LeastSquares) -> Array:
    """A grid of 50 values, from where no regressor pays its way to where one need explain only 1e-4 of the variance."""
    rest = plain(problem)
    lengths = np.sqrt(np.einsum("tj,tj->j", rest.X, rest.X) * rest.w)
    largest = largest_correlation(rest.X / np.where(lengths > 0, lengths, 1.0), rest.Y) ** 2 * len(rest.X) / 2
    if largest == 0:
        return np.ones(1)
    variance = problem.Y.var(axis=0).sum() / 2 / np.median(rest.w)
    return np.geomspace(1.01 * largest, 1e-4 * min(largest, variance or np.inf), 50)


def wide_grid(X: Array, Y: Array) -> Array:
    """A grid for a penalty of unknown form: two values a decade, over the ranges that suit ridge and the lasso."""
    ends = np.concatenate([relative_grid(PenalizedRegression(X, Y, 0.0, a))[[0, -1]] for a in (0, 1)])
    largest = ends.max()
    smallest = ends.min()
    return np.geomspace(largest, smallest, 1 + min(int(2 * np.log10(largest / smallest)), 40))


def entrywise_grid(problem: EntrywiseLasso) -> Array:
    """A grid of 30 values that ends as the group lasso's does, by the spreads and not by the means."""
    largest = problem.largest_lam()
    if largest == 0:
        return np.ones(1)
    typical = np.median(problem.X.std(axis=0)) * np.median((problem.Y @ problem.S).std(axis=0))
    return np.geomspace(largest, 1e-3 * min(largest, typical or np.inf), 30)


def sparse_g_grid(largest: float) -> Array:
    """A grid of 20 values over four decades, and zero."""
    return np.append(np.geomspace(largest, 1e-4 * largest, 20), 0.0) if largest > 0 else np.zeros(1)


def shrinkage_lam(problem: LeastSquares) -> float:
    """Shrinking X'X to (1 − s) X'X + s diag(X'X), and X'Y to (1 − s) X'Y, is ridge with Λ = diag(X'X) and
    ν = s / (1 − s)."""
    X = problem.weighted[0]
    intensity = min(shrinkage_intensity(X, np.mean(X**2, axis=0)), _MOST_SHRINKAGE)
    return intensity / (1 - intensity)

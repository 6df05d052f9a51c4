"""Descending grids of λ for a prepared regression."""

import numpy as np

from ..errors import OptionError
from ..solvers import PenalizedRegression
from ..solvers.maps import Array
from ..solvers.problems.regression import largest_correlation


def paper_grid(problem: PenalizedRegression) -> Array:
    """200 values from glmnet's λ_max down to a floor in [0.01, 0.1), whatever the data's units."""
    largest = largest_correlation(problem.X, problem.Y) / max(problem.l1_ratio, 0.001)
    if largest < 0.1:
        raise OptionError(
            f"The paper's grid ends between 0.01 and 0.1, which is not below this data's λ_max of {largest:.3g}. "
            'Use grid="relative", or rescale the data.'
        )
    return np.geomspace(largest, largest * 10.0 ** (-np.floor(np.log10(largest)) - 2), 200)


def relative_grid(problem: PenalizedRegression) -> Array:
    """100 values, from where the penalty removes the fit to where it hardly matters to a typical regressor.

    Both ends change with the units as λ itself does. The lower end goes by the spreads, not by λ_max: a large
    mean or one large series raises λ_max, and says nothing of where the useful values end.
    """
    X, Y, alpha = problem.X, problem.Y, problem.l1_ratio
    correlation = largest_correlation(X, Y)
    if correlation == 0:
        return np.ones(1)  # B = 0 at every λ
    variance = float(np.median(X.var(axis=0)))
    ends = []
    if alpha > 0:
        least = min(correlation, np.sqrt(variance * Y.var(axis=0).sum()) or np.inf)
        ends.append((correlation / alpha, 1e-4 * least / alpha))
    if alpha < 1:
        ends.append((100 * np.vdot(X, X) / len(X) / (1 - alpha), 1e-6 * variance / (1 - alpha)))
    largest, smallest = np.min(ends, axis=0)
    return np.geomspace(largest, smallest, 100)


GRIDS = {"relative": relative_grid, "paper": paper_grid}

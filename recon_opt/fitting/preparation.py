"""Centre and scale a regression as glmnet does, and carry its solution back to the data's units."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dsyrk

from ..arrays import Array, Indices
from ..solvers.numerics.linalg import gram_factor
from ..solvers.numerics.maps import LinearMap, Rescaled

_CONSTANT = 8 * float(np.finfo(float).eps)  # a spread this small beside the mean is rounding
_BLOCK = 256  # columns of a wide X that are worked on at once, so that it needs no copy
_CANCELLED = 1e-3  # a variance this small beside its terms has lost digits


class Standardization(NamedTuple):
    """What is divided by its standard deviation."""

    X: bool = False
    Y: bool = False
    X_as_Y: bool = False  # each series' forecast takes the unit of its actuals, so that S holds of both
    constants: bool = False  # constant regressors stay as they are


STANDARDIZATIONS = {"none": Standardization(), "x": Standardization(X=True), "xy": Standardization(X=True, Y=True)}


@dataclass(frozen=True, eq=False)
class Prepared:
    """X holds the regressors in `columns`; the others are constant."""

    X: Array
    Y: Array
    columns: Indices
    x_centre: Array
    x_scale: Array
    y_centre: Array
    y_scale: Array
    weights: Array | None  # of the rows, with mean 1

    def mean_squares(self) -> Array:
        """The mean square of each regressor, or 1 for one that is all zero."""
        squares = np.average(self.X**2, axis=0, weights=self.weights)
        return np.where(squares > 0, squares, 1.0)

    def restore(self, solution: LinearMap) -> LinearMap:
        return Rescaled(solution, len(self.x_centre), self.columns, self.x_scale, self.y_scale)

    def regressors(self, x: Array) -> Array:
        return (x - self.x_centre)[..., self.columns] / self.x_scale

    def forecasts(self, prediction: Array) -> Array:
        return prediction * self.y_scale + self.y_centre


def prepare(
    X: Array, Y: Array, standardize: Standardization, intercept: bool, weights: Array | None, keep_constants: bool
) -> Prepared:
    """Unless `standardize` keeps it as it is, a constant regressor is left out, or with `keep_constants` zeroed."""
    if standardize == Standardization(constants=True) and not intercept:
        k = X.shape[1]
        m = Y.shape[1]
        return Prepared(X, Y, np.arange(k), np.zeros(k), np.ones(k), np.zeros(m), np.ones(m), weights)
    x_mean, x_centred, x_spread = moments(X, weights)
    y_mean, y_centred, y_spread = moments(Y, weights)
    X = x_centred if intercept else X
    Y = y_centred if intercept else Y

    varies = x_spread > 0
    columns = np.arange(len(varies)) if keep_constants or standardize.constants else np.flatnonzero(varies)
    if not len(columns):  # one column of zeros stands in, so that every backend still has a problem
        columns = np.zeros(1, np.intp)
    if not varies.all() and not standardize.constants:
        X = X[:, columns] * varies[columns]

    # Scaling reuses the arrays made above, since each is as large as the history.
    x_scale = np.ones(len(columns))
    y_scale = np.ones(len(y_mean))
    if standardize.X:
        x_scale = np.where(varies, x_spread, 1.0)[columns]
        X = np.divide(X, x_scale, out=x_centred if X.shape == x_centred.shape else X)
    if standardize.Y:
        # A constant response has no spread, so its own size keeps the result free of units.
        y_scale = np.where(y_spread > 0, y_spread, np.where(y_mean != 0, np.abs(y_mean), 1.0))
        Y = np.divide(Y, y_scale, out=y_centred)
    if standardize.X_as_Y:
        x_scale = y_scale[columns]
        X = X / x_scale
    x_centre = x_mean if intercept else np.zeros(len(x_mean))
    y_centre = y_mean if intercept else np.zeros(len(y_mean))
    return Prepared(X, Y, columns, x_centre, x_scale, y_centre, y_scale, weights)


def moments(A: Array, weights: Array | None) -> tuple[Array, Array, Array]:
    """The means, the centred columns, and the standard deviations with divisor T (0 for a constant)."""
    shares = np.full(len(A), 1 / len(A)) if weights is None else weights / len(A)
    mean = shares @ A
    centred = A - mean
    # A large mean leaves its rounding behind, which would look like one more direction in the data.
    left_over = shares @ centred
    centred -= left_over
    spread = np.sqrt(np.einsum("ti,ti->i", centred, centred) / len(A) if weights is None else shares @ centred**2)
    spread[spread <= _CONSTANT * np.abs(mean)] = 0.0
    return mean + left_over, centred, spread


class Moments(NamedTuple):
    means: Array
    spreads: Array  # 0 for a constant


def moments_by_fold(X: Array, folds: list[tuple[slice, Array | None]]) -> list[Moments]:
    """The `moments` of each fold's weighted rows. One pass over X serves them all."""
    shares = np.zeros((len(folds), len(X)))
    for own, (rows, weights) in zip(shares, folds, strict=True):
        own[rows] = (1.0 if weights is None else weights) / len(own[rows])
    means, spreads = np.empty((2, len(folds), X.shape[1]))
    for start in range(0, X.shape[1], _BLOCK):
        columns = slice(start, start + _BLOCK)
        centre = X[:, columns].mean(axis=0)
        centred = X[:, columns] - centre
        shifts = shares @ centred
        squares = shares @ centred**2
        variances = squares - shifts**2
        means[:, columns] = centre + shifts
        spreads[:, columns] = np.sqrt(np.where(variances > _CANCELLED * squares, variances, 0.0))
    for mean, spread, (rows, weights) in zip(means, spreads, folds, strict=True):
        doubtful = np.flatnonzero(spread <= 1e-9 * np.abs(mean))
        mean[doubtful], _, spread[doubtful] = moments(X[rows, doubtful], weights)
    return list(map(Moments, means, spreads))


def scaled_row_factor(X: Array, fold: Moments, is_centred: bool) -> Array:
    """L with LL' = ZZ', where Z is X standardised, without its constant columns."""
    units = 1 / np.where(fold.spreads > 0, fold.spreads, np.inf)
    centres = fold.means if is_centred else np.zeros(len(units))
    gram = np.zeros((len(X), len(X)), order="F")
    for start in range(0, X.shape[1], _BLOCK):
        columns = slice(start, start + _BLOCK)
        block = X[:, columns] - centres[columns]
        block *= units[columns]
        gram = dsyrk(1.0, block.T, beta=1.0, c=gram, trans=True, lower=True, overwrite_c=True)
    return gram_factor(gram)

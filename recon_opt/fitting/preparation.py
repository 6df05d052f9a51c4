"""Centre and scale a regression as glmnet does, and carry its solution back to the data's units."""

from dataclasses import dataclass

import numpy as np

from ..solvers.numerics.maps import Array, Indices, LinearMap, Rescaled

STANDARDIZATIONS = ("none", "x", "xy")
_CONSTANT = 8 * float(np.finfo(float).eps)  # a spread this small beside the mean is rounding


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
        """Of each regressor, or 1 for one that is all zero."""
        squares = np.average(self.X**2, axis=0, weights=self.weights)
        return np.where(squares > 0, squares, 1.0)

    def restore(self, solution: LinearMap) -> LinearMap:
        return Rescaled(solution, len(self.x_centre), self.columns, self.x_scale, self.y_scale)

    def regressors(self, x: Array) -> Array:
        return (x - self.x_centre)[..., self.columns] / self.x_scale

    def forecasts(self, prediction: Array) -> Array:
        return prediction * self.y_scale + self.y_centre


def prepare(X: Array, Y: Array, standardize: str, intercept: bool, weights: Array | None = None) -> Prepared:
    (x_mean, x_centred, x_spread), (y_mean, y_centred, y_spread) = _moments(X, weights), _moments(Y, weights)
    # With nothing that varies, one column of zeros stands in, so that every backend still has a problem.
    columns = np.flatnonzero(x_spread) if x_spread.any() else np.zeros(1, np.intp)
    x_scale = x_spread[columns] if standardize != "none" and x_spread.any() else np.ones(len(columns))
    y_scale = np.ones(len(y_mean))
    if standardize == "xy":
        # A constant response has no spread, so its own size keeps the result free of units.
        y_scale = np.where(y_spread > 0, y_spread, np.where(y_mean != 0, np.abs(y_mean), 1.0))
    if intercept:
        X, Y = x_centred, y_centred
    else:
        x_mean, y_mean = np.zeros(len(x_mean)), np.zeros(len(y_mean))
    if len(columns) < X.shape[1] or not x_spread.any():
        X = X[:, columns] * (x_spread[columns] > 0)
    X, Y = X if standardize == "none" else X / x_scale, Y / y_scale if standardize == "xy" else Y
    return Prepared(X, Y, columns, x_mean, x_scale, y_mean, y_scale, weights)


def _moments(A: Array, weights: Array | None) -> tuple[Array, Array, Array]:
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

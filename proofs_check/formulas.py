"""Each method as its textbook formula, on dense arrays. Nothing here is shared with the code that it checks.

A formula takes the summing matrix S, the past actuals Y and forecasts X, and returns a function of new forecasts.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Indices
from .covariance_formulas import covariance

Forecaster = Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class Scaled:
    """A regression after centring, scaling and weighting, with its rows divided by √T."""

    X: Array
    Y: Array
    x_mean: Array
    y_mean: Array
    x_unit: Array
    y_unit: Array

    @classmethod
    def of(cls, X: Array, Y: Array, standardize: str = "none", intercept: bool = False, decay: float = 1.0) -> "Scaled":
        shares = decay_weights(decay, len(X))
        shares = shares / shares.sum()

        def unit(A: Array, letter: str) -> Array:
            spread = np.sqrt(shares @ (A - shares @ A) ** 2)
            return np.where(spread > 0, spread, 1.0) if letter in standardize else np.ones(len(spread))

        x_mean = shares @ X * intercept
        y_mean = shares @ Y * intercept
        x_unit = unit(X, "x")
        y_unit = unit(Y, "y")
        root = np.sqrt(shares)[:, None]
        return cls(root * (X - x_mean) / x_unit, root * (Y - y_mean) / y_unit, x_mean, y_mean, x_unit, y_unit)

    def forecaster(self, B: Array) -> Forecaster:
        return lambda x: (x - self.x_mean) / self.x_unit @ B * self.y_unit + self.y_mean

    def scaled(self, coef: Array) -> Array:
        """B, from coefficients in the data's units."""
        return coef * self.x_unit[:, None] / self.y_unit


def ridge(data: Scaled, penalties: Array) -> Array:
    """B, with a λ for each regressor."""
    return np.asarray(np.linalg.solve(data.X.T @ data.X + np.diag(penalties), data.X.T @ data.Y), float)


def reduced_rank(data: Scaled, lam: float, rank: int) -> Array:
    """Ridge's B, projected on the leading directions of its fit to the data with √λ I appended."""
    k = data.X.shape[1]
    B = ridge(data, np.full(k, lam))
    directions = np.linalg.svd(np.vstack([data.X, np.sqrt(lam) * np.eye(k)]) @ B).Vh[:rank]
    return B @ directions.T @ directions


def mint(S: Array, W: Array) -> Array:
    """G = (S'W⁻¹S)⁻¹S'W⁻¹."""
    weighted = np.linalg.solve(W, S).T
    return np.linalg.solve(weighted @ S, weighted)


def outlier_weights(errors: Array) -> Array:
    """1/z for a period whose squared errors, each in its series' own units, are z > 1 times the mean."""
    z = np.mean(errors**2 / np.mean(errors**2, axis=0), axis=1)
    return np.minimum(1 / z, 1.0)


def decay_weights(decay: float, periods: int) -> Array:
    return decay ** np.arange(periods - 1.0, -1, -1)


def weighted_mint(S: Array, errors: Array, weights: Array) -> Array:
    """B of shrinkage MinT, with a weight for each period."""
    W = covariance("shrink", S, np.sqrt(weights)[:, None] * errors)
    return (S @ mint(S, W)).T


def robust_mint(S: Array, Y: Array, X: Array) -> Array:
    return weighted_mint(S, Y - X, outlier_weights(Y - X))


def scaled_ridge(
    Y: Array, X: Array, lam: float, power: float = 2, decay: float = 1, anchor: Array | None = None
) -> Array:
    """B, which shrinks towards the B of the anchor. Each forecast is penalised by the size of its errors."""
    T, k = X.shape
    sizes = np.sqrt(np.mean((Y - X) ** 2, axis=0))
    sizes = np.maximum(sizes, sizes.mean() / 100)
    penalties = lam * k / T * sizes**power * np.mean(sizes ** (2 - power))
    shares = outlier_weights(Y - X) * decay_weights(decay, T)
    weighted = X.T * shares / shares.sum()
    start = np.zeros((k, Y.shape[1])) if anchor is None else anchor
    return start + np.linalg.solve(weighted @ X + np.diag(penalties), weighted @ (Y - X @ start))


def auto(S: Array, Y: Array, X: Array) -> Array:
    """B, with the constants of docs/auto.md."""
    return 0.4 * robust_mint(S, Y, X) + 0.3 * _two_ridges(Y, X)


def later_auto(S: Array, Y: Array, X: Array, X_ahead: Array) -> Array:
    """B at a later horizon, which has the past forecasts `X_ahead`."""
    own = scaled_ridge(Y, X_ahead, 20, anchor=robust_mint(S, Y, X_ahead))
    return 0.1 * robust_mint(S, Y, X) + 0.35 * _two_ridges(Y, X) + 0.2 * own


def _two_ridges(Y: Array, X: Array) -> Array:
    return scaled_ridge(Y, X, 5) + scaled_ridge(Y, X, 5, power=1, decay=0.9)


def mint_regression(S_perp: Array, Y: Array, X: Array, bottom_up: Array, lam: float) -> Forecaster:
    """`bottom_up` is that method's m × m map."""
    Z = X @ S_perp
    gram = Z.T @ Z
    Psi = np.linalg.solve(gram + lam * np.diag(np.diag(gram)), Z.T @ (Y - X @ bottom_up))
    return lambda x: x @ bottom_up + x @ S_perp @ Psi


def historical_shares(parts: Array, method: str) -> Array:
    """Of the sum of these bottom series."""
    if method == "average_proportions":
        return np.mean(parts / parts.sum(axis=1, keepdims=True), axis=0)
    return parts.sum(axis=0) / parts.sum()


def level_conditional(S: Array, variances: Array, bottom: Indices, series: list[int], is_kept: bool) -> Forecaster:
    """Each of those series' gaps is shared by variance among its bottom series, and itself unless it is kept."""

    def forecaster(x: Array) -> Array:
        revised = x[:, bottom]
        for i in series:
            parts = S[i] * variances[bottom]
            total = parts.sum() + (0.0 if is_kept else variances[i])
            revised = revised + np.outer(x[:, i] - x[:, bottom] @ S[i], parts / total)
        return revised @ S.T

    return forecaster


def rolling_score(fit: Callable[[Array, Array], Forecaster], Y: Array, X: Array, folds: int) -> float:
    """The mean squared error in the last periods, each forecast by a fit on all that came before it."""
    errors = [Y[[t]] - fit(Y[:t], X[:t])(X[[t]]) for t in range(len(Y) - folds, len(Y))]
    return float(np.mean(np.square(errors)))

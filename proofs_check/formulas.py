"""Each method as its textbook formula, on dense arrays. Nothing here is shared with the code that it checks.

A formula takes the summing matrix S, the past actuals Y and forecasts X, and returns a function of new forecasts.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import permutations

import numpy as np

from ..solvers.numerics.maps import Array, Indices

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
        shares = decay ** np.arange(len(X))[::-1]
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


def covariance(name: str, S: Array, errors: Array) -> Array:
    sample = errors.T @ errors / len(errors)
    diagonal = np.diag(np.diag(sample))
    if name == "shrink":
        intensity = _shrinkage_intensity(errors)
        return intensity * diagonal + (1 - intensity) * sample
    structural = np.diag(np.sum(S**2, axis=1))
    return {"ols": np.eye(len(S)), "wls_struct": structural, "wls_var": diagonal, "sample": sample}[name]


def _shrinkage_intensity(errors: Array) -> float:
    """The summed variances of the correlations, over their summed squares."""
    T, m = errors.shape
    scaled = errors / np.sqrt(np.mean(errors**2, axis=0))
    products = np.array([scaled[:, i] * scaled[:, j] for i, j in permutations(range(m), 2)])
    return float(np.clip(products.var(axis=1, ddof=1).sum() / T / np.sum(products.mean(axis=1) ** 2), 0, 1))


def mint(S: Array, W: Array) -> Array:
    """G = (S'W⁻¹S)⁻¹S'W⁻¹."""
    weighted = np.linalg.solve(W, S).T
    return np.linalg.solve(weighted @ S, weighted)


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


def level_conditional(S: Array, variances: Array, bottom: Indices, series: list[int]) -> Forecaster:
    """Each of those series' gaps is shared among its bottom series, in proportion to their variances."""

    def forecaster(x: Array) -> Array:
        revised = x[:, bottom]
        for i in series:
            parts = S[i] * variances[bottom]
            revised = revised + np.outer(x[:, i] - x[:, bottom] @ S[i], parts / parts.sum())
        return revised @ S.T

    return forecaster


def rolling_score(fit: Callable[[Array, Array], Forecaster], Y: Array, X: Array, folds: int) -> float:
    """The mean squared error in the last periods, each forecast by a fit on all that came before it."""
    errors = [Y[[t]] - fit(Y[:t], X[:t])(X[[t]]) for t in range(len(Y) - folds, len(Y))]
    return float(np.mean(np.square(errors)))

"""Each method and covariance as its textbook formula. Nothing here is shared with the code that it checks.

S is the summing matrix, Y the past actuals, X their forecasts and E their errors, all dense.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np
from scipy.linalg import block_diag

from ..arrays import Array, Indices, Mask

Forecaster = Callable[[Array], Array]
_Formula = Callable[[Array, Array], Array]
_LEAST_EIGENVALUE = 1e-6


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
    """MinT's matrix, G = (S'W⁻¹S)⁻¹S'W⁻¹."""
    weighted = np.linalg.solve(W, S).T
    return np.linalg.solve(weighted @ S, weighted)


def outlier_weights(errors: Array) -> Array:
    """The weight 1/z of a period whose squared errors, each in its series' own units, are z > 1 times the mean."""
    z = np.mean(errors**2 / np.mean(errors**2, axis=0), axis=1)
    return np.minimum(1 / z, 1.0)


def without_outliers(S: Array, bottom: Indices, Y: Array, X: Array) -> tuple[Array, Array]:
    """The actuals and the fitted values as a robust method sees them, by the rules of docs/safeguards.md."""
    errors = np.abs(Y - X)
    usual = np.min([half.mean(axis=0) for half in np.array_split(errors, 2)], axis=0)
    doubtful = np.flatnonzero((errors.max(axis=0) > 6 * usual) & (len(Y) >= 8))
    Y = Y.copy()
    X = X.copy()
    for i in np.intersect1d(doubtful, bottom):
        is_spike = _are_spikes(Y[:, i], X[:, i])
        Y[is_spike, i] = X[is_spike, i]
        Y[is_spike] = Y[is_spike][:, bottom] @ S.T
    for i in doubtful:
        X[:, i] = _without_wild(Y[:, i], X[:, i])
    return Y, X


def _large_error(y: Array, x: Array) -> float:
    errors = np.abs(y - x)
    return float(min(np.quantile(errors, 0.9), np.quantile(np.abs(np.diff(y)), 0.9) + np.quantile(errors, 0.25)))


def _are_spikes(y: Array, x: Array) -> Mask:
    errors = np.abs(y - x)
    distances = np.abs(y - np.median(y))
    top = np.sort(distances)[-4:]
    limit = min((10 * below for below, above in pairwise(top) if above > 10 * below > 0), default=np.inf)
    large = _large_error(y, x)
    return (distances > limit) & (errors > max(limit, 10 * large)) & (errors[-1] <= 3 * large)


def _without_wild(y: Array, x: Array) -> Array:
    errors = np.abs(y - x)
    changes = np.abs(np.diff(y))
    to_neighbour = np.minimum(np.r_[np.inf, changes], np.r_[changes, np.inf])
    large = _large_error(y, x)
    is_suspect = (errors > 3 * large) & (to_neighbour < errors / 2) & (large > 0)
    usual = np.sqrt(np.sum(errors[~is_suspect] ** 2) / len(y))
    return np.where(
        is_suspect & (errors > 6 * usual) & (usual > 1e-12 * np.abs(y).max()), y + usual * np.resize([1, -1], len(y)), x
    )


def optimal_combination(S: Array, W: Array, series: Indices) -> Array:
    """B of MinT on several models' forecasts, each of which is of one of the `series`."""
    return (S @ mint(S[series], W)).T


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
    return 0.38 * robust_mint(S, Y, X) + 0.31 * _two_ridges(Y, X)


def later_auto(S: Array, Y: Array, X: Array, Y_ahead: Array, X_ahead: Array) -> Array:
    """B at a later horizon, which has the past forecasts `X_ahead` of the actuals `Y_ahead`."""
    own = scaled_ridge(Y_ahead, X_ahead, 20, anchor=robust_mint(S, Y_ahead, X_ahead))
    return 0.1 * robust_mint(S, Y, X) + 0.35 * _two_ridges(Y, X) + 0.2 * own


def _two_ridges(Y: Array, X: Array) -> Array:
    return scaled_ridge(Y, X, 5) + scaled_ridge(Y, X, 5, power=1, decay=0.9)


def mint_regression(S_perp: Array, Y: Array, X: Array, bottom_up: Array, lam: float) -> Forecaster:
    """MinT as a ridge regression on the incoherence. `bottom_up` is that method's m × m map."""
    Z = X @ S_perp
    gram = Z.T @ Z
    Psi = np.linalg.solve(gram + lam * np.diag(np.diag(gram)), Z.T @ (Y - X @ bottom_up))
    return lambda x: x @ bottom_up + x @ S_perp @ Psi


def historical_shares(parts: Array, method: str) -> Array:
    """Each bottom series' historical share of the sum of these parts."""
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


def covariance(name: str, S: Array, errors: Array) -> Array:
    return (ACROSS_SERIES | ACROSS_TIME)[name](S, errors)


def _sample(E: Array) -> Array:
    return E.T @ E / len(E)


def _diagonal(W: Array) -> Array:
    return np.diag(np.diag(W))


def _structural(S: Array, E: Array) -> Array:
    return np.diag(np.sum(S**2, axis=1))


def _variances(S: Array, E: Array) -> Array:
    return _diagonal(_sample(E))


def _correlations(E: Array) -> tuple[Array, Array]:
    """The correlations off the diagonal, and the variance of each."""
    scaled = E / np.sqrt(np.mean(E**2, axis=0))
    products = np.einsum("ti,tj->tij", scaled, scaled) * (1 - np.eye(E.shape[1]))
    return products.mean(axis=0), products.var(axis=0, ddof=1) / len(E)


def _shrunk(E: Array) -> Array:
    """The intensity is the summed variances of the correlations, over their summed squares."""
    correlations, noise = _correlations(E)
    intensity = min(noise.sum() / np.sum(correlations**2), 1.0)
    return intensity * _diagonal(_sample(E)) + (1 - intensity) * _sample(E)


def _first_component_kept(S: Array, E: Array) -> Array:
    direction = np.linalg.eigh(_sample(E)).eigenvectors[:, -1:]
    common = E @ direction @ direction.T
    return _sample(common) + _shrunk(E - common)


def _novelist(S: Array, E: Array) -> Array:
    T, m = E.shape
    threshold = 2 * np.sqrt(np.log(m) / T)
    correlations, noise = _correlations(E)
    target = np.sign(correlations) * np.maximum(np.abs(correlations) - threshold, 0.0)
    intensity = min(noise[target == 0].sum() / np.sum((correlations - target) ** 2), 1.0)
    values, vectors = np.linalg.eigh(np.eye(m) + intensity * target + (1 - intensity) * correlations)
    spreads = np.sqrt(_variances(S, E))
    return spreads @ vectors @ np.diag(np.maximum(values, _LEAST_EIGENVALUE)) @ vectors.T @ spreads


def _oracle(to_diagonal: bool, S: Array, E: Array) -> Array:
    """The intensity is the summed variances of the entries that are shrunk, over their squared distance."""
    T, m = E.shape
    W = _sample(E)
    target = _diagonal(W) if to_diagonal else np.trace(W) / m * np.eye(m)
    noise = W**2 + np.outer(np.diag(W), np.diag(W))
    if to_diagonal:
        noise -= _diagonal(noise)
    intensity = min(noise.sum() / ((T + 1) * np.sum((W - target) ** 2)), 1.0)
    return intensity * target + (1 - intensity) * W


ACROSS_SERIES: dict[str, _Formula] = {
    "ols": lambda S, E: np.eye(len(S)),
    "wls_struct": _structural,
    "wls_var": _variances,
    "sample": lambda S, E: _sample(E),
    "shrink": lambda S, E: _shrunk(E),
    "shrink_pc": _first_component_kept,
    "novelist": _novelist,
    "oas": partial(_oracle, False),
    "oas_diagonal": partial(_oracle, True),
}

# These are for a cycle of two periods. Each series has three columns: the cycle's sum, and then its two halves.
CYCLE = np.array([[1.0, 1.0], [1.0, 0.0], [0.0, 1.0]])
_SUM = np.diag([1.0, 0.0, 0.0])
_HALVES = np.diag([0.0, 1.0, 1.0])


def _halves(E: Array) -> Array:
    """The half-cycles' errors in the order of time, periods × series."""
    return np.stack([E[:, 1::3], E[:, 2::3]], axis=1).reshape(2 * len(E), -1)


def _by_order(estimate: Callable[[Array], Array], E: Array) -> Array:
    return np.kron(estimate(E[:, ::3]), _SUM) + np.kron(estimate(_halves(E)), _HALVES)


def _order_variances(S: Array, E: Array) -> Array:
    return _diagonal(_by_order(_sample, E))


def _autoregressive(variances: _Formula, S: Array, E: Array) -> Array:
    centred = _halves(E) - _halves(E).mean(axis=0)
    rhos = np.sum(centred[1:] * centred[:-1], axis=0) / np.sum(centred**2, axis=0)
    correlations = block_diag(*([[1, 0, 0], [0, 1, rho], [0, rho, 1]] for rho in rhos))
    spreads = np.sqrt(variances(S, E))
    return spreads @ correlations @ spreads


def _autocovariances(S: Array, E: Array) -> Array:
    return _sample(E) * _for_each_series(S, block_diag(1, np.ones((2, 2))))


def _of_series(S: Array) -> Array:
    """The summing matrix across series alone."""
    return S[::3, ::2]


def _for_each_series(S: Array, block: Array) -> Array:
    return np.asarray(np.kron(np.eye(len(S) // 3), block), dtype=float)


def _summed_up(K: Array, E: Array) -> Array:
    """The shrunk covariance of E, summed up by K, plus the least positive eigenvalue of that."""
    W = K @ _shrunk(E) @ K.T
    return W + np.linalg.eigvalsh(W)[-K.shape[1]] * np.eye(len(W))


def _from_periods(S: Array, E: Array) -> Array:
    return _summed_up(_for_each_series(S, CYCLE), E[:, np.arange(len(S)) % 3 > 0])


def _from_bottom(S: Array, E: Array) -> Array:
    """Of several series that are the same, the last is the bottom one."""
    series = _of_series(S)
    bottom = [np.flatnonzero((series == unit).all(axis=1))[-1] for unit in np.eye(series.shape[1])]
    K = np.asarray(np.kron(series, np.eye(3)), dtype=float)
    return _summed_up(K, np.hstack([E[:, 3 * i : 3 * i + 3] for i in bottom]))


ACROSS_TIME: dict[str, _Formula] = {
    "wls_order": _order_variances,
    "shrink_order": lambda S, E: _by_order(_shrunk, E),
    "shrink_series": lambda S, E: block_diag(*map(_shrunk, np.hsplit(E, E.shape[1] // 3))),
    "ar1_struct": partial(_autoregressive, _structural),
    "ar1_order": partial(_autoregressive, _order_variances),
    "ar1_var": partial(_autoregressive, _variances),
    "autocov_order": _autocovariances,
    "wls_struct_series": lambda S, E: np.diag(np.repeat(np.sum(_of_series(S) ** 2, axis=1), 3)),
    "wls_struct_time": lambda S, E: _for_each_series(S, _structural(CYCLE, E)),
    "shrink_periods": _from_periods,
    "shrink_bottom": _from_bottom,
}

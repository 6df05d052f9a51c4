"""The statements of any_idea.py, as a researcher would write them. Each comes with its options."""

import cvxpy as cp
import numpy as np
from statements import squares


def rows(A):
    return cp.norm(A, 2, axis=1)


def parts(S):
    """Entry (i, j) says whether series j is part of series i."""
    S = S.toarray()
    return S @ S.T == S.sum(axis=1)


def parents_and_children(S):
    is_part = parts(S)
    sizes = S.sum(axis=1)
    children = [j for j in range(len(is_part)) if is_part[:j, j].any()]
    return [min(np.flatnonzero(is_part[:j, j]), key=lambda i: (sizes[i], -i)) for j in children], children


def low_rank_plus_sparse(B, X, Y, S_perp, lam):
    L = cp.Variable(B.shape, name="L")
    return squares(B, X, Y) + lam * (cp.normNuc(L) + cp.norm1(B - L) / 5), [B @ S_perp == 0]


def worst_covariance(G, E, S, lam):
    risks = [cp.sum_squares(quarter @ G.T @ S.T) / len(quarter) for quarter in np.array_split(E, 4)]
    return cp.maximum(*risks) + lam * cp.sum_squares(G), [G @ S == np.eye(G.shape[0])]


def spectral(B, X, Y, S_perp, lam):
    return cp.norm(Y - X @ B, "fro") / np.sqrt(len(Y)) + lam * cp.sigma_max(B), [B @ S_perp == 0]


def cvar(B, X, Y, S_perp, lam):
    level = cp.Variable(name="level")
    tail = cp.sum(cp.pos(rows(Y - X @ B) - level)) / (len(Y) / 10)
    return level + tail + lam * cp.sum_squares(B), [B @ S_perp == 0]


def slope(B, X, Y, lam):
    sizes = rows(B)
    return squares(B, X, Y) + lam * (cp.sum(sizes) + cp.sum_largest(sizes, 5))


def fused(B, X, Y, S, S_perp, lam):
    parents, children = parents_and_children(S)
    return squares(B, X, Y) + lam * (cp.sum(rows(B[parents] - B[children])) + cp.sum(rows(B))), [B @ S_perp == 0]


def tree(B, X, Y, S, lam):
    return squares(B, X, Y) + lam * sum(cp.norm(B[np.flatnonzero(group)], "fro") for group in parts(S))


def simplex(G, X, Y, S):
    return cp.sum_squares(Y - X @ G.T @ S.T) / (2 * len(Y)), [G >= 0, cp.sum(G, axis=1) == 1]


# The solver was shaped on these.
KNOWN = {
    low_rank_plus_sparse: {"lam": 3000.0},
    worst_covariance: {"lam": 100.0, "intercept": False},
    spectral: {"lam": 20.0},
    cvar: {"lam": 10.0},
    slope: {"lam": 2000.0},
    fused: {"lam": 1000.0},
    tree: {"lam": 1000.0},
    simplex: {},
}


def wasserstein(B, X, Y, S_perp, lam):
    """The mean distance, robust to moves of the data."""
    robustness = cp.sigma_max(cp.vstack([B, -np.eye(B.shape[1])]))
    return cp.sum(rows(Y - X @ B)) / len(Y) + lam * robustness, [B @ S_perp == 0]


def worst_level(B, X, Y, S, S_perp, lam):
    """The worst relative loss among the top, the middle and the bottom series."""
    sizes = S.sum(axis=1)
    groups = [sizes == sizes.max(), (sizes > 1) & (sizes < sizes.max()), sizes == 1]
    losses = [cp.sum_squares((Y - X @ B)[:, group]) / np.sum(Y[:, group] ** 2) for group in groups]
    return cp.max(cp.hstack(losses)) + lam * cp.sum_squares(B), [B @ S_perp == 0]


def dantzig(B, X, Y, S_perp):
    """The sparsest rows that leave no forecast much correlated with the errors."""
    unit = X / np.linalg.norm(X, axis=0).clip(min=1e-9)
    return cp.sum(rows(B)), [rows(unit.T @ (Y - X @ B)) <= 0.1 * np.linalg.norm(Y), B @ S_perp == 0]


def latent_groups(B, X, Y, S_perp, lam):
    """Sparse rows plus sparse columns."""
    by_row = cp.Variable(B.shape)
    penalty = cp.sum(rows(by_row)) + cp.sum(cp.norm(B - by_row, 2, axis=0))
    return squares(B, X, Y) + lam * penalty, [B @ S_perp == 0]


def gross_exposure(G, W, S):
    """MinT, with a cap on each bottom series' total weight."""
    risk = cp.sum_squares(S @ G @ np.linalg.cholesky(W))
    return risk, [G @ S == np.eye(G.shape[0]), cp.norm1(G, axis=1) <= 2]


def mean_variance(B, X, Y, S_perp, lam):
    """The mean loss of a period, plus its upper semi-deviation."""
    losses = rows(Y - X @ B)
    centre = cp.Variable()
    risk = centre + 2 * cp.norm(cp.pos(losses - centre)) / np.sqrt(len(Y))
    return risk + lam * cp.sum_squares(B), [B @ S_perp == 0]


def poisson(G, X, Y, S, lam):
    """The deviance of counts, on data that are not centred."""
    return cp.sum(cp.kl_div(Y, X @ G.T @ S.T + 1)) / len(Y) + lam * cp.sum_squares(G), [G >= 0]


def robust_factors(B, X, Y, S_perp, lam):
    """Huber's loss on what is left after common shocks of low rank."""
    shocks = cp.Variable(Y.shape)
    loss = cp.sum(cp.huber(Y - X @ B - shocks, 50)) / len(Y)
    return loss + 10 * cp.normNuc(shocks) + lam * cp.sum(rows(B)), [B @ S_perp == 0]


def stable_years(B, X, Y, S_perp, lam):
    """Least absolute errors, with no year's bias above a limit."""
    years = np.kron(np.eye(len(Y) // 12), np.ones(12) / 12)
    limit = cp.abs(years @ (Y - X @ B)) <= Y.std(axis=0)
    return cp.norm1(Y - X @ B) / len(Y) + lam * cp.sum(cp.power(rows(B), 1.5)), [limit, B @ S_perp == 0]


def balanced_columns(B, X, Y, S_perp, lam):
    """A penalty on the ten series with the largest coefficients, inside a nuclear ball."""
    largest = cp.sum_largest(cp.norm(B, "inf", axis=0), 10)
    return squares(B, X, Y) + lam * largest, [cp.normNuc(B) <= 20, B @ S_perp == 0]


# These were written afterwards.
LATER = {
    wasserstein: {"lam": 50.0},
    worst_level: {"lam": 0.001},
    dantzig: {},
    latent_groups: {"lam": 2000.0},
    gross_exposure: {"intercept": False},
    mean_variance: {"lam": 10.0},
    poisson: {"lam": 1.0, "intercept": False},
    robust_factors: {"lam": 500.0},
    stable_years: {"lam": 10.0},
    balanced_columns: {"lam": 1e4},
}


def entropy(y, base):
    return cp.sum(cp.kl_div(y, np.maximum(base, 0)))


def absolute(y, base, E):
    return cp.sum(cp.abs(y - base) / E.std(axis=0))


def planned(y, base, W):
    """MinT's distance, smooth across horizons, within a budget, and not negative."""
    moves = (y - base) @ np.linalg.inv(np.linalg.cholesky(W)).T
    rules = [cp.sum(y[:, 0]) <= 0.95 * base[:, 0].sum(), y >= 0]
    return cp.sum_squares(moves) + cp.sum_squares(cp.diff(moves, axis=0)), rules


OF_FORECASTS = [entropy, absolute, planned]

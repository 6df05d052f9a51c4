"""Methods as a user would write them, with public names alone. The command also loads this file."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from sklearn.covariance import LedoitWolf

from recon_opt import BottomUp, Combination, Formula, IComb, MinT, Prototype, Reconciler, Tuned


class Debiased(Reconciler):
    """The OLS projection, plus a share of its mean past error."""

    def __init__(self, share=0.5):
        self.share = share

    def learn(self, history):
        S = history.hierarchy.S.toarray()
        projection = S @ np.linalg.pinv(S)
        rows = history.rows()
        return projection, self.share * np.mean(rows.Y - rows.X @ projection, axis=0)


@dataclass(eq=False, repr=False)
class LeavesOnly(Reconciler):
    learns = False

    def learn(self, history):
        hierarchy = history.hierarchy
        return np.eye(hierarchy.n_series)[:, hierarchy.bottom] @ hierarchy.S.T


def least_squares(X, Y):
    return np.linalg.lstsq(X, Y)[0]


def components(X, Y, count, shrinkage):
    U, s, Vt = np.linalg.svd(X, full_matrices=False)
    kept = np.flatnonzero(s > 1e-9 * s[0])[:count]
    return (1 - shrinkage) * Vt[kept].T / s[kept] @ U[:, kept].T @ Y


def ridge(X, Y, lam):
    return np.linalg.solve(X.T @ X + len(X) * lam * np.eye(X.shape[1]), X.T @ Y)


def stated_ridge(B, X, Y, lam):
    return cp.sum_squares(Y - X @ B) / (2 * len(Y)) + lam / 2 * cp.sum_squares(B)


def median_squares(residuals):
    return np.median(residuals**2, axis=0)


subclass = Debiased(0.8)
without_history = LeavesOnly()
tuned_subclass = Tuned(Debiased(), {"share": [0.0, 1.0]}, folds=3)
formula = Formula(components, tune={"count": [1, 3], "shrinkage": [0.0, 0.2]})
anchored_formula = Formula(components, tune={"count": [1], "shrinkage": [0.5, 0.9]}, decay=0.95, anchor="shrink")
covariance_function = MinT(median_squares, decay=0.98)
scikit_covariance = MinT(LedoitWolf())
combination = Combination([BottomUp(), MinT(median_squares), IComb(folds=12), Debiased()], weights=[1, 2, 3, 4])
prototype = Prototype(stated_ridge, lam=2.0)

NAMES = [
    "subclass",
    "without_history",
    "tuned_subclass",
    "formula",
    "anchored_formula",
    "covariance_function",
    "scikit_covariance",
    "combination",
]

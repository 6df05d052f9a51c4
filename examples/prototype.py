"""Two new reconcilers, and what the checker finds out about them.

They also work on the command line: --method examples/prototype.py:coherent_huber
"""

import cvxpy as cp
import numpy as np

from recon_opt import Hierarchy, Prototype
from recon_opt.proofs_check import check_reconciler


def huber(B, X, Y, lam):
    """A robust loss for each entry. It treats the series apart, so the forecasts need not add up."""
    return cp.sum(cp.huber(Y - X @ B, 1.0)) / (2 * len(Y)) + lam / 2 * cp.sum_squares(B), []


def coherent_huber(B, X, Y, lam, S_perp):
    return huber(B, X, Y, lam)[0], [B @ S_perp == 0]


def nuclear(B, X, Y, lam):
    """Few common factors. The penalty ignores rotations of B, so coherence comes free."""
    return cp.sum_squares(Y - X @ B) / (2 * len(Y)) + lam * cp.normNuc(B), []


if __name__ == "__main__":
    for statement in (huber, coherent_huber, nuclear):
        print(f"{statement.__name__}\n{check_reconciler(Prototype(statement, lam=0.5), examples=8)}\n")

    hierarchy, random = Hierarchy.from_constraints([[1, -1, -1]]), np.random.default_rng(0)
    actual = hierarchy.aggregate(random.normal(100, 3, (40, 2)))
    fitted = actual + 3 * random.standard_t(2, actual.shape)
    model = Prototype(coherent_huber, folds=5, n_jobs=1).fit(hierarchy, actual, fitted)
    print(f"Tuned to lam = {model.lam_:.3g}; (205, 99, 101) becomes {model.reconcile([205, 99, 101]).round(1)}")

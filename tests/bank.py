"""The problems that every backend must solve."""

import numpy as np
from support import TREE, TREE_S

from recon_opt import Hierarchy
from recon_opt.solvers import Covariance

SCALES = (1e-8, 1.0, 1e8)


def regressions():
    """Name: (X, Y)."""
    random = np.random.default_rng(1)

    def draw(T, k, mean=0.0):
        bottom = random.normal(mean, 1, (T, 4))
        return bottom @ random.normal(size=(4, k)) + random.normal(size=(T, k)), bottom @ TREE_S.T

    X, Y = draw(25, 6)
    wide_X, wide_Y = draw(8, 20)
    return {
        "tall": (X, Y),
        "k > T": (wide_X, wide_Y),
        "k > T, one response": (wide_X, wide_Y[:, :1]),
        "one regressor": (X[:, :1], Y),
        "large mean": draw(25, 6, mean=30),
        "duplicate columns": (X[:, [0, 1, 1, 2, 0, 1]], Y),
        "mirrored and summed columns": (np.c_[X, -X[:, 0], X[:, 1] + X[:, 2]], Y),
        "nearly equal columns": (np.c_[X, X[:, :2] + 1e-3 * random.normal(size=(25, 2))], Y),
        "constant and zero columns": (np.c_[X, np.full(25, 3.0), np.zeros(25)], Y),
        "columns from 1e-8 to 1e8": (X * np.geomspace(1e-8, 1e8, 6), Y),
        "responses from 1e-8 to 1e8": (X, Y * np.geomspace(1e-8, 1e8, 7)),
        "constant and zero responses": (X, np.c_[Y, np.ones(25), np.zeros(25)]),
    }


def covariances():
    """Name: (hierarchy, W)."""
    random = np.random.default_rng(2)

    def sample(E, weight=0.0):
        return Covariance((E**2).mean(axis=0), weight, E * np.sqrt((1 - weight) / len(E)))

    E = random.normal(size=(30, 7)) + random.normal(size=(30, 1))
    only_child = Hierarchy.from_summing_matrix([[1, 1, 1], [1, 1, 0], [0, 0, 1], *np.eye(3)])
    signed = Hierarchy.from_constraints(random.integers(-2, 3, (3, 7)))
    shuffled = Hierarchy.from_summing_matrix(TREE_S[[3, 0, 5, 2, 6, 1, 4]])
    return {
        "identity": (TREE, Covariance.diagonal(np.ones(7))),
        "variances from 1e-4 to 1e4": (TREE, Covariance.diagonal(np.geomspace(1e4, 1e-4, 7))),
        "sample": (TREE, sample(E)),
        "shrunk": (shuffled, sample(E[:5], 0.3)),
        "barely shrunk": (TREE, sample(E, 1e-7)),
        "signed constraints": (signed, sample(E, 0.5)),
        "singular: few periods": (TREE, sample(E[:4])),
        "singular: duplicate series": (only_child, sample(E[:, [0, 1, 2, 3, 4, 2]])),
        "singular: perfect leaf": (TREE, sample(E * [1, 1, 1, 1, 0, 1, 1], 0.2)),
        "singular: perfect total": (TREE, sample(E * [0, 1, 1, 1, 1, 1, 1], 0.2)),
        "singular: perfect branch": (TREE, sample(E * [1, 1, 0, 1, 1, 0, 0], 0.2)),
    }

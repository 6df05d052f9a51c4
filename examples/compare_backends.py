"""Add a backend of your own, and compare it with the others on one ridge problem."""

import numpy as np

from recon_opt import Hierarchy, IComb, compare_backends, register_backend


def normal_equations(problem):
    X, Y = problem.weighted
    return np.linalg.solve(X.T @ X + len(X) * problem.lam * np.diag(problem.w), X.T @ Y)


register_backend("normal_equations", normal_equations, accepts=lambda problem: problem.description == "ridge")

hierarchy, random = Hierarchy.from_constraints([[1, -1, -1, -1]]), np.random.default_rng(0)
actual = hierarchy.aggregate(random.normal(100, 10, (60, 3)))
fitted = actual + random.normal(0, 5, actual.shape)
print(compare_backends(IComb(penalty="ridge"), hierarchy, actual, fitted).drop(columns="error").to_string())

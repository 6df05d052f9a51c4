"""Solve IComb's cvxpy statement at several λ, beside the fast backend, and check that B̂ is coherent."""

import numpy as np

from recon_opt import Hierarchy, IComb
from recon_opt.proofs_check import coherence_residual

hierarchy = Hierarchy.from_constraints([[1, -1, -1, -1]], names=["Total", "A", "B", "C"])
random = np.random.default_rng(0)
actual = hierarchy.aggregate(random.normal(100, 10, (60, 3)))
fitted = actual + random.normal(0, 5, actual.shape)

model = IComb(penalty="lasso", lam=1.0)
statement = model.problem(hierarchy, actual, fitted).to_cvxpy()
for point in model.path(hierarchy, actual, fitted, lams=[100, 10, 1]):
    statement.param_dict["lam"].value = point.lam
    statement.solve(solver="ECOS")
    fast, residual = point.report.objective, coherence_residual(hierarchy, point.coef)
    print(f"lam {point.lam:3.0f}: ECOS {statement.value:.4f}, Newton {fast:.4f}, residual {residual:.0e}")

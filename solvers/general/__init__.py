"""cvxpy's solvers, SCIP and registered backends, and the units that they need."""

"""Solve any statement with a cone solver, and prove a lower bound on its optimum.

`canonical` has cvxpy turn the statement into a `ConeProgram`. `balancing` puts that in units near one, `solvers` solves
it, and `bound` corrects the solver's dual values until they are a proof.
"""

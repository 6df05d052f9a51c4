"""Compare solvers, and score reconcilers out of sample."""

"""The steps between a cvxpy statement and a solver. Each is checked at random points before it is trusted."""

"""Read a cvxpy statement as a `Model`: atoms of matrix products, with a variable for each atom within another."""

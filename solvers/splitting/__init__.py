"""Operator splitting on matrices, for any statement that is a sum of known atoms.

`matching` reads a cvxpy statement as terms f(LZR + C) in one matrix Z. `admm` minimises their sum, and `certificate`
proves how near it came.
"""

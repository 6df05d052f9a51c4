"""Operator splitting on matrices, for a convex statement in cvxpy.

`reading` turns the statement into `terms`: `atoms` of `images`, which are sums of products LZR. `admm` minimises their
sum by the steps of `iteration`, and `certificate` proves how near it came.
"""

"""Convex functions f of a matrix U, each with its proximal map, and where it is simple, its conjugate f*.

Y is a dual point, shaped like U. The proximal map of V is the U that minimises step · f(U) + ½‖U − V‖²_F.
"""

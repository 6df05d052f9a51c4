"""The two convex sparse-G problems."""

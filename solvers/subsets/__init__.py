"""Searches over subsets of regressors or of series."""

"""Least squares and ridge in closed form, and weights for every regression backend."""

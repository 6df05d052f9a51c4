"""Intervals and sample paths about coherent forecasts."""

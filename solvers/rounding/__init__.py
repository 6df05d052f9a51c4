"""Whole numbers that add up, near given coherent values."""

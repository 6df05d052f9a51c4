"""Preparing the data, and the maps that a fit leaves behind."""

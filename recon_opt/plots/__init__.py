"""Plots. Each returns a matplotlib `Figure`, which needs no screen: call its `savefig`, or show it in a notebook."""

from .explanations import waterfall
from .figures import save
from .fits import coefficient_path, validation_curve, weights
from .results import changes, prial, ranks, series_kept
from .series import forecasts

__all__ = [
    "changes",
    "coefficient_path",
    "forecasts",
    "prial",
    "ranks",
    "save",
    "series_kept",
    "validation_curve",
    "waterfall",
    "weights",
]

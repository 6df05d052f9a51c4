"""The one route from labelled data to a fitted model, for `reconcile` and `backtest` alike."""

from .lifetimes import for_model, job_of

__all__ = ["for_model", "job_of"]  # for the command

"""Each reconciler's optimisation problem, stated once."""

from .min_trace import Covariance, MinTrace
from .regression import PenalizedRegression

Problem = MinTrace | PenalizedRegression

__all__ = ["Covariance", "MinTrace", "PenalizedRegression", "Problem"]

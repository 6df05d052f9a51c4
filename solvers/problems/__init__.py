"""Each reconciler's optimisation problem, stated once."""

from .base import PathProblem, Problem
from .bottom_regression import EmpiricalLasso, EntrywiseLasso
from .min_trace import Covariance, MinTrace
from .nearest import NearestFeasible
from .regression import LeastSquares, PenalizedRegression, SubsetRegression
from .selection import Benchmark, Parsimonious, SelectionLasso, SelectionSubset
from .stated import StatedRegression

__all__ = [
    "Benchmark",
    "Covariance",
    "EmpiricalLasso",
    "EntrywiseLasso",
    "LeastSquares",
    "MinTrace",
    "NearestFeasible",
    "Parsimonious",
    "PathProblem",
    "PenalizedRegression",
    "Problem",
    "SelectionLasso",
    "SelectionSubset",
    "StatedRegression",
    "SubsetRegression",
]

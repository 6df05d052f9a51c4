"""Each reconciler's optimisation problem, stated once."""

from .base import PathProblem, Problem
from .benchmark import Benchmark
from .bottom_regression import EmpiricalLasso, EntrywiseLasso
from .covariance import Covariance
from .least_squares import LeastSquares, PenalizedRegression, SubsetRegression
from .min_trace import MinTrace
from .nearest import NearestFeasible
from .selection import Parsimonious, SelectionLasso, SelectionSubset
from .users import StatedRegression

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

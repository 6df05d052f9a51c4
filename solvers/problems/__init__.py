"""Each reconciler's optimisation problem, stated once."""

from .base import PathProblem, Problem
from .benchmark import Benchmark
from .covariance import Covariance
from .empirical_lasso import EmpiricalLasso
from .entrywise_lasso import EntrywiseLasso
from .least_squares import LeastSquares
from .min_trace import MinTrace
from .nearest import NearestFeasible
from .parsimonious import Parsimonious
from .penalized_regression import PenalizedRegression
from .selection_lasso import SelectionLasso
from .selection_subset import SelectionSubset
from .stated import StatedRegression
from .subset_regression import SubsetRegression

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

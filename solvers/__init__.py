"""The mathematics: arrays in, a certified solution out. No labels, and no imports from the rest."""

from .numerics.maps import product_of
from .problems import Covariance, MinTrace, PenalizedRegression
from .registry import backends_for, register_backend
from .solution import Report, Solution
from .solve import solve, solve_path
from .splitting.atoms.users import register_prox

__all__ = [
    "Covariance",
    "MinTrace",
    "PenalizedRegression",
    "Report",
    "Solution",
    "backends_for",
    "product_of",
    "register_backend",
    "register_prox",
    "solve",
    "solve_path",
]

"""Reconcile hierarchical forecasts by convex optimisation, with fast certified solvers."""

from .errors import ReconError, ReconWarning
from .hierarchy import Hierarchy
from .reconcilers.icomb import IComb
from .reconcilers.mint import MinT
from .reconcilers.single_level import BottomUp, MiddleOut, TopDown

__version__ = "0.1.0"

__all__ = ["BottomUp", "Hierarchy", "IComb", "MiddleOut", "MinT", "ReconError", "ReconWarning", "TopDown"]

"""Reconcile hierarchical forecasts by convex optimisation, with fast certified solvers."""

from .adapter import ReconOpt
from .data.base_forecasts import forecast_base
from .errors import ReconError, ReconWarning
from .evaluation.backtest import backtest
from .evaluation.comparison import compare_backends
from .fitting.storage import load
from .hierarchy import Hierarchy
from .reconcilers.auto import Auto
from .reconcilers.erm import ERM
from .reconcilers.icomb import IComb
from .reconcilers.mint import MinT
from .reconcilers.mint_regression import MinTRegression
from .reconcilers.prototype import Prototype
from .reconcilers.single_level import BottomUp, MiddleOut, TopDown
from .reconcilers.sparse_g import SparseG
from .solvers import register_backend
from .tables.jobs import reconcile_table
from .tables.writing import write_table

__version__ = "0.1.0"

__all__ = [
    "ERM",
    "Auto",
    "BottomUp",
    "Hierarchy",
    "IComb",
    "MiddleOut",
    "MinT",
    "MinTRegression",
    "Prototype",
    "ReconError",
    "ReconOpt",
    "ReconWarning",
    "SparseG",
    "TopDown",
    "backtest",
    "compare_backends",
    "forecast_base",
    "load",
    "reconcile_table",
    "register_backend",
    "write_table",
]

"""Reconcile hierarchical forecasts by convex optimisation, with fast certified solvers.

The examples in the docstrings share a small problem. `hierarchy` is Total = A + B. `actual` and `fitted` are arrays of
60 periods × 3 series, and `base` holds the base forecasts of 2 more periods:

>>> hierarchy = Hierarchy.from_summing_matrix([[1, 1], [1, 0], [0, 1]], ["Total", "A", "B"])
>>> random = np.random.default_rng(0)
>>> values = hierarchy.aggregate(random.normal(10, 3, (62, 2)))
>>> forecasts = values + random.normal(0, 1, values.shape)
>>> actual, fitted, base = values[:60], forecasts[:60], forecasts[60:]
"""

from . import datasets
from .adapter import ReconOpt
from .counts.conditioning import condition
from .data.history import History
from .errors import ReconError, ReconWarning
from .evaluation.backtest import backtest
from .evaluation.benchmark import benchmark
from .evaluation.comparison import compare_backends
from .evaluation.result import Backtest
from .evaluation.table_scores import score_table
from .evaluation.verdict import BenchmarkResult
from .fitting.fitted_map import FittedMap
from .hierarchy import Hierarchy
from .reconcilers.auto import Auto
from .reconcilers.base.loaded import load
from .reconcilers.base.reconciler import Reconciler
from .reconcilers.combination import Combination
from .reconcilers.conditioning import Conditioning
from .reconcilers.erm import ERM
from .reconcilers.formula import Formula
from .reconcilers.icomb import IComb
from .reconcilers.level_conditional import LevelConditional
from .reconcilers.mint import MinT
from .reconcilers.mint_regression import MinTRegression
from .reconcilers.prototype import Prototype
from .reconcilers.reduced_rank import ReducedRank
from .reconcilers.scaled_ridge import ScaledRidge
from .reconcilers.single_level import BottomUp, MiddleOut, TopDown
from .reconcilers.sparse_g import SparseG
from .reconcilers.tuned import Tuned
from .solvers import register_backend, register_prox
from .tables import reconcile_table, write_table
from .uncertainty.intervals import Intervals
from .version import __version__ as __version__
from .workflow.base_forecasts import forecast_base

__all__ = [
    "ERM",
    "Auto",
    "Backtest",
    "BenchmarkResult",
    "BottomUp",
    "Combination",
    "Conditioning",
    "FittedMap",
    "Formula",
    "Hierarchy",
    "History",
    "IComb",
    "Intervals",
    "LevelConditional",
    "MiddleOut",
    "MinT",
    "MinTRegression",
    "Prototype",
    "ReconError",
    "ReconOpt",
    "ReconWarning",
    "Reconciler",
    "ReducedRank",
    "ScaledRidge",
    "SparseG",
    "TopDown",
    "Tuned",
    "backtest",
    "benchmark",
    "compare_backends",
    "condition",
    "datasets",
    "forecast_base",
    "load",
    "reconcile_table",
    "register_backend",
    "register_prox",
    "score_table",
    "write_table",
]

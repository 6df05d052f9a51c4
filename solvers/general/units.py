"""Each problem's natural units, from which numerics/scaling.py restates it for a general solver."""

import numpy as np

from ..numerics.maps import Array
from ..problems import MinTrace, NearestFeasible, Parsimonious, PenalizedRegression, StatedRegression, SubsetRegression
from ..problems.base import Units, natural_units
from ..problems.benchmark import Selection
from ..problems.bottom_regression import BottomRegression
from ..problems.extension import Extension

_SCIP_OBJECTIVE = 100.0  # SCIP's tolerances are absolute, so its objective starts well above one


def _coefficient_units(X: Array, Y: Array, l1: Array | float, l2: Array | float) -> Array:
    """For each regressor, the coefficient that costs about as much as the loss at zero, in fit or in penalty."""
    T = len(X)
    size = float(np.linalg.norm(Y)) or 1.0
    cost = np.sqrt(np.sum(X**2, axis=0) + T * l2) + T * l1 / size
    return size / np.where(cost > 0, cost, 1.0)


@natural_units.register
def _penalized_regression(problem: PenalizedRegression) -> Units:
    weights = problem.lam * problem.w
    rows = _coefficient_units(*problem.weighted, problem.l1_ratio * weights, (1 - problem.l1_ratio) * weights)
    return Units({"B": rows[:, None]}, problem.objective_scale() or 1.0)


@natural_units.register
def _subset_regression(problem: SubsetRegression) -> Units:
    rows = _coefficient_units(*problem.weighted, 0.0, problem.ridge) / np.sqrt(_SCIP_OBJECTIVE)
    return Units({"B": rows[:, None]}, (problem.objective_scale() or 1.0) / _SCIP_OBJECTIVE)


@natural_units.register
def _stated_regression(problem: StatedRegression) -> Units:
    rows = _coefficient_units(*problem.weighted, 0.0, 0.0)
    scale = problem.objective_scale() or 1.0
    variables = {"B": rows[:, None]} if problem.variable == "B" else {"G": rows}
    return Units(variables | ({"c": np.sqrt(scale)} if problem.has_intercept else {}), scale)


@natural_units.register
def _extension(problem: Extension) -> Units:
    return natural_units(problem.base)


@natural_units.register
def _bottom_regression(problem: BottomRegression) -> Units:
    return Units({"G": _coefficient_units(problem.X, problem.Y, problem.lam, 0.0)}, problem.objective_scale() or 1.0)


@natural_units.register
def _min_trace(problem: MinTrace) -> Units:
    spread = problem.W.units()
    return Units({"G": spread[problem.bottom, None] / spread}, float(spread @ spread))


@natural_units.register
def _selection(problem: Selection) -> Units:
    at_mint = max(problem.objective(problem.benchmark.G), problem.smallest_objective())
    return Units({}, at_mint / _SCIP_OBJECTIVE if problem.kind == "integer" else at_mint)


@natural_units.register
def _parsimonious(problem: Parsimonious) -> Units:
    objective = _selection(problem).objective
    residual = float(np.sqrt(objective * np.diag(problem.benchmark.W).mean()))
    return Units({"shift": residual, "mu": objective / residual}, objective)


@natural_units.register
def _nearest_feasible(problem: NearestFeasible) -> Units:
    # A forecast moves by about its violation, though a very small one may be rounding.
    sizes = np.abs(problem.targets).max(axis=1)
    moves = np.maximum(problem.violation(), 1e-3 * sizes)
    moves[moves == 0] = 1.0
    whitened = moves / np.median(problem.W.units())
    # y must be resolved both at its own size and at that of its move.
    between = np.sqrt(np.maximum(sizes, moves) * moves)
    return Units({"y": between[:, None], "u": whitened[:, None]}, float(whitened @ whitened))

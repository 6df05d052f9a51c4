"""Claims about methods that need another history than a case's own: in cycles, on a tree, or by horizon."""

import numpy as np

from ..arrays import Array
from ..hierarchy import Hierarchy
from ..reconcilers.auto import Auto
from ..reconcilers.mint import MinT
from ..reconcilers.single_level import MiddleOut, TopDown
from . import formulas
from .case import Case
from .covariance_formulas import covariance
from .numerical import relative
from .penalised_trials import base_forecasts

_CYCLE = np.array([[1.0, 1.0], [1.0, 0.0], [0.0, 1.0]])
# The total; groups of two and of three; and their five series.
_TREE = np.vstack([np.ones(5), [1, 1, 0, 0, 0], [0, 0, 1, 1, 1], np.eye(5)])
_SHORT = 9  # periods


def across_time(case: Case, name: str) -> float | None:
    """MinT with that covariance, on cycles of two periods."""
    S = np.kron(case.hierarchy.S.toarray(), _CYCLE)
    if not S.any(axis=1).all():
        return None  # a series that is pinned to zero has no structural variance
    hierarchy = Hierarchy.from_summing_matrix(case.hierarchy.S).across_time(2)
    Y = _in_cycles(case.Y)
    X = _in_cycles(case.X)
    X = X + X.std(axis=0) * case.random().normal(0, 0.3, X.shape)  # or each cycle's sum would be coherent
    G = formulas.mint(S, covariance(name, S, Y - X))
    return relative(MinT(name).fit(hierarchy, Y, X).reconcile(X), X @ G.T @ S.T)


def _in_cycles(values: Array) -> Array:
    cycles = values[: len(values) // 2 * 2].reshape(-1, 2, values.shape[1])
    return np.einsum("op,tpi->tio", _CYCLE, cycles).reshape(len(cycles), -1)


def forecast_proportions(case: Case, name: str) -> float:
    base = np.abs(case.Y).max() * case.random().uniform(0.1, 1, len(_TREE))
    groups = base[1:3]
    if name == "top_down":
        groups = base[0] * groups / groups.sum()
    parts = [group * each / each.sum() for group, each in zip(groups, np.split(base[3:], [2]), strict=True)]
    model = TopDown("forecast_proportions") if name == "top_down" else MiddleOut(1, "forecast_proportions")
    found = model.fit(Hierarchy.from_summing_matrix(_TREE)).reconcile(base)
    return relative(found, _TREE @ np.concatenate(parts))


def auto(case: Case, name: str) -> float:
    """With less than a full history of fitted values, or with more."""
    S = case.hierarchy.S.toarray()
    Y = case.Y
    X = case.X
    base = base_forecasts(case)[:2]
    if name == "no_fitted":
        model = Auto().fit(case.hierarchy, Y)
        expected = base @ (S @ np.linalg.pinv(S))
    elif name == "short":
        model = Auto().fit(case.hierarchy, Y[:_SHORT], X[:_SHORT])
        expected = base @ formulas.robust_mint(S, Y[:_SHORT], X[:_SHORT])
    else:
        two_ahead = X + (Y - X).std(axis=0) * case.random().normal(size=X.shape)
        model = Auto().fit(case.hierarchy, Y, X, multi_step={1: X, 2: two_ahead})
        expected = np.array([base[0] @ formulas.auto(S, Y, X), base[1] @ formulas.later_auto(S, Y, X, two_ahead)])
    return relative(model.reconcile(base), expected)

"""Level-conditional reconciliation."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..covariance.estimation import CovarianceOption, estimate_covariance, needs_residuals
from ..data.history import History
from ..errors import require_choice
from ..fitting.fitted_map import FittedMap
from ..hierarchy.levels import Level, disjoint_groups, series_of_level
from ..solvers import product_of
from ..solvers.problems.covariance import diagonal_of
from .base.reconciler import Reconciler

_LEAST_VARIANCE = 1e-12  # of the least positive one, so that series that are all perfect share a gap equally
_CONSTRAINTS = {"exogenous": 0.0, "endogenous": 1.0}  # the factor on the variances of the level's own series


@dataclass(eq=False, repr=False)
class LevelConditional(Reconciler):
    """Revise the bottom forecasts to agree with one level, or take the mean of that over all levels.

    The difference between a series of the level and the sum of its bottom series is shared among them by
    their variances. So SGS = S. The mean over all levels, the bottom included, is the "combined conditional coherent"
    forecast. Its m × m map is kept as sparse factors.

    Parameters
    ----------
    level : str, int or list of str, optional
        As in `MiddleOut`. By default, every level. One whose series overlap is split into groups that do not.
    covariance
        As in `MinT`. Only its diagonal is used.
    constraints : {"exogenous", "endogenous"}
        Whether the level's forecasts are kept as they are, or take their own share of the difference.

    References
    ----------
    Hollyman, Petropoulos and Tipping (2021), "Understanding forecast reconciliation".

    Di Fonzo and Girolimetto (2024), "Forecast combination-based forecast reconciliation: Insights and extensions".

    Examples
    --------
    >>> LevelConditional(level=0, covariance=[1, 1, 2]).fit(hierarchy).reconcile([12, 4, 5])
    array([12.,  5.,  7.])
    """

    level: Level | None = None
    covariance: CovarianceOption = "wls_var"
    constraints: str = "exogenous"

    @property
    def learns(self) -> bool:
        return needs_residuals(self.covariance)

    def learn(self, history: History) -> FittedMap:
        require_choice("constraints", self.constraints, _CONSTRAINTS)
        hierarchy = history.hierarchy
        levels = hierarchy.levels if self.level is None else [self.level]
        groups = [group for level in levels for group in disjoint_groups(hierarchy, series_of_level(hierarchy, level))]
        series = np.setdiff1d(np.concatenate(groups), hierarchy.bottom)  # a bottom series has no gap
        counts = np.bincount(np.concatenate(groups))[series]

        W, periods_used = estimate_covariance(self.covariance, history)
        variances = diagonal_of(W)
        variances = np.where(variances > 0, variances, _LEAST_VARIANCE * W.units().min() ** 2)
        parts = hierarchy.S[series] * variances[hierarchy.bottom]
        totals = (parts * hierarchy.S[series]).sum(axis=1) + _CONSTRAINTS[self.constraints] * variances[series]
        shares = sparse.diags_array(counts / len(groups) / np.where(totals > 0, totals, 1.0)) @ parts

        identity = sparse.eye_array(hierarchy.n_series, format="csc")
        bottom = identity[:, hierarchy.bottom]
        gaps = identity[:, series] - bottom @ hierarchy.S[series].T
        revision = sparse.vstack([sparse.eye_array(hierarchy.n_bottom), shares])
        B = product_of(sparse.hstack([bottom, gaps]), revision, hierarchy.S.T)
        return FittedMap(B, hierarchy.names, periods_used=periods_used)

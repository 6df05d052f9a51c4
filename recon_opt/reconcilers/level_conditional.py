"""Level-conditional reconciliation."""

from dataclasses import KW_ONLY, dataclass, replace

import numpy as np
from scipy import sparse

from ..arrays import Indices
from ..covariance.estimation import CovarianceOption, estimate_covariance, needs_residuals
from ..data.history import History
from ..errors import OptionError, require_choice
from ..fitting.fitted_map import FittedMap, combined
from ..hierarchy import Hierarchy
from ..hierarchy.levels import Level, disjoint_groups, series_of_level
from ..options import require_flag
from ..solvers import Covariance, MinTrace, product_of, solve
from ..solvers.numerics.maps import LinearMap, Product, Sparse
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
        As in `MinT`. Without `correlations`, only its diagonal is used.
    constraints : {"exogenous", "endogenous"}
        Whether the level's forecasts are kept as they are, or take their own share of the difference.
    correlations : bool
        Use all of W, as FoReco does: each level's revision is then MinT on that level and the bottom series. It needs
        a `covariance` that has correlations, such as "shrink".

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
    _: KW_ONLY
    correlations: bool = False

    @property
    def learns(self) -> bool:
        return needs_residuals(self.covariance)

    def learn(self, history: History) -> FittedMap:
        require_choice("constraints", self.constraints, _CONSTRAINTS)
        hierarchy = history.hierarchy
        levels = hierarchy.levels if self.level is None else [self.level]
        groups = [group for level in levels for group in disjoint_groups(hierarchy, series_of_level(hierarchy, level))]
        W, periods_used = estimate_covariance(self.covariance, history)
        own_share = _CONSTRAINTS[self.constraints]
        if not require_flag("correlations", self.correlations):
            return FittedMap(_by_variances(hierarchy, groups, W, own_share), hierarchy.names, periods_used=periods_used)
        if isinstance(self.covariance, str) and self.covariance.startswith(("ols", "wls")):
            raise OptionError(
                f'The covariance {self.covariance!r} has no correlations to use. Give `covariance="shrink"`.'
            )
        revisions = [_by_covariance(hierarchy, group, W if own_share else _given(W, group)) for group in groups]
        mean = combined(revisions, [1 / len(groups)] * len(groups))
        return replace(mean, periods_used=periods_used)


def _by_variances(hierarchy: Hierarchy, groups: list[Indices], W: Covariance, own_share: float) -> LinearMap:
    """The mean of all the groups' revisions, in closed form."""
    series = np.setdiff1d(np.concatenate(groups), hierarchy.bottom)  # a bottom series has no gap
    counts = np.bincount(np.concatenate(groups))[series]
    variances = diagonal_of(W)
    variances = np.where(variances > 0, variances, _LEAST_VARIANCE * W.units().min() ** 2)
    parts = hierarchy.S[series] * variances[hierarchy.bottom]
    totals = (parts * hierarchy.S[series]).sum(axis=1) + own_share * variances[series]
    shares = sparse.diags_array(counts / len(groups) / np.where(totals > 0, totals, 1.0)) @ parts

    identity = sparse.eye_array(hierarchy.n_series, format="csc")
    bottom = identity[:, hierarchy.bottom]
    gaps = identity[:, series] - bottom @ hierarchy.S[series].T
    revision = sparse.vstack([sparse.eye_array(hierarchy.n_bottom), shares])
    return product_of(sparse.hstack([bottom, gaps]), revision, hierarchy.S.T)


def _by_covariance(hierarchy: Hierarchy, group: Indices, W: Covariance) -> FittedMap:
    """MinT on the group and the bottom series, summed to all the series."""
    rows = np.concatenate([hierarchy.bottom, np.setdiff1d(group, hierarchy.bottom)])
    bottom = np.arange(hierarchy.n_bottom)
    solution = solve(MinTrace(hierarchy.S[rows], bottom, Covariance(W.variances[rows], W.weight, W.U[:, rows])))
    summed = Product(Sparse.selecting(bottom, len(rows)), product_of(hierarchy.S.T))
    linear = Product(Product(Sparse.selecting(rows, hierarchy.n_series), solution.map), summed)
    return FittedMap(linear, hierarchy.names, solution.report)


def _given(W: Covariance, known: Indices) -> Covariance:
    """The covariance of the errors, given that those of the `known` series are zero."""
    W = Covariance.from_parts(W.weight * W.variances, W.U)  # so that only a series without errors has no diagonal part
    standardised = W.U[:, known] / (np.sqrt(W.weight) * W.units()[known])
    directions, sizes, _ = np.linalg.svd(standardised, full_matrices=False)
    explained = 1 - 1 / np.sqrt(1 + sizes**2)
    U = W.U - (directions * explained) @ (directions.T @ W.U)
    is_unknown = ~np.isin(np.arange(len(W.variances)), known)
    return Covariance(W.variances * is_unknown, W.weight, U * is_unknown)

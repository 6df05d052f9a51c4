"""Reconciliation that selects series (Wang, Hyndman and Wickramasuriya, 2025)."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import as_table
from ..core.reconciler import Reconciler
from ..covariance.estimation import estimate_covariance
from ..data.history import History
from ..errors import DataError, listing, require_choice
from ..fitting.fitted_map import FittedMap
from ..hierarchy import Hierarchy
from ..options import require_count, require_hierarchy, require_tolerance, tuned_or_given
from ..seasons import season_of
from ..solvers import solve
from ..solvers.numerics.maps import Array
from ..solvers.numerics.memory import require_memory
from ..solvers.problems import Benchmark, EmpiricalLasso, Parsimonious, SelectionLasso, SelectionSubset
from ..solvers.registry import path_backend
from ..solvers.solution import DEFAULT_TOLERANCE
from ..solvers.solve import checked_lams, threads_for, warn_if_inaccurate
from ..tuning.grids import sparse_g_grid
from ..tuning.validation import Progress, Validation, score_path

METHODS = ("empirical_lasso", "subset", "lasso", "parsimonious")
_RIDGES = np.array([0, 0.01, 0.1, 1, 10, 100])
_TIE = 1e-9
_LEAST_EIGENVALUE = 1e-10  # of the correlation matrix


@dataclass(eq=False, repr=False)
class SparseG(Reconciler):
    """Forecast with ỹ = SGŷ, where whole columns G_j are zero: those series' forecasts are ignored.

    With L(G) = ½ (ŷ − SGŷ)'W⁻¹(ŷ − SGŷ) at the first row ŷ of `base`:

        "empirical_lasso"   ‖Y − ŶG'S'‖²_F / 2T + λ Σ w_j ‖G_j‖₂
        "subset"            L(G) + λ #{G_j ≠ 0} + ridge ‖G‖²_F      subject to GS = I
        "lasso"             L(G) + λ Σ w_j ‖G_j‖₂                   subject to GS = I
        "parsimonious"      L(G) + λ #{G_j ≠ 0}                     where G is MinT on the series kept

    1/w_j is the norm of column j of MinT's G; for the empirical lasso, of OLS's. The last three need `fit(base=...)`.

    Parameters
    ----------
    covariance : W, as in `MinT`, and positive definite. The empirical lasso has none.
    lam, ridge : a number, or "cv" to choose it by the squared error on the last `holdout` periods.
    holdout : by default the larger of the season and the horizon of `base`. Without a season it is a tenth of the
        history for the empirical lasso, and all of it for the others.
    season : periods in a cycle. By default it comes from the actuals' dates.
    grid : "relative", the values of λ to try, or "paper", whose values of `ridge` ignore the data's units.
    backend : "auto", "newton", "ecos" or "clarabel" for the lassos; "auto", "enumeration", "local_search" or "scip" for
        the others. `report_.status` is "local_optimum" if the search was not exhaustive.
    """

    method: str = "empirical_lasso"
    covariance: Any = "shrink"
    lam: float | str = "cv"
    ridge: float | str = "cv"
    backend: str = "auto"
    _: KW_ONLY
    holdout: int | None = None
    season: int | None = None
    grid: str | ArrayLike = "relative"
    tol: float = DEFAULT_TOLERANCE
    progress: Progress | None = None

    @property
    def ridge_(self) -> Any:
        """The ridge weight of a "subset" fit."""
        return self._each(lambda fitted_map: (fitted_map.chosen or {}).get("ridge"), list)

    def problem(self, hierarchy: Hierarchy, actual: Any = None, fitted: Any = None, *, base: Any = None) -> Any:
        """The problem that `fit` solves. Its `to_cvxpy()` gives the statement."""
        return self._tuned(History(require_hierarchy(hierarchy), actual, fitted, base))[0]

    def _fit(self, history: History) -> FittedMap:
        problem, validation, used = self._tuned(history)
        solution = solve(problem, self.backend, self.tol)
        chosen = {"ridge": problem.ridge} if self.method == "subset" else None
        fitted = FittedMap(solution.map, history.hierarchy.names, solution.report)
        return replace(fitted, lam=problem.lam, validation=validation, chosen=chosen, periods_used=used)

    def _tuned(self, history: History) -> tuple[Any, Validation | None, Any]:
        """The problem at the chosen weights, the curve that chose λ, and the periods used."""
        require_choice("method", self.method, METHODS)
        require_tolerance(self.tol)
        lam, empirical = tuned_or_given("lam", self.lam), self.method == "empirical_lasso"
        ridge = tuned_or_given("ridge", self.ridge) if self.method == "subset" else 0.0
        tuning = lam is None or ridge is None
        rows = history.rows(f"SparseG({self.method!r})", any_regressors=False) if tuning or empirical else None
        problem: Any
        if empirical and rows is not None:
            problem, used = _empirical_lasso(history.hierarchy, rows.X, rows.Y), rows.periods_used
        else:
            problem, used = self._selection(history, ridge or 0.0)
        if not tuning or rows is None:
            return problem.at(lam), None, used

        count = self._holdout(history, len(rows.X))
        X, Y, candidates = rows.X[-count:], rows.Y[-count:], [problem]
        if empirical:
            stop = len(rows.X) - count - history.lead + 1
            candidates = [replace(problem, X=rows.X[:stop], Y=rows.Y[:stop])]
        elif ridge is None:
            candidates = [replace(problem, ridge=value) for value in self._ridges(problem.benchmark)]
        lams = self._lams(problem) if lam is None else np.array([lam])
        best, validation = self._validate(candidates, lams, lambda solution: Y - solution.map.apply(X))
        return (problem if empirical else candidates[best]).at(lams[_first_least(validation.scores)]), validation, used

    def _validate(self, candidates: list[Any], lams: Array, errors: Callable[[Any], Array]) -> tuple[int, Validation]:
        curves: list[Validation] = []
        report = self.progress or (lambda done, total: None)
        for problem in candidates:
            report(len(curves), len(candidates))
            with threads_for(problem):
                solutions = path_backend(problem, self.backend).path(problem, lams, self.tol, 0.1 * self.tol)
                curves.append(score_path(lams, solutions, errors))
        report(len(curves), len(candidates))
        warn_if_inaccurate(np.array([curve.gaps for curve in curves]), self.tol, self.backend)
        best = _first_least(np.array([curve.scores.min() for curve in curves]))
        return best, curves[best]

    def _selection(self, history: History, ridge: float) -> tuple[Any, Any]:
        hierarchy = history.hierarchy
        if history.base is None:
            raise DataError(f"SparseG({self.method!r}) depends on the forecasts. Call fit(..., base=base).")
        _require_dense_memory(hierarchy)
        base = as_table(history.base, "base forecasts", hierarchy.names)
        y = base.values[base.time_order()[min(history.lead, len(base.values)) - 1]]
        W, used = estimate_covariance(self.covariance, history)
        unit = W.units()
        # A series without errors gets a tiny variance, as W must have an inverse.
        dense = W.dense() + np.diag((W.variances == 0) * 1e-8 * unit**2)
        spread = np.sqrt(np.diag(dense))
        values, vectors = np.linalg.eigh(dense / np.outer(spread, spread))
        if values[0] < _LEAST_EIGENVALUE:
            involved = np.flatnonzero(np.abs(vectors[:, 0]) > 0.3 * np.abs(vectors[:, 0]).max())
            raise DataError(
                f"SparseG needs W's inverse, but the errors of {listing(repr(hierarchy.names[i]) for i in involved)} "
                'are linearly dependent. Use covariance="shrink" or "wls_var".'
            )
        benchmark = Benchmark(hierarchy.S, dense, y)
        if self.method == "subset":
            return SelectionSubset(benchmark, 0.0, ridge), used
        return (SelectionLasso if self.method == "lasso" else Parsimonious)(benchmark), used

    def _lams(self, problem: Any) -> Array:
        if not isinstance(self.grid, str):
            return np.unique(checked_lams(self.grid))[::-1]
        require_choice("grid", self.grid, ("relative", "paper"))
        return sparse_g_grid(problem.benchmark.least_loss if problem.kind == "integer" else problem.largest_lam())

    def _ridges(self, benchmark: Benchmark) -> Array:
        """Where W has the right scale, 2L is about 1 for each constraint, and the two grids are alike."""
        m, n = benchmark.S.shape
        paper = isinstance(self.grid, str) and self.grid == "paper"
        return _RIDGES if paper else np.unique(_RIDGES * 2 * benchmark.least_loss / max(m - n, 1))

    def _holdout(self, history: History, T: int) -> int:
        empirical = self.method == "empirical_lasso"
        if self.holdout is not None:
            count = require_count("holdout", self.holdout)
        else:
            season = season_of(history.actuals.index) if self.season is None else require_count("season", self.season)
            horizon = 1 if history.base is None else len(np.atleast_2d(history.base))
            count = max(season, horizon) if season > 1 else max(T // 10, 1) if empirical else T
            count = min(count, T // 2 if empirical else T)
        if (needed := count + (1 + history.lead) * empirical) > T:
            raise DataError(
                f"The history is too short to choose λ: a holdout of {count} needs {needed} periods, and there are "
                f"{T}. Give more history, a shorter holdout, or a number for lam."
            )
        return count


def _empirical_lasso(hierarchy: Hierarchy, X: Array, Y: Array) -> EmpiricalLasso:
    _require_dense_memory(hierarchy)
    S = hierarchy.S
    ols = np.linalg.solve((S.T @ S).toarray(), S.T.toarray())
    return EmpiricalLasso(X, Y, S, hierarchy.bottom, w=1 / np.linalg.norm(ols, axis=0))


def _require_dense_memory(hierarchy: Hierarchy) -> None:
    m = hierarchy.n_series
    require_memory(
        100.0 * m * m, f"SparseG on {m:,} series", 'IComb(penalty="lasso") also selects series, in far less.'
    )


def _first_least(scores: Array) -> int:
    return int(np.argmax(scores <= scores.min() * (1 + _TIE)))

"""Reconciliation that selects series."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, Indices, as_table
from ..calendars import season_of
from ..covariance.estimation import CovarianceOption, estimate_covariance
from ..data.history import History, Rows
from ..errors import DataError, ShortHistoryError, listing, require_choice
from ..fitting.fitted_map import FittedMap
from ..hierarchy import Hierarchy
from ..options import is_word, require_count, require_tolerance, tuned_or_given
from ..parallel import Progress
from ..solvers import solve
from ..solvers.numerics.memory import require_memory
from ..solvers.numerics.threads import blas_threads_for
from ..solvers.problems import Benchmark, EmpiricalLasso, Parsimonious, PathProblem, SelectionLasso, SelectionSubset
from ..solvers.problems.benchmark import Selection
from ..solvers.problems.selection import adaptive_weights
from ..solvers.registry import path_backend
from ..solvers.solution import DEFAULT_TOLERANCE
from ..solvers.solve import checked_lams
from ..tuning.grids import sparse_g_grid
from ..tuning.search import search
from ..tuning.splits import Split, rolling_splits
from ..tuning.validation import Folds, Memory, Params, Validation
from .base.attributes import PerHorizon
from .base.extension import Data, Extendable, history_data

_LEAST_EIGENVALUE = 1e-10  # of the correlation matrix
_RIDGES = np.array([0, 0.01, 0.1, 1, 10, 100])
_TIE = 1e-9  # relative, between two scores


@dataclass(frozen=True)
class SelectionMethod:
    unbiased_problem: type[Selection] | None  # None for the regression, which has no constraint
    largest_lam: Callable[[Any], float]  # of its problem
    has_ridge: bool = False


SELECTION_METHODS = {
    "empirical_lasso": SelectionMethod(None, EmpiricalLasso.largest_lam),
    "subset": SelectionMethod(SelectionSubset, lambda problem: problem.benchmark.least_loss, has_ridge=True),
    "lasso": SelectionMethod(SelectionLasso, SelectionLasso.largest_lam),
    "parsimonious": SelectionMethod(Parsimonious, lambda problem: problem.benchmark.least_loss),
}


def empirical_lasso(hierarchy: Hierarchy, rows: Rows) -> EmpiricalLasso:
    _require_dense_memory(hierarchy)
    S = hierarchy.S
    ols = np.linalg.solve((S.T @ S).toarray(), S.T.toarray())
    return EmpiricalLasso(rows.X, rows.Y, S, hierarchy.bottom, w=adaptive_weights(ols))


def mint_benchmark(history: History, covariance: CovarianceOption, method: str) -> tuple[Benchmark, Indices | None]:
    """MinT at the base forecasts for the history's horizon, and the periods behind each variance."""
    hierarchy = history.hierarchy
    if history.base is None:
        raise DataError(f"{method} depends on the forecasts. Call fit(..., base=base).")
    _require_dense_memory(hierarchy)
    base = as_table(history.base, "base forecasts", hierarchy.names)
    step = min(history.lead, len(base.values)) - 1
    y = base.values[base.time_order()[step]]
    estimate, periods_used = estimate_covariance(covariance, history)
    # A series without errors gets a tiny variance, as W must have an inverse.
    W = estimate.dense() + np.diag((estimate.variances == 0) * 1e-8 * estimate.units() ** 2)
    spread = np.sqrt(np.diag(W))
    values, vectors = np.linalg.eigh(W / np.outer(spread, spread))
    if values[0] < _LEAST_EIGENVALUE:
        involved = np.flatnonzero(np.abs(vectors[:, 0]) > 0.3 * np.abs(vectors[:, 0]).max())
        raise ShortHistoryError(
            f"SparseG needs W's inverse, but the errors of {listing(repr(hierarchy.names[i]) for i in involved)} "
            'are linearly dependent. Use covariance="shrink" or "wls_var".'
        )
    return Benchmark(hierarchy.S, W, y), periods_used


def _require_dense_memory(hierarchy: Hierarchy) -> None:
    m = hierarchy.n_series
    alternative = 'IComb(penalty="lasso") also selects series, in far less memory.'
    require_memory(100.0 * m * m, f"SparseG on {m:,} series", alternative)


class _TunedProblem(NamedTuple):
    problem: PathProblem
    params: Params
    validation: Validation | None
    periods_used: Indices | None


@dataclass(eq=False, repr=False)
class SparseG(Extendable):
    """Forecast with ỹ = SGŷ, where whole columns G_j of the n × m matrix G are zero: those series are ignored.

    With L(G) = ½ (ŷ − SGŷ)'W⁻¹(ŷ − SGŷ) at the first row ŷ of `base`, it minimises one of

        "empirical_lasso"   ‖Y − ŶG'S'‖²_F / 2T + λ Σ w_j ‖G_j‖₂
        "subset"            L(G) + λ #{G_j ≠ 0} + ridge ‖G‖²_F      subject to GS = I
        "lasso"             L(G) + λ Σ w_j ‖G_j‖₂                   subject to GS = I
        "parsimonious"      L(G) + λ #{G_j ≠ 0}                     where G is MinT on the series kept

    1/w_j is the norm of column j of MinT's G; for the empirical lasso, of OLS's. The last three need `fit(base=...)`.

    Parameters
    ----------
    method : {"empirical_lasso", "subset", "lasso", "parsimonious"}
        Which of those problems to solve.
    covariance
        W, as in `MinT`, and positive definite. The empirical lasso has none.
    lam, ridge : float or "cv"
        "cv" chooses it by the squared error on the last `holdout` periods.
    backend : str
        "auto", "newton", "splitting", "ecos", "clarabel" or "scs" for the lassos; "auto", "enumeration",
        "local_search" or "scip" for the others. `report_.status` is "local_optimum" if the search was not exhaustive.
    holdout : int, optional
        By default the larger of the season and the horizon of `base`. Without a season it is a tenth of the history
        for the empirical lasso, and all of it for the others.
    season : int, optional
        Periods in a cycle. By default it comes from the actuals' dates.
    grid : {"relative", "paper"} or array_like
        The values of λ to try. Under "paper", the values of `ridge` ignore the data's units.
    tol, progress
        As in `IComb`.

    References
    ----------
    Wang, Hyndman and Wickramasuriya (2025), "Optimal forecast reconciliation with time series selection".

    Examples
    --------
    >>> model = SparseG("subset").fit(hierarchy, actual, fitted, base=base)
    >>> sorted(model.params_), np.allclose(model.G_ @ hierarchy.S, np.eye(2))
    (['lam', 'ridge'], True)
    """

    method: str = "empirical_lasso"
    covariance: CovarianceOption = "shrink"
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
    def ridge_(self) -> PerHorizon:
        """The ridge weight of a "subset" fit."""
        return self._each(lambda fitted_map: fitted_map.params.get("ridge"))

    def learn(self, history: History) -> FittedMap:
        problem, params, validation, periods_used = self._tuned_problem(history)
        solution = solve(problem, self.backend, self.tol)
        chosen = {"ridge": params["ridge"]} if self._method.has_ridge else None
        fitted_map = FittedMap(solution.map, history.hierarchy.names, solution.report, periods_used=periods_used)
        return replace(
            fitted_map, lam=problem.lam, params=params, validation=validation, chosen=chosen, solution=solution
        )

    @property
    def _method(self) -> SelectionMethod:
        require_choice("method", self.method, SELECTION_METHODS)
        return SELECTION_METHODS[self.method]

    def _tuned_problem(self, history: History) -> _TunedProblem:
        require_tolerance(self.tol)
        label = f"SparseG({self.method!r})"
        names = ("lam", "ridge") if self._method.has_ridge else ("lam",)
        params = {name: tuned_or_given(name, getattr(self, name)) for name in names}
        problem_type = self._method.unbiased_problem
        rows = history.rows(label) if None in params.values() or problem_type is None else None
        problem: PathProblem
        if problem_type is not None:
            mint, periods_used = mint_benchmark(history, self.covariance, label)
            problem = problem_type(mint)
        else:
            assert rows is not None
            problem = empirical_lasso(history.hierarchy, rows)
            periods_used = rows.periods_used
        data = history_data(history, None if problem_type is None else lambda: mint.W)
        if rows is None or None not in params.values():
            return _TunedProblem(self._extended(problem.changed(**params), data), params, None, periods_used)

        lams = self._lams(problem) if params["lam"] is None else np.array([params["lam"]])
        choices = {}
        if "ridge" in params:
            choices["ridge"] = self._ridges(mint) if params["ridge"] is None else [params["ridge"]]
        with blas_threads_for(problem.multiplications):
            best, validation = search(choices, lams, _first_of_ties, partial(self._folds, problem, history, data, rows))
        along_lam = validation and validation.along("lam", best)
        return _TunedProblem(self._extended(problem.changed(**best), data), best, along_lam, periods_used)

    def _problem_for(self, history: History) -> PathProblem:
        return self._tuned_problem(history).problem

    def _folds(self, problem: PathProblem, history: History, data: Data, rows: Rows) -> Folds:
        """Make the folds. As published, only the empirical lasso is fitted without the periods that score it."""
        test = rows.last(self._holdout(history, len(rows.X)))

        def fold(split: Split, params: Params, lams: Any, _: Memory) -> tuple[Array, Array]:
            if self._method.unbiased_problem is None:
                before = rows.periods < split.stop
                params = {"X": rows.X[before], "Y": rows.Y[before]}
            extended = self._extended(problem.changed(**params), data)
            predictions, gaps = path_backend(extended, self.backend).predict_path(extended, lams, test.X, self.tol)
            return np.mean((test.Y - predictions) ** 2, axis=2), gaps

        splits = rolling_splits(test.periods, history.lead, refits=1)
        return Folds(fold, splits, progress=self.progress, tol=self.tol, backend=self.backend)

    def _lams(self, problem: PathProblem) -> Array:
        if not isinstance(self.grid, str):
            return np.unique(checked_lams(self.grid))[::-1]
        require_choice("grid", self.grid, ("relative", "paper"))
        return sparse_g_grid(self._method.largest_lam(problem))

    def _ridges(self, mint: Benchmark) -> list[float]:
        """The ridge penalties to try, scaled by the loss L. Where W has the right scale, 2L is about 1 a constraint."""
        m, n = mint.S.shape
        unit = 1.0 if is_word(self.grid, "paper") else 2 * mint.least_loss / max(m - n, 1)
        return np.unique(_RIDGES * unit).tolist()

    def _holdout(self, history: History, T: int) -> int:
        is_held_out = self._method.unbiased_problem is None
        if self.holdout is not None:
            count = require_count("holdout", self.holdout)
        else:
            season = season_of(history.actuals.index) if self.season is None else require_count("season", self.season)
            horizon = 1 if history.base is None else len(np.atleast_2d(history.base))
            without_season = max(T // 10, 1) if is_held_out else T
            count = max(season, horizon) if season > 1 else without_season
            count = min(count, T // 2 if is_held_out else T)
        needed = count + 1 + history.lead if is_held_out else count
        if needed > T:
            raise ShortHistoryError(
                f"The history is too short to choose λ: a holdout of {count} needs {needed} periods, and there are "
                f"{T}. Give more history, a shorter holdout, or a number for lam."
            )
        return count


def _first_of_ties(validation: Validation) -> int:
    """Ties go to the smallest ridge, and then to the largest λ."""
    return int(np.argmax(validation.scores <= validation.scores.min() * (1 + _TIE)))

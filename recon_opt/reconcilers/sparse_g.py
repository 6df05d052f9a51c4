"""Reconciliation that selects series."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Values
from ..calendars import season_of
from ..core.extension import Data, Extendable, history_data
from ..core.reconciler import PerHorizon
from ..core.selection import SELECTION_METHODS, SelectionMethod, benchmark, empirical_lasso
from ..covariance.estimation import CovarianceOption
from ..data.history import History, Rows
from ..errors import DataError, require_choice
from ..fitting.fitted_map import FittedMap
from ..hierarchy import Hierarchy
from ..options import is_word, require_count, require_tolerance, tuned_or_given
from ..parallel import Progress
from ..solvers import solve
from ..solvers.numerics.maps import Array, Indices
from ..solvers.numerics.threads import blas_threads_for
from ..solvers.problems import Benchmark, PathProblem
from ..solvers.registry import path_backend
from ..solvers.solution import DEFAULT_TOLERANCE
from ..solvers.solve import checked_lams, warn_if_inaccurate
from ..tuning.grids import sparse_g_grid
from ..tuning.splits import Split, rolling_splits
from ..tuning.validation import Choices, Params, Validation, Workers, validate

_RIDGES = np.array([0, 0.01, 0.1, 1, 10, 100])
_TIE = 1e-9  # relative, between two scores


class _Stated(NamedTuple):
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
        "auto", "newton", "splitting", "ecos" or "clarabel" for the lassos; "auto", "enumeration", "local_search" or
        "scip" for the others. `report_.status` is "local_optimum" if the search was not exhaustive.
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

    def problem(
        self,
        hierarchy: Hierarchy,
        actual: Values | None = None,
        fitted: Values | None = None,
        *,
        base: Values | None = None,
    ) -> Any:
        """State the problem that `fit` solves, at the tuned values.

        Parameters
        ----------
        hierarchy, actual, fitted, base
            As in `fit`.

        Returns
        -------
        PathProblem
            Of the method's own type, in the n × m variable G. Its `to_cvxpy()` gives the statement.

        Examples
        --------
        >>> SparseG("lasso", "ols", lam=1.0).problem(hierarchy, base=base).description
        'the sparse-G lasso'
        """
        return self._stated(History(hierarchy, actual, fitted, base)).problem

    def learn(self, history: History) -> FittedMap:
        problem, params, validation, periods_used = self._stated(history)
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

    def _stated(self, history: History) -> _Stated:
        require_tolerance(self.tol)
        label = f"SparseG({self.method!r})"
        names = ("lam", "ridge") if self._method.has_ridge else ("lam",)
        params = {name: tuned_or_given(name, getattr(self, name)) for name in names}
        problem_type = self._method.unbiased_problem
        rows = history.rows(label) if None in params.values() or problem_type is None else None
        problem: PathProblem
        if problem_type is not None:
            mint, periods_used = benchmark(history, self.covariance, label)
            problem = problem_type(mint)
        else:
            assert rows is not None
            problem = empirical_lasso(history.hierarchy, rows)
            periods_used = rows.periods_used
        data = history_data(history, None if problem_type is None else lambda: mint.W)
        if rows is None or None not in params.values():
            return _Stated(self._extended(problem.changed(**params), data), params, None, periods_used)

        lams = self._lams(problem) if params["lam"] is None else np.array([params["lam"]])
        choices = {}
        if "ridge" in params:
            choices["ridge"] = self._ridges(mint) if params["ridge"] is None else [params["ridge"]]
        validation = self._validate(problem, history, data, rows, choices, lams)
        # Ties go to the smallest ridge, and then to the largest λ.
        best = validation.candidates[int(np.argmax(validation.scores <= validation.scores.min() * (1 + _TIE)))]
        return _Stated(self._extended(problem.changed(**best), data), best, validation.along("lam", best), periods_used)

    def _validate(
        self, problem: PathProblem, history: History, data: Data, rows: Rows, choices: Choices, lams: Array
    ) -> Validation:
        """As published, only the empirical lasso is fitted without the periods that score it."""
        test = rows.last(self._holdout(history, len(rows.X)))

        def fold(split: Split, params: Params) -> tuple[Array, Array]:
            if self._method.unbiased_problem is None:
                before = rows.periods < split.stop
                params = {"X": rows.X[before], "Y": rows.Y[before]}
            stated = self._extended(problem.changed(**params), data)
            predictions, gaps = path_backend(stated, self.backend).predict_path(stated, lams, test.X, self.tol)
            return np.mean((test.Y - predictions) ** 2, axis=2), gaps

        splits = rolling_splits(test.periods, history.lead, refits=1)
        with blas_threads_for(problem.multiplications):
            validation = validate(fold, splits, choices, lams, Workers(progress=self.progress))
        warn_if_inaccurate(validation.gaps, self.tol, self.backend)
        return validation

    def _lams(self, problem: PathProblem) -> Array:
        if not isinstance(self.grid, str):
            return np.unique(checked_lams(self.grid))[::-1]
        require_choice("grid", self.grid, ("relative", "paper"))
        return sparse_g_grid(self._method.largest_lam(problem))

    def _ridges(self, mint: Benchmark) -> list[float]:
        """Where W has the right scale, 2L is about 1 for each constraint, and the two grids are alike."""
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
            raise DataError(
                f"The history is too short to choose λ: a holdout of {count} needs {needed} periods, and there are "
                f"{T}. Give more history, a shorter holdout, or a number for lam."
            )
        return count

"""Information combination: regress the actuals on all the forecasts."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from ..errors import require_choice
from ..hierarchy import Hierarchy
from ..solvers import PenalizedRegression, Solution, solve, solve_path
from ..solvers.maps import Array
from ..solvers.solution import DEFAULT_TOLERANCE
from ..solvers.solve import checked_lams, path_backend, threads_for, warn_if_inaccurate
from ..tuning.grids import GRIDS
from ..tuning.validation import (
    RULES,
    Progress,
    Validation,
    choose_lam,
    count_workers,
    validate,
    validation_periods,
)
from .base import FittedMap, Reconciler, require_flag, require_hierarchy, require_number, require_tolerance
from .history import checked_history
from .preparation import STANDARDIZATIONS, Prepared, prepare

PENALTIES = (None, "ridge", "lasso", "elastic_net")
_COPIES_PER_FOLD = 8  # of the data, while a fold is prepared and factored


@dataclass(frozen=True, eq=False)
class PathPoint(FittedMap):
    """The fit at one λ: `lam`, `coef` (k × m, formed on first use), `intercept` and `report`."""

    lam: float = 0.0
    validation: Validation | None = None


@dataclass(frozen=True, eq=False)
class _Regression:
    """The checked history, and its problem as prepared on all periods."""

    X: Array
    Y: Array
    inputs: list[str]
    standardize: str
    intercept: bool
    prepared: Prepared
    problem: PenalizedRegression

    def point(self, lam: float, solution: Solution, validation: Validation | None = None) -> PathPoint:
        data = self.prepared
        linear = data.restore(solution.map)
        return PathPoint(linear, self.inputs, solution.report, data.x_centre, data.y_centre, lam, validation)


@dataclass(eq=False, repr=False)
class IComb(Reconciler):
    """Regress the actuals Y (T × m) on any forecasts X (T × k). On the centred and scaled data,

        min over B of  ‖Y − XB‖²_F / 2T + λ [ α Σ_j ‖B_j‖₂ + (1 − α)/2 ‖B‖²_F ]

    where B_j is row j. The forecasts are coherent because the actuals are; nothing imposes it.

    Parameters
    ----------
    penalty : "ridge" (α = 0), "lasso" (α = 1), "elastic_net" (α = `l1_ratio`), or None for least squares.
    lam : λ on glmnet's scale, or "cv" to choose it by rolling validation. Least squares ignores it.
    standardize : divide nothing ("none"), X ("x") or both X and Y ("xy") by their standard deviations.
    intercept : by default True with a penalty, and False without one, which is EMinTU.
    backend : "auto", "closed_form", "newton", "coordinate_descent", "osqp", "ecos" or "clarabel".
    l1_ratio : α, for the elastic net only.
    grid : "relative" (follows the data's units), "paper", or the values of λ to try.
    rule : "min" takes the lowest validation error; "1se" the largest λ within one standard error of it.
    folds : how many final periods to validate on. By default a third of them, and at most 40.
    tol : the duality gap to reach, as a share of the objective. A miss gives a `ConvergenceWarning`.
    n_jobs : folds to run at once; -1 uses all cores.
    progress : called with (folds done, folds in all) during validation.

    Examples
    --------
    >>> h = Hierarchy.from_summing_matrix([[1, 1], [1, 0], [0, 1]])
    >>> rng = np.random.default_rng(0)
    >>> actual = h.aggregate(rng.normal(10, 3, (60, 2)))
    >>> fitted = actual + rng.normal(0, 1, actual.shape)
    >>> forecasts = IComb(penalty="ridge", lam=0.5).fit(h, actual, fitted).reconcile([21, 9, 10])
    >>> h.incoherence(forecasts) < 1e-12
    True
    """

    penalty: str | None = "ridge"
    lam: float | str = "cv"
    standardize: str = "none"
    intercept: bool | None = None
    backend: str = "auto"
    _: KW_ONLY
    l1_ratio: float = 0.5
    grid: str | ArrayLike = "relative"
    rule: str = "min"
    folds: int | None = None
    tol: float = DEFAULT_TOLERANCE
    n_jobs: int = -1
    progress: Progress | None = None

    @property
    def lam_(self) -> float:
        """The λ of the fit; 0 for least squares."""
        return cast(PathPoint, self._fitted[1]).lam

    @property
    def validation_(self) -> Validation | None:
        """The validation curve, if λ was chosen by it."""
        return cast(PathPoint, self._fitted[1]).validation

    def path(self, hierarchy: Hierarchy, actual: Any, fitted: Any, lams: ArrayLike | None = None) -> list[PathPoint]:
        """The fit at each of `lams`, in their order; by default, along `grid`. The model is left as it was."""
        regression = self._regression(hierarchy, actual, fitted)
        if self.penalty is None:
            return [regression.point(0.0, solve(regression.problem, self.backend, self.tol))]
        values = self._grid(regression) if lams is None else checked_lams(lams)
        solutions = solve_path(regression.problem, values, self.backend, self.tol)
        return [regression.point(lam, solution) for lam, solution in zip(values.tolist(), solutions, strict=True)]

    def problem(self, hierarchy: Hierarchy, actual: Any, fitted: Any) -> PenalizedRegression:
        """The problem that `fit` solves, on the prepared data. Its `to_cvxpy()` gives the statement."""
        regression = self._regression(hierarchy, actual, fitted)
        return regression.problem.at(self._choose_lam(regression)[0])

    def _fit(self, hierarchy: Hierarchy, actual: Any, fitted: Any) -> PathPoint:
        regression = self._regression(hierarchy, actual, fitted)
        lam, validation = self._choose_lam(regression)
        return regression.point(lam, solve(regression.problem.at(lam), self.backend, self.tol), validation)

    def _regression(self, hierarchy: Hierarchy, actual: Any, fitted: Any) -> _Regression:
        require_choice("penalty", self.penalty, PENALTIES)
        require_choice("standardize", self.standardize, STANDARDIZATIONS)
        require_choice("rule", self.rule, RULES)
        require_tolerance(self.tol)
        if isinstance(self.grid, str):
            require_choice("grid", self.grid, GRIDS)
        alpha = float(self.penalty == "lasso")
        if self.penalty == "elastic_net":
            alpha = require_number("l1_ratio", self.l1_ratio, 0, 1, "a number from 0 to 1")
        intercept = self.penalty is not None if self.intercept is None else require_flag("intercept", self.intercept)

        actuals, forecasts = checked_history(require_hierarchy(hierarchy), actual, fitted, "IComb", any_regressors=True)
        X, Y, k = forecasts.values, actuals.values, forecasts.values.shape[1]
        inputs = forecasts.columns or (hierarchy.names if k == hierarchy.n_series else [str(j) for j in range(k)])
        prepared = prepare(X, Y, self.standardize, intercept)
        problem = PenalizedRegression(prepared.X, prepared.Y, 0.0, alpha)
        return _Regression(X, Y, inputs, self.standardize, intercept, prepared, problem)

    def _grid(self, regression: _Regression) -> Array:
        if isinstance(self.grid, str):
            with threads_for(regression.problem):
                return GRIDS[self.grid](regression.problem)
        return np.unique(checked_lams(self.grid))[::-1]

    def _choose_lam(self, regression: _Regression) -> tuple[float, Validation | None]:
        if self.penalty is None:
            return 0.0, None
        if not (isinstance(self.lam, str) and self.lam == "cv"):
            return require_number("lam", self.lam, 0, 1e300, '"cv" or a finite number that is not negative'), None

        X, Y, tol = regression.X, regression.Y, self.tol
        periods, lams = validation_periods(len(Y), self.folds), self._grid(regression)
        backend = path_backend(regression.problem.at(lams[0]), self.backend)

        def fold(t: int) -> tuple[Array, Array]:
            past = prepare(X[:t], Y[:t], regression.standardize, regression.intercept)
            problem = PenalizedRegression(past.X, past.Y, lams[0], regression.problem.l1_ratio)
            predictions, gaps = backend.predict_path(problem, lams, past.regressors(X[t]), tol)
            return np.mean((past.forecasts(predictions) - Y[t]) ** 2, axis=1), gaps

        workers = count_workers(self.n_jobs, len(periods), _COPIES_PER_FOLD * (X.nbytes + Y.nbytes))
        with threads_for(regression.problem):
            validation = validate(fold, lams, periods, workers, backend.releases_gil, self.progress)
        warn_if_inaccurate(validation.gaps, tol, self.backend)
        return choose_lam(validation, self.rule), validation

"""Fit, path and tuning, for every reconciler that is a regression."""

from abc import abstractmethod
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..data.history import History
from ..errors import require_choice
from ..fitting.fitted_map import FittedMap
from ..fitting.preparation import Prepared
from ..hierarchy import Hierarchy
from ..options import require_count, require_hierarchy, require_tolerance, tuned_or_given
from ..solvers import solve, solve_path
from ..solvers.numerics.maps import Array
from ..solvers.problems import PathProblem
from ..solvers.registry import path_backend
from ..solvers.solution import DEFAULT_TOLERANCE
from ..solvers.solve import checked_lams, threads_for, warn_if_inaccurate
from ..tuning.validation import RULES, Progress, Validation, choose_lam, count_workers, validate, validation_periods
from .design import Design
from .reconciler import Reconciler

_COPIES_PER_FOLD = 8  # of the data, while a fold is prepared and factored


@dataclass(eq=False, repr=False)
class Regression(Reconciler):
    """A subclass has the fields `lam` and `backend`, and says how to state its problem. `IComb` explains the rest."""

    _: KW_ONLY
    grid: str | ArrayLike = "relative"
    rule: str = "min"
    folds: int | None = None
    tol: float = DEFAULT_TOLERANCE
    n_jobs: int = -1
    progress: Progress | None = None

    _any_regressors = True

    @abstractmethod
    def _design(self, history: History) -> Design: ...

    @abstractmethod
    def _problem(self, design: Design, data: Prepared) -> PathProblem:
        """At λ = 0."""

    @abstractmethod
    def _named_grid(self, name: str, problem: Any) -> Array: ...

    @property
    def _penalised(self) -> bool:
        return True

    def path(
        self,
        hierarchy: Hierarchy,
        actual: Any,
        fitted: Any,
        lams: ArrayLike | None = None,
        *,
        max_kept: int | None = None,
    ) -> list[FittedMap]:
        """The fit at each of `lams`, in their order; by default, along `grid`. The model is left as it was.

        With `max_kept`, the path ends at the first λ that keeps that many inputs.
        """
        design, problem = self._stated(History(require_hierarchy(hierarchy), actual, fitted))
        if not self._penalised:
            return [design.fitted_map(solve(problem, self._backend, self.tol), 0.0)]
        values = self._grid(problem) if lams is None else checked_lams(lams)
        solutions = solve_path(
            problem, values, self._backend, self.tol, max_kept and require_count("max_kept", max_kept)
        )
        return [design.fitted_map(solution, lam) for lam, solution in zip(values.tolist(), solutions, strict=False)]

    def problem(self, hierarchy: Hierarchy, actual: Any, fitted: Any, *, base: Any = None) -> Any:
        """The problem that `fit` solves, on the prepared data. Its `to_cvxpy()` gives the statement."""
        design, problem = self._stated(History(require_hierarchy(hierarchy), actual, fitted))
        return problem.at(self._choose_lam(design, problem)[0])

    def _fit(self, history: History) -> FittedMap:
        design, problem = self._stated(history)
        lam, validation = self._choose_lam(design, problem)
        return replace(design.fitted_map(solve(problem.at(lam), self._backend, self.tol), lam), validation=validation)

    def _error_periods(self, T: int) -> int:
        """Those of validation. A regression's in-sample residuals are too small, as it fits so many coefficients."""
        return self.folds or max(T // 3, 2)

    @property
    def _backend(self) -> str:
        return self.backend  # type: ignore[attr-defined]

    def _stated(self, history: History) -> tuple[Design, PathProblem]:
        require_choice("rule", self.rule, RULES)
        require_tolerance(self.tol)
        design = self._design(history)
        return design, self._problem(design, design.whole.prepared)

    def _grid(self, problem: PathProblem) -> Array:
        if not isinstance(self.grid, str):
            return np.unique(checked_lams(self.grid))[::-1]
        with threads_for(problem):
            return self._named_grid(self.grid, problem)

    def _choose_lam(self, design: Design, problem: PathProblem) -> tuple[float, Validation | None]:
        lam = tuned_or_given("lam", self.lam) if self._penalised else 0.0  # type: ignore[attr-defined]
        if lam is not None:
            return lam, None
        with threads_for(problem):
            validation = self._validate(design, problem, self._grid(problem))
        warn_if_inaccurate(validation.gaps, self.tol, self._backend)
        return choose_lam(validation, self.rule), validation

    def _validate(self, design: Design, problem: PathProblem, lams: Array) -> Validation:
        rows, backend = design.rows, path_backend(problem.at(lams[0]), self._backend)
        periods = validation_periods(len(rows.Y), self.folds, design.history.lead)
        model = replace(self, progress=None)  # a worker process gets a copy, and needs no progress bar

        def fold(t: int) -> tuple[Array, Array]:
            past = design.window(design.rows_before(t))
            stated = model._problem(design, past.prepared).at(lams[0])
            predictions, gaps = backend.predict_path(stated, lams, design.inputs(past, t), model.tol)
            return np.mean(design.errors(past, t, predictions) ** 2, axis=1), gaps

        workers = count_workers(self.n_jobs, len(periods), _COPIES_PER_FOLD * (rows.X.nbytes + rows.Y.nbytes))
        return validate(fold, lams, periods, workers, backend.releases_gil, self.progress)

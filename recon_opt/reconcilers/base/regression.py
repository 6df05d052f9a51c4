"""Fit, path and tuning, for every reconciler that is a regression."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from math import prod
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Array, Values
from ...data.history import History
from ...errors import StandardizationWarning, require_choice, warn
from ...fitting.fitted_map import FittedMap
from ...fitting.preparation import Standardization
from ...hierarchy import Hierarchy
from ...options import require_count, require_tolerance, tuned_or_given
from ...parallel import Progress
from ...solvers import Solution, solve, solve_path
from ...solvers.numerics.threads import blas_threads_for
from ...solvers.problems import PathProblem
from ...solvers.problems.users import UsersProblem
from ...solvers.registry import path_backend
from ...solvers.solution import DEFAULT_TOLERANCE
from ...solvers.solve import checked_lams
from ...tuning.search import RULES, first_choice, search, warn_at_grid_edge
from ...tuning.splits import Split, rolling_splits, validation_periods
from ...tuning.validation import Choices, Folds, Memory, Params, Validation
from .arguments import WindowData
from .design import Design, Window
from .extension import Extendable, choices_of
from .reconciler import Reconciler

_MANY = 600  # coefficients, as with about 25 series
_ROUGH_GAP = 1e-3
_LEAST_ERRORS = 10
_BROKEN = 1e-4  # a relative breach of a constraint


class Regression(Reconciler):
    """A subclass has the fields below, and says how to arrange and solve its regression. `IComb` explains them."""

    lam: float | str
    grid: str | ArrayLike
    rule: str
    folds: int | None
    window: int | None
    n_jobs: int
    progress: Progress | None

    any_regressors = True
    _refits: int | None = None  # during validation; None refits for every period

    @abstractmethod
    def _design(self, history: History) -> Design: ...

    @abstractmethod
    def _named_grid(self, name: str, design: Design) -> Array: ...

    @abstractmethod
    def _solve(self, design: Design, params: Params) -> FittedMap:
        """Fit the map on the whole design."""

    @abstractmethod
    def _predict(
        self, design: Design, window: Window, params: Params, lams: Array, x: Array, memory: Memory
    ) -> tuple[Array, Array]:
        """Fit the window at each λ, and return the predictions for x, λ × periods × m, and the gaps."""

    @property
    def _has_lam(self) -> bool:
        return True

    def _choices(self) -> Choices:
        """The values to try for the parameters that are not on a grid of λ."""
        return {}

    def learn(self, history: History) -> FittedMap:
        design = self._checked_design(history)
        params, validation = self._choose(design)
        return replace(self._solve(design, params), params=params, validation=validation)

    def _checked_design(self, history: History) -> Design:
        require_choice("rule", self.rule, RULES)
        return replace(self._design(history), window_length=self.window)

    def _given_lam(self, design: Design) -> float | None:
        """The λ that the user gave, or None if validation is to choose it."""
        return tuned_or_given("lam", self.lam)

    def _grid(self, design: Design) -> Array:
        if not isinstance(self.grid, str):
            return self._given_grid()
        with blas_threads_for(_multiplications(design)):
            return self._named_grid(self.grid, design)

    def _given_grid(self) -> Array:
        return np.unique(checked_lams(self.grid))[::-1]

    def _choose(self, design: Design) -> tuple[Params, Validation | None]:
        with blas_threads_for(_multiplications(design)):
            given_lam = partial(self._given_lam, design)
            return self._search(given_lam, partial(self._grid, design), partial(self._folds, design))

    def _search(
        self, given_lam: Callable[[], float | None], grid: Callable[[], Array], folds: Callable[[Params], Folds]
    ) -> tuple[Params, Validation | None]:
        """Choose the parameters. Each function is called only if it is needed, and `folds` gets the first candidate."""
        choices = dict(self._choices())
        lams = None
        if self._has_lam and "lam" not in choices:
            if (lam := given_lam()) is None:
                lams = grid()
            else:
                choices["lam"] = [lam]
        first = first_choice(choices) | ({} if lams is None else {"lam": lams[0]})
        params, validation = search(choices, lams, RULES[self.rule], partial(folds, first))
        if lams is not None:
            warn_at_grid_edge(params["lam"], lams)
        return params, validation

    def _folds(self, design: Design, first: Params) -> Folds:
        """Make the folds of validation. `first` is the first candidate that they will score."""
        model = self.clone()
        model.progress = None  # a worker process gets a copy, and needs no progress bar
        fold = partial(Regression._fold, model, design)
        size = design.rows.X.nbytes + design.rows.Y.nbytes
        return Folds(fold, self._splits(design), n_jobs=self.n_jobs, data_bytes=size, progress=self.progress)

    def _splits(self, design: Design) -> list[Split]:
        lead = design.history.lead
        periods = validation_periods(design.rows.periods, self.folds, lead)
        return rolling_splits(periods, lead, self._refits, self.window)

    def _fold(
        self, design: Design, split: Split, params: Params, lams: Array | None, memory: Memory
    ) -> tuple[Array, Array]:
        design = design.for_split(split)
        past = design.window(split.start, split.stop)
        path = np.array([params.get("lam", 0.0)]) if lams is None else lams
        predictions, gaps = self._predict(design, past, params, path, design.inputs(past, split.test), memory)
        return self._losses(design, past, params, design.errors(past, split.test, predictions)), gaps

    def _losses(self, design: Design, window: Window, params: Params, errors: Array) -> Array:
        """The loss of each λ in each period, from the errors of all the series."""
        return np.sum(errors**2, axis=2) / design.history.hierarchy.n_series  # a rotated design has fewer columns

    def _error_periods(self, T: int) -> int:
        """How many periods give the past errors: those of validation, or more if they are too few for a variance."""
        folds = self.folds or 0
        return folds if folds >= _LEAST_ERRORS else max(folds, T // 3, 2)


@dataclass(eq=False, repr=False)
class ProblemRegression(Regression, Extendable):
    """A regression that is stated as a problem, which a backend solves. A subclass also has the field `backend`."""

    _: KW_ONLY
    grid: str | ArrayLike = "relative"
    rule: str = "min"
    folds: int | None = None
    tol: float = DEFAULT_TOLERANCE
    n_jobs: int = -1
    progress: Progress | None = None
    window: int | None = None

    tunes_additions = True

    @abstractmethod
    def _problem(self, design: Design, window: Window, params: Params) -> PathProblem:
        """The window's problem at λ = 0."""

    def problem(self, hierarchy: Hierarchy, actual: Values, fitted: Values, *, base: Values | None = None) -> Any:  # type: ignore[override]
        """The problem that `fit` solves, as for any convex method. A regression always needs the history."""
        return super().problem(hierarchy, actual, fitted, base=base)

    def path(
        self,
        hierarchy: Hierarchy,
        actual: Values,
        fitted: Values,
        lams: ArrayLike | None = None,
        *,
        max_kept: int | None = None,
    ) -> list[FittedMap]:
        """Fit at many values of λ. The model is left as it was, and any other parameters are tuned first.

        Parameters
        ----------
        hierarchy, actual, fitted
            As in `fit`.
        lams : array_like of shape (L,), optional
            By default, the model's `grid`.
        max_kept : int, optional
            End the path at the first λ that keeps that many inputs.

        Returns
        -------
        list of FittedMap
            In the order of `lams`, each with its `lam`, `coef` (k × m), `intercept` and `report`.

        Examples
        --------
        >>> [point.lam for point in IComb().path(hierarchy, actual, fitted, lams=[10, 1])]
        [10.0, 1.0]
        """
        design = self._checked_design(History(hierarchy, actual, fitted, any_regressors=self.any_regressors))
        params = self._choose(design)[0] if self._choices() else {}
        if not self._has_lam:
            return [replace(self._solve(design, params), params=params)]
        values = self._grid(design) if lams is None else checked_lams(lams)
        max_kept = max_kept and require_count("max_kept", max_kept)
        solutions = solve_path(self._whole_problem(design, params), values, self._backend, self.tol, max_kept)
        return [
            _fitted_map(design, solution, lam, params | {"lam": lam})
            for lam, solution in zip(values.tolist(), solutions, strict=False)
        ]

    @property
    def _backend(self) -> str:
        return self.backend  # type: ignore[attr-defined]

    def _checked_design(self, history: History) -> Design:
        require_tolerance(self.tol)
        design = super()._checked_design(history)
        return replace(design, keep_constants=True) if self.additions else design

    def _choices(self) -> Choices:
        return choices_of(self.additions)

    def _problem_for(self, history: History) -> PathProblem:
        design = self._checked_design(history)
        return self._whole_problem(design, self._choose(design)[0])

    def _with_additions(self, design: Design, window: Window, params: Params) -> PathProblem:
        """The window's problem with the user's terms and constraints, at λ = 0."""
        problem = self._problem(design, window, params)
        if not self.additions:
            return problem
        data = WindowData(design, window)
        return self._extended(problem, lambda name: getattr(data, name), params)

    def _whole_problem(self, design: Design, params: Params) -> PathProblem:
        return self._with_additions(design, design.whole, params).at(params.get("lam", 0.0))

    def _solve(self, design: Design, params: Params) -> FittedMap:
        problem = self._whole_problem(design, params)
        solution = solve(problem, self._backend, self.tol)
        if isinstance(problem, UsersProblem) and solution.duals and solution.report.status == "optimal":
            self._warn_if_only_scaled_meet_constraints(design, params, solution)
        return _fitted_map(design, solution, problem.lam, {})

    def _warn_if_only_scaled_meet_constraints(self, design: Design, params: Params, solution: Solution) -> None:
        """A statement's variable multiplies the standardised forecasts, and `coef_` and `G_` the raw ones."""
        data = design.whole.prepared
        if (data.x_scale == 1).all() and (data.y_scale == 1).all():
            return
        raw = cast(
            UsersProblem, self._whole_problem(replace(design, standardize=Standardization(constants=True)), params)
        )
        breach = raw.breach_by(raw.from_map(data.restore(solution.map)))
        if breach > _BROKEN:
            warn(
                f"With standardize={getattr(self, 'standardize', None)!r}, the statement's {raw.variable} holds the "
                "coefficients of the standardised data, and its constraints are on those. In the data's own units, as "
                f'coef_ and G_ are, a constraint is broken by {breach:.1%}. To hold it there, use standardize="none".',
                StandardizationWarning,
            )

    def _folds(self, design: Design, first: Params) -> Folds:
        problem = self._whole_problem(design, first)
        folds = super()._folds(design, first)
        if isinstance(problem, UsersProblem):
            problem.formula()  # a faulty statement fails here, not in a worker
            folds = replace(folds, probe=problem.probed)
        backend = path_backend(problem, self._backend)
        folds = replace(folds, threads=backend.releases_gil, warm_starts=backend.warm_starts)
        if isinstance(self.grid, str) and isinstance(problem, UsersProblem) and prod(problem.shape) > _MANY:
            folds = replace(folds, rough=self._rough_folds(design, folds))
        return replace(folds, tol=self.tol, backend=self._backend)

    def _rough_folds(self, design: Design, folds: Folds) -> Folds:
        """Make folds that fit one path at a loose tolerance, and score it on all the validation periods."""
        rough = self.clone(tol=max(self.tol, _ROUGH_GAP))
        rough.progress = None
        all_at_once = folds.splits[0]._replace(test=np.concatenate([split.test for split in folds.splits]))
        return replace(folds, fold=partial(Regression._fold, rough, design), splits=[all_at_once], progress=None)  # noqa: SLF001

    def _predict(
        self, design: Design, window: Window, params: Params, lams: Array, x: Array, memory: Memory
    ) -> tuple[Array, Array]:
        problem = self._with_additions(design, window, params).at(lams[0])
        return path_backend(problem, self._backend).with_memory(memory).predict_path(problem, lams, x, self.tol)


def _fitted_map(design: Design, solution: Solution, lam: float, params: Params) -> FittedMap:
    return design.fitted_map(
        solution.map, solution.report, solution.intercept, lam=lam, params=params, solution=solution
    )


def _multiplications(design: Design) -> float:
    """The number of multiplications in the largest matrix product of a fit."""
    T, k = design.rows.X.shape
    m = design.rows.Y.shape[1]
    return float(T * max(k, m) * min(T, k, m))

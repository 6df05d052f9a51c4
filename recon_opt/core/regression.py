"""Fit, path and tuning, for every reconciler that is a regression."""

from abc import abstractmethod
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from math import prod
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Values
from ..data.history import History
from ..errors import StandardizationWarning, require_choice, warn
from ..fitting.fitted_map import FittedMap
from ..fitting.preparation import Standardization
from ..hierarchy import Hierarchy
from ..options import require_count, require_tolerance, tuned_or_given
from ..parallel import Progress
from ..solvers import Solution, solve, solve_path
from ..solvers.numerics.maps import Array
from ..solvers.numerics.threads import blas_threads_for
from ..solvers.problems import PathProblem
from ..solvers.problems.stated import Stated
from ..solvers.registry import path_backend
from ..solvers.solution import DEFAULT_TOLERANCE
from ..solvers.solve import checked_lams, warn_if_inaccurate
from ..tuning.outwards import validate_outwards
from ..tuning.splits import Split, rolling_splits, validation_periods
from ..tuning.validation import RULES, Choices, Memory, Params, Validation, Workers, choose, validate, warn_at_grid_edge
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
        """On the whole design."""

    @abstractmethod
    def _predict(
        self, design: Design, window: Window, params: Params, lams: Array, x: Array, memory: Memory
    ) -> tuple[Array, Array]:
        """From a fit on the window at each λ: the predictions for x, λ × periods × m, and the gaps."""

    def _workers(self, design: Design, params: Params) -> Workers:
        """How folds at these parameters can run."""
        return Workers(self.n_jobs, True, design.rows.X.nbytes + design.rows.Y.nbytes, self.progress)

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
        """None if validation is to choose it."""
        return tuned_or_given("lam", self.lam)

    def _grid(self, design: Design) -> Array:
        if not isinstance(self.grid, str):
            return np.unique(checked_lams(self.grid))[::-1]
        with blas_threads_for(_multiplications(design)):
            return self._named_grid(self.grid, design)

    def _choose(self, design: Design) -> tuple[Params, Validation | None]:
        choices = dict(self._choices())
        lams = None
        if self._has_lam and "lam" not in choices:
            if (lam := self._given_lam(design)) is None:
                lams = self._grid(design)
            else:
                choices["lam"] = [lam]
        if lams is None and all(len(values) == 1 for values in choices.values()):
            return {name: values[0] for name, values in choices.items()}, None
        with blas_threads_for(_multiplications(design)):
            validation = self._validate(design, choices, lams)
        params = choose(validation, self.rule)
        if lams is not None:
            warn_at_grid_edge(params["lam"], lams)
        return params, validation

    def _splits(self, design: Design) -> list[Split]:
        lead = design.history.lead
        periods = validation_periods(design.rows.periods, self.folds, lead)
        return rolling_splits(periods, lead, self._refits, self.window)

    def _validate(self, design: Design, choices: Choices, lams: Array | None) -> Validation:
        return self._scored(design, self._splits(design), choices, lams)

    def _scored(self, design: Design, splits: list[Split], choices: Choices, lams: Array | None) -> Validation:
        first = {name: values[0] for name, values in choices.items()}
        workers = self._workers(design, first if lams is None else first | {"lam": lams[0]})
        model = self.clone()
        model.progress = None  # a worker process gets a copy, and needs no progress bar
        return validate(partial(Regression._fold, model, design, lams), splits, choices, lams, workers)

    def _fold(
        self, design: Design, lams: Array | None, split: Split, params: Params, memory: Memory | None = None
    ) -> tuple[Array, Array]:
        memory = {} if memory is None else memory
        design = design.for_split(split)
        past = design.window(split.start, split.stop)
        path = np.array([params.get("lam", 0.0)]) if lams is None else lams
        predictions, gaps = self._predict(design, past, params, path, design.inputs(past, split.test), memory)
        return self._losses(design, past, params, design.errors(past, split.test, predictions)), gaps

    def _losses(self, design: Design, window: Window, params: Params, errors: Array) -> Array:
        """For each λ and period, from the errors of all the series."""
        return np.sum(errors**2, axis=2) / design.history.hierarchy.n_series  # a rotated design has fewer columns

    def _error_periods(self, T: int) -> int:
        """Those of validation, unless they are too few for a variance. In-sample residuals would be too small."""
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
        """At λ = 0."""

    def problem(self, hierarchy: Hierarchy, actual: Values, fitted: Values, *, base: Values | None = None) -> Any:
        """State the problem that `fit` solves, on the prepared data and at the tuned values.

        Parameters
        ----------
        hierarchy, actual, fitted, base
            As in `fit`.

        Returns
        -------
        PathProblem
            Of the method's own type. Its `to_cvxpy()` gives the statement.

        Examples
        --------
        >>> IComb("lasso", lam=1.0).problem(hierarchy, actual, fitted).description
        'the group lasso'
        """
        design = self._checked_design(History(hierarchy, actual, fitted))
        params, _ = self._choose(design)
        return self._whole_problem(design, params)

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
        design = self._checked_design(History(hierarchy, actual, fitted))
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

    def _stated(self, design: Design, window: Window, params: Params) -> PathProblem:
        """With any additions, at λ = 0."""
        problem = self._problem(design, window, params)
        if not self.additions:
            return problem
        data = WindowData(design, window)
        return self._extended(problem, lambda name: getattr(data, name), params)

    def _whole_problem(self, design: Design, params: Params) -> PathProblem:
        return self._stated(design, design.whole, params).at(params.get("lam", 0.0))

    def _solve(self, design: Design, params: Params) -> FittedMap:
        problem = self._whole_problem(design, params)
        solution = solve(problem, self._backend, self.tol)
        if isinstance(problem, Stated) and solution.duals and solution.report.status == "optimal":
            self._warn_if_only_scaled_meet_constraints(design, params, solution)
        return _fitted_map(design, solution, problem.lam, {})

    def _warn_if_only_scaled_meet_constraints(self, design: Design, params: Params, solution: Solution) -> None:
        """A statement's variable multiplies the standardised forecasts, and `coef_` and `G_` the raw ones."""
        data = design.whole.prepared
        if (data.x_scale == 1).all() and (data.y_scale == 1).all():
            return
        raw = cast(Stated, self._whole_problem(replace(design, standardize=Standardization(constants=True)), params))
        breach = raw.breach_by(raw.from_map(data.restore(solution.map)))
        if breach > _BROKEN:
            warn(
                f"With standardize={getattr(self, 'standardize', None)!r}, the statement's {raw.variable} holds the "
                "coefficients of the standardised data, and its constraints are on those. In the data's own units, as "
                f'coef_ and G_ are, a constraint is broken by {breach:.1%}. To hold it there, use standardize="none".',
                StandardizationWarning,
            )

    def _workers(self, design: Design, params: Params) -> Workers:
        problem = self._whole_problem(design, params)
        workers = super()._workers(design, params)
        if isinstance(problem, Stated):
            problem.formula()  # a faulty statement fails here, not in a worker
            workers = replace(workers, probe=problem.probed)
        backend = path_backend(problem, self._backend)
        return replace(workers, threads=backend.releases_gil, warm_starts=backend.warm_starts)

    def _predict(
        self, design: Design, window: Window, params: Params, lams: Array, x: Array, memory: Memory
    ) -> tuple[Array, Array]:
        problem = self._stated(design, window, params).at(lams[0])
        return path_backend(problem, self._backend).with_memory(memory).predict_path(problem, lams, x, self.tol)

    def _validate(self, design: Design, choices: Choices, lams: Array | None) -> Validation:
        if lams is not None and self._has_costly_grid(design, choices):
            score = partial(self._scored, design, self._splits(design), choices)
            validation = validate_outwards(score, lams, self._rough_lam(design, choices, lams))
        else:
            validation = super()._validate(design, choices, lams)
        warn_if_inaccurate(validation.gaps, self.tol, self._backend)
        return validation

    def _has_costly_grid(self, design: Design, choices: Choices) -> bool:
        """The default one, for a user's statement with many coefficients."""
        problem = self._whole_problem(design, {name: values[0] for name, values in choices.items()})
        return isinstance(self.grid, str) and isinstance(problem, Stated) and prod(problem.shape) > _MANY

    def _rough_lam(self, design: Design, choices: Choices, lams: Array) -> float:
        """From one rough path, scored on all the validation periods. It only says where validation starts."""
        splits = self._splits(design)
        all_at_once = splits[0]._replace(test=np.concatenate([split.test for split in splits]))
        rough = self.clone(tol=max(self.tol, _ROUGH_GAP))
        rough.progress = None
        return choose(ProblemRegression._scored(rough, design, [all_at_once], choices, lams), "min")["lam"]


def _fitted_map(design: Design, solution: Solution, lam: float, params: Params) -> FittedMap:
    return design.fitted_map(
        solution.map, solution.report, solution.intercept, lam=lam, params=params, solution=solution
    )


def _multiplications(design: Design) -> float:
    """In the largest matrix product of a fit."""
    T, k = design.rows.X.shape
    m = design.rows.Y.shape[1]
    return float(T * max(k, m) * min(T, k, m))

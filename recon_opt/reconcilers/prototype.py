"""A reconciler from a user's own cvxpy statement."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from numbers import Real
from typing import Any, NoReturn

import numpy as np

from ..arrays import Array
from ..data.history import History, with_any_regressors
from ..errors import MeanInterceptWarning, OptionError, StatementError, require_choice, warn
from ..fitting.fitted_map import FittedMap
from ..fitting.preparation import Standardization
from ..options import is_word, require_count, require_decay, require_tolerance, tuned_or_given
from ..solvers.problems import StatedRegression
from ..solvers.problems.forecasts import is_of_forecasts
from ..solvers.problems.users import variables_of
from ..tuning.search import RULES, first_choice, has_alternatives
from ..tuning.validation import Choices, Folds, Params, Validation
from .base.arguments import DATA, WindowData, wanted_arguments
from .base.design import Design, Window
from .base.parts import Pool
from .base.reconciler import Reconciler
from .base.regression import ProblemRegression
from .base.users_regression import UsersRegression
from .icomb import anchored
from .stated_forecasts import ForecastStatement

_FROM_THE_PROBLEM = ("X", "Y", "lam", "S", "S_perp", "previous")


@dataclass(eq=False, repr=False)
class Prototype(UsersRegression, ProblemRegression):
    """Your own convex problem, in the coefficients or in the forecasts, with everything else that `IComb` has.

    Parameters
    ----------
    statement : callable
        Returns a cvxpy objective to minimise, or that and a list of constraints. It takes one variable:

        - `B` (k × m), for the forecasts XB, or `G` (n × k), for XG'S'. With `c`, it fits those m intercepts too.
        - `y` (horizon × m), the forecasts themselves, beside the `base` forecasts. It is then solved at each
          `reconcile`, with coherence added. Its data are in their own units, and are not centred.

        By name it also takes any of the arguments that a `Formula` can. Here `lam` is a non-negative cvxpy parameter,
        and `S` and `S_perp` are sparse. It may make variables of its own, whose values are in `variables_`. If it
        takes `previous`, it is solved in rounds until it settles: that is the variable's last value, and None at first.
    backend : {"auto", "splitting", "clarabel", "scs", "ecos", "osqp"}
        "auto" is splitting if it knows every term, and otherwise a cone solver; `report_.note` then names the term.
    tune : dict, optional
        As in `Formula`. The statement gets plain values.
    score : callable, optional
        What validation minimises the mean of. It takes one period's m errors, actual less forecast, in the data's
        units, and returns their cost. By default that is their mean square, or the statement's loss without its
        penalties, if the statement takes `c` and its loss is asymmetric.
    refits : int, optional
        Tune a statement in B or G with only this many fits for each candidate, each scored on a block of the `folds`.
        By default there is a fit for every fold.
    lam, standardize, intercept, decay, anchor, grid, rule, folds, window, tol, n_jobs, progress
        As in `IComb`.

    Examples
    --------
    >>> import cvxpy as cp
    >>> def ridge(B, X, Y, lam):
    ...     return cp.sum_squares(Y - X @ B) / (2 * len(Y)) + lam / 2 * cp.sum_squares(B), []
    >>> Prototype(ridge, lam=0.5).fit(hierarchy, actual, fitted).report_.status
    'optimal'
    >>> entropy = Prototype(lambda y, base: cp.sum(cp.kl_div(y, base)))
    >>> entropy.fit(hierarchy).reconcile([16, 4, 5]).round(3)
    array([12.   ,  5.333,  6.667])
    """

    statement: Callable[..., object]
    lam: float | str = "cv"
    standardize: str = "none"
    intercept: bool = True
    backend: str = "auto"
    _: KW_ONLY
    tune: Choices | None = None
    decay: float = 1.0
    anchor: str | Reconciler | None = None
    score: Callable[[Array], float] | None = None
    refits: int | None = None

    @property
    def _refits(self) -> int | None:  # type: ignore[override]
        return None if self.refits is None else require_count("refits", self.refits)

    @property
    def _remedy(self) -> str:  # type: ignore[override]
        return "Add the constraint B @ S_perp == 0" + (", and c @ S_perp == 0" if "c" in self._variables else "")

    @property
    def _variables(self) -> list[str]:
        if not callable(self.statement):
            raise StatementError(f"A statement is a function, not {self.statement!r}.")
        tuned = dict.fromkeys(self._choices().keys() & {"c", "G"})  # then the name means something else
        return variables_of(partial(self.statement, **tuned))

    @property
    def _wanted(self) -> list[str]:
        own = ["y", "base"] if self._is_of_forecasts else self._variables
        wanted = wanted_arguments(self.statement, "statement", [*own, "previous"], self._choices())
        if own[0] not in wanted:
            raise StatementError(
                f"The statement has no argument B, G or y. It may also take c, {', '.join(DATA)}, lam and previous."
            )
        return wanted

    @property
    def _is_of_forecasts(self) -> bool:
        return callable(self.statement) and is_of_forecasts(self.statement)

    @property
    def any_regressors(self) -> bool:  # type: ignore[override]
        return not self._is_of_forecasts

    @property
    def learns(self) -> bool:
        if not self._is_of_forecasts:
            return True
        tunes_lam = self._has_lam and "lam" not in self._choices() and is_word(self.lam, "cv")
        return self._of_forecasts().reads_history or tunes_lam or has_alternatives(self._choices())

    def learn(self, history: History) -> FittedMap:
        if not self._is_of_forecasts:
            return super().learn(history)
        params, validation = self._tuned_for_forecasts(history)
        return replace(self._of_forecasts().fitted_map(history, params), validation=validation)

    def past_errors(self, fitted_map: FittedMap, history: History) -> Array:
        if not self._is_of_forecasts:
            return super().past_errors(fitted_map, history)
        history = history.of_series_only("An interval") if history.by_model else history
        count = self._error_periods(len(history.complete_periods("An interval")))
        return self._of_forecasts().past_errors(fitted_map, history, count)

    def extend(self, addition: Callable[..., object], tune: Choices | None = None) -> NoReturn:
        """Refuse: a prototype's statement can have the terms and constraints itself."""
        raise OptionError("A prototype is not extended: add the terms and constraints to its statement.")

    def params_for(self, history: History) -> Params:
        """Tune the values without the final solve, which a cone solver may never finish."""
        if self._is_of_forecasts:
            return self._tuned_for_forecasts(history)[0]
        return self._choose(self._checked_design(with_any_regressors(history)))[0]

    def _problem_for(self, history: History) -> Any:
        if self._is_of_forecasts:
            return self._of_forecasts().problem(history, self.params_for(history))
        return super()._problem_for(history)

    def _of_forecasts(self) -> ForecastStatement:
        if self.standardize != "none" or self.anchor is not None:
            raise OptionError(
                "A statement of the forecasts has no coefficients, so `standardize` and `anchor` do not apply. "
                "Leave them out, and scale y in the statement."
            )
        require_tolerance(self.tol)
        decay = require_decay(self.decay)
        return ForecastStatement(self.statement, self._wanted, self.backend, self.tol, decay, self.window)

    def _tuned_for_forecasts(self, history: History) -> tuple[Params, Validation | None]:
        stated = self._of_forecasts()

        def grid() -> Array:
            if not isinstance(self.grid, str):
                return self._given_grid()
            require_choice("grid", self.grid, ("relative",))
            return stated.grid(history, first_choice(self._choices()))

        def folds(first: Params) -> Folds:
            losses = partial(_period_losses, self.score)
            return replace(stated.folds(history, first, self.folds, losses), n_jobs=self.n_jobs, progress=self.progress)

        require_choice("rule", self.rule, RULES)
        return self._search(lambda: tuned_or_given("lam", self.lam), grid, folds)

    @property
    def _knows_only_errors(self) -> bool:
        return "X" not in self._wanted and not {"G", "E", "W"}.isdisjoint(self._wanted)

    def _pooling(self, history: History) -> tuple[Pool, Reconciler] | None:
        """E and W have one column for each series, so a statement that has no X gets the models' mean."""
        assert history.by_model is not None
        return (Pool.mean(history.by_model), self) if self._knows_only_errors else super()._pooling(history)

    def _design(self, history: History) -> Design:
        if self._is_of_forecasts:
            raise OptionError("A statement of the forecasts has no coefficients, and so no path. Fit it at each `lam`.")
        by_errors = self._knows_only_errors  # then its coefficients are in the errors' units
        rows = (replace(history, any_regressors=False) if by_errors else history).rows("A prototype")
        design = replace(Design.of(history, rows, self.standardize, self.intercept, self.decay), keep_constants=True)
        is_square = len(rows.inputs) == history.hierarchy.n_series
        if by_errors or ("G" in self._variables and is_square and self.standardize == "none"):
            design = replace(design, standardize=Standardization(Y=design.standardize.Y, X_as_Y=True, constants=True))
        return anchored(design, self.anchor)

    def _problem(self, design: Design, window: Window, params: Params) -> StatedRegression:
        data = WindowData(design, window)
        others = [name for name in self._wanted if name not in (*self._variables, *_FROM_THE_PROBLEM)]
        known = {name: getattr(data, name) if name in DATA else params[name] for name in others}
        function = partial(self.statement, **known) if known else self.statement
        X = window.prepared.X
        Y = window.prepared.Y
        weights = window.prepared.weights
        return StatedRegression(X, Y, row_weights=weights, function=function, S=data.S, S_perp=data.S_perp)

    def _losses(self, design: Design, window: Window, params: Params, errors: Array) -> Array:
        """A quantile is scored by its own loss. Squared errors would reward whichever λ keeps it nearest the mean."""
        if self.score is not None:
            return _period_losses(self.score, errors)
        loss = self._problem(design, window, params).lopsided_loss() if "c" in self._variables else None
        if loss is None:
            return super()._losses(design, window, params, errors)
        return np.apply_along_axis(loss, 2, errors / window.prepared.y_scale)

    def _solve(self, design: Design, params: Params) -> FittedMap:
        fitted_map = super()._solve(design, params)
        if design.intercept and "c" not in self._variables and "Y" in self._wanted:
            problem = self._problem(design, design.whole, params).at(params.get("lam", 0.0))
            if problem.has_lopsided_loss():
                warn(
                    f"The loss of {problem.description} is asymmetric, but its intercept is the mean, so it does not "
                    "fit the quantile that it aims at. Give it the argument c, and use Y - X @ B - c.",
                    MeanInterceptWarning,
                )
        return fitted_map


def _period_losses(score: Callable[[Array], float] | None, errors: Array) -> Array:
    """The loss of each period, whose errors are along the last axis."""
    if score is None:
        return np.mean(errors**2, axis=-1)

    def checked(row: Array) -> float:
        cost = score(row) if callable(score) else None
        if not isinstance(cost, Real) or np.isnan(float(cost)):
            raise OptionError(
                "score must be a function from one period's errors to one number, such as "
                f"lambda errors: np.abs(errors).mean(). It is {score!r}, and gave {cost!r}."
            )
        return float(cost)

    return np.apply_along_axis(checked, -1, errors)

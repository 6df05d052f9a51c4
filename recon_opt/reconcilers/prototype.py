"""A reconciler from a user's own cvxpy statement."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from numbers import Real
from typing import NoReturn

import numpy as np

from ..arrays import Array
from ..data.history import History, with_any_regressors
from ..errors import MeanInterceptWarning, OptionError, StatementError, warn
from ..fitting.fitted_map import FittedMap
from ..fitting.preparation import Standardization
from ..solvers.problems import StatedRegression
from ..solvers.problems.users import variables_of
from ..tuning.validation import Choices, Params
from .base.arguments import DATA, WindowData, wanted_arguments
from .base.design import Design, Window
from .base.reconciler import Reconciler
from .base.regression import ProblemRegression
from .base.users_regression import UsersRegression
from .icomb import anchored

_FROM_THE_PROBLEM = ("X", "Y", "lam", "S", "S_perp")


@dataclass(eq=False, repr=False)
class Prototype(UsersRegression, ProblemRegression):
    """Your own convex problem in the coefficients, with everything else that `IComb` has.

    Parameters
    ----------
    statement : callable
        Returns a cvxpy objective to minimise, or that and a list of constraints. It takes the variable `B` (k × m),
        for the forecasts XB, or `G` (n × k), for XG'S'. If it takes `c`, it fits those m intercepts too. By name it
        also takes any of the arguments that a `Formula` can. Here `lam` is a non-negative cvxpy parameter, and `S` and
        `S_perp` are sparse. It may make variables of its own.
    backend : {"auto", "splitting", "clarabel", "ecos", "osqp"}
        "auto" is splitting if it knows every term, and otherwise Clarabel; `report_.note` then names the term.
    tune : dict, optional
        As in `Formula`. The statement gets plain values.
    score : callable, optional
        What validation minimises the mean of. It takes one period's m errors, actual less forecast, in the data's
        units, and returns their cost. By default that is their mean square, or the statement's loss without its
        penalties, if the statement takes `c` and its loss is asymmetric.
    lam, standardize, intercept, decay, anchor, grid, rule, folds, window, tol, n_jobs, progress
        As in `IComb`.

    Examples
    --------
    >>> import cvxpy as cp
    >>> def ridge(B, X, Y, lam):
    ...     return cp.sum_squares(Y - X @ B) / (2 * len(Y)) + lam / 2 * cp.sum_squares(B), []
    >>> Prototype(ridge, lam=0.5).fit(hierarchy, actual, fitted).report_.status
    'optimal'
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
        wanted = wanted_arguments(self.statement, "statement", self._variables, self._choices())
        if self._variables[0] not in wanted:
            raise StatementError(
                f"The statement has no argument B or G. It may also take c, {', '.join(DATA)} and lam."
            )
        return wanted

    def extend(self, addition: Callable[..., object], tune: Choices | None = None) -> NoReturn:
        """Refuse: a prototype's statement can have the terms and constraints itself."""
        raise OptionError("A prototype is not extended: add the terms and constraints to its statement.")

    def params_for(self, history: History) -> Params:
        """Tune the values without the final solve, which a cone solver may never finish."""
        return self._choose(self._checked_design(with_any_regressors(history)))[0]

    def _design(self, history: History) -> Design:
        wanted = self._wanted
        # A statement that knows the forecasts only by their errors has its coefficients in the errors' units.
        by_errors = "X" not in wanted and not {"G", "E", "W"}.isdisjoint(wanted)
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
            return np.apply_along_axis(self._users_score, 2, errors)
        loss = self._problem(design, window, params).lopsided_loss() if "c" in self._variables else None
        if loss is None:
            return super()._losses(design, window, params, errors)
        return np.apply_along_axis(loss, 2, errors / window.prepared.y_scale)

    def _users_score(self, errors: Array) -> float:
        cost = self.score(errors) if callable(self.score) else None
        if not isinstance(cost, Real) or np.isnan(float(cost)):
            raise OptionError(
                "score must be a function from one period's errors to one number, such as "
                f"lambda errors: np.abs(errors).mean(). It is {self.score!r}, and gave {cost!r}."
            )
        return float(cost)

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

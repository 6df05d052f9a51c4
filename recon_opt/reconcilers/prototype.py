"""A reconciler from a user's own cvxpy statement."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from functools import partial

from ..core.design import Design, Window
from ..core.reconciler import Reconciler
from ..core.regression import ProblemRegression
from ..core.users_regression import DATA, UsersRegression, WindowData, wanted_arguments
from ..data.history import History
from ..solvers.problems import StatedRegression
from ..tuning.validation import Choices, Params
from .icomb import anchored

_FROM_THE_PROBLEM = ("B", "X", "Y", "lam", "S", "S_perp")


@dataclass(eq=False, repr=False)
class Prototype(UsersRegression, ProblemRegression):
    """Your own convex problem in the coefficients B, with everything else that `IComb` has.

    Parameters
    ----------
    statement : callable
        Returns a cvxpy objective to minimise, or that and a list of constraints. It takes `B`, the k × m variable,
        and by name any of the arguments that a `Formula` can. Here `lam` is a non-negative cvxpy parameter, `S` and
        `S_perp` are sparse, and X leaves out constant forecasts. It may make variables of its own.
    backend : {"auto", "clarabel", "ecos", "osqp"}
        "auto" is Clarabel. The others serve where they can.
    tune : dict, optional
        As in `Formula`. The statement gets plain values.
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

    _remedy = "Add the constraint B @ S_perp == 0"

    @property
    def _wanted(self) -> list[str]:
        return wanted_arguments(self.statement, "statement", ("B",), self._choices())

    def _design(self, history: History) -> Design:
        rows = history.rows("A prototype", any_regressors=True)
        return anchored(Design.of(history, rows, self.standardize, self.intercept, self.decay), self.anchor)

    def _problem(self, design: Design, window: Window, params: Params) -> StatedRegression:
        data = WindowData(design, window)
        others = [name for name in self._wanted if name not in _FROM_THE_PROBLEM]
        known = {name: getattr(data, name) if name in DATA else params[name] for name in others}
        function = partial(self.statement, **known) if known else self.statement
        X = window.prepared.X
        Y = window.prepared.Y
        weights = window.prepared.weights
        return StatedRegression(X, Y, row_weights=weights, function=function, S=data.S, S_perp=data.S_perp)

    def _releases_gil(self, design: Design, params: Params) -> bool:
        self._whole_problem(design, params).to_cvxpy()  # a faulty statement fails here, not in a worker
        return super()._releases_gil(design, params)

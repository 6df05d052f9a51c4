"""A reconciler from a user's own NumPy function."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..arrays import Array
from ..data.history import History
from ..fitting.coefficients import Coefficients, as_fitted_map, has_intercept
from ..fitting.fitted_map import FittedMap
from ..parallel import Progress
from ..solvers.numerics.memory import require_memory
from ..tuning.validation import Choices, Memory, Params
from .base.arguments import DATA, WindowData, wanted_arguments
from .base.design import Design, Window
from .base.reconciler import Reconciler
from .base.users_regression import UsersRegression
from .icomb import anchored


@dataclass(eq=False, repr=False)
class Formula(UsersRegression):
    """Your own function from the data to the coefficients, with IComb's preparation and tuning around it.

    Parameters
    ----------
    function : callable
        Returns B (k × m), or (B, c) with m intercepts, for the forecasts XB + c. It takes by name any of these, and
        the names in `tune`:

        - `X` (T × k) and `Y` (T × m): the prepared forecasts and actuals. A constant forecast is a column of zeros.
        - `E` (T × m) and `W` (m × m): the base forecasts' residuals, and their shrunk covariance.
        - `S` (m × n) and `S_perp` (m × (m − n)), as NumPy arrays; and `hierarchy`, which has them sparse.
        - `lam`: a penalty's weight.

        All are in the units of Y. Under `decay`, each row of X, Y and E is multiplied by the root of its weight.
    tune : dict, optional
        For arguments of the function, the values to try. Validation scores every combination.
    lam, standardize, intercept, decay, anchor, grid, rule, folds, window, progress
        As in `IComb`. The default grid has two values a decade. `rule="1se"` prefers the values listed first.
    n_jobs : int
        Folds to run at once, on threads. -1 uses all cores.

    Examples
    --------
    >>> def components(X, Y, count):
    ...     U, s, Vt = np.linalg.svd(X, full_matrices=False)
    ...     return Vt[:count].T / s[:count] @ U[:, :count].T @ Y
    >>> Formula(components, tune={"count": [1, 2]}).fit(hierarchy, actual, fitted).params_
    {'count': 2}
    """

    function: Callable[..., Coefficients]
    tune: Choices | None = None
    _: KW_ONLY
    lam: float | str = "cv"
    standardize: str = "none"
    intercept: bool = True
    decay: float = 1.0
    anchor: str | Reconciler | None = None
    grid: str | ArrayLike = "relative"
    rule: str = "min"
    folds: int | None = None
    window: int | None = None
    n_jobs: int = -1
    progress: Progress | None = None

    _remedy = "Each row of B must add up: multiply B by the projection S @ np.linalg.pinv(S)"

    @property
    def _wanted(self) -> list[str]:
        return wanted_arguments(self.function, "formula", (), self._choices())

    def _design(self, history: History) -> Design:
        rows = history.rows("A formula")
        design = Design.of(history, rows, self.standardize, self.intercept, self.decay)
        return anchored(replace(design, keep_constants=True), self.anchor)

    def _solve(self, design: Design, params: Params) -> FittedMap:
        found = self._call(design, design.whole, params)
        return design.fitted_map(found.linear, found.report, found.output_centre, lam=params.get("lam"))

    def _predict(
        self, design: Design, window: Window, params: Params, lams: Array, x: Array, memory: Memory
    ) -> tuple[Array, Array]:
        predictions = [self._call(design, window, params | {"lam": lam}).apply(x) for lam in lams.tolist()]
        return np.array(predictions), np.zeros(len(lams))

    def _call(self, design: Design, window: Window, params: Params) -> FittedMap:
        """The function's map, on the prepared data."""
        data = WindowData(design, window)
        result = self.function(**self._arguments(data, params))
        if has_intercept(result) and window.prepared.weights is not None:
            result = self.function(**_with_constant_column(self._arguments(data, params), data.root_weights))
        source = f"The formula {getattr(self.function, '__name__', 'given')!r}"
        return as_fitted_map(result, design.rows.inputs, data.hierarchy.names, source)

    def _arguments(self, data: WindowData, params: Params) -> Params:
        arguments = {name: getattr(data, name) if name in DATA else params[name] for name in self._wanted}
        for name in arguments.keys() & {"S", "S_perp"}:
            matrix: sparse.sparray = arguments[name]
            require_memory(8.0 * np.prod(matrix.shape), f"{name} as an array", f"hierarchy.{name} is sparse.")
            arguments[name] = matrix.toarray()
        return arguments


def _with_constant_column(arguments: Params, root_weights: Array) -> Params:
    """Adapt the arguments for a function that fits an intercept, whose column of ones has become `root_weights`.

    This reflection of the rows turns it back, and changes no sum of squares.
    """
    normal = root_weights - 1
    normal /= np.linalg.norm(normal) or 1.0
    reflected = {
        name: rows - 2 * normal @ (normal.T @ rows) for name, rows in arguments.items() if name in ("X", "Y", "E")
    }
    return arguments | reflected

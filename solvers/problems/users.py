"""Problems that a user states as a function (symbols as in least_squares.py and bottom_regression.py)."""

import inspect
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from scipy import sparse

from ..errors import StatementError
from ..numerics.maps import Array, Factored, LinearMap, product_of
from ..solution import Solution
from .base import Kind, PathProblem, Units, require_model_memory
from .least_squares import LeastSquares, coefficient_units

if TYPE_CHECKING:
    import cvxpy as cp

_LOPSIDED = 1e-5  # a relative difference between the costs of opposite errors, which a solver's own error cannot make


class UsersProblem(PathProblem):
    """A problem with a user's function in it. That is called afresh for each λ, so it may read `lam.value`."""

    has_intercept = False  # the variable "c"
    built_in_constraints = 0  # they come before the user's
    previous: Array | None  # the last round's value of the variable

    @property
    @abstractmethod
    def has_rounds(self) -> bool:
        """Whether the function takes `previous`."""

    def after(self, solution: Solution) -> Self:
        """The next round's problem."""
        return self.changed(previous=self.from_map(solution.map))

    def _previous_copy(self) -> Array | None:
        return None if self.previous is None else self.previous.copy()

    def own_variables(self, statement: "cp.Problem") -> dict[str, "cp.Variable"]:
        """The variables that the user's function made, by name. A name that is used again gets a number."""
        offered = [self.variable, "c"] if self.has_intercept else [self.variable]
        found: dict[str, cp.Variable] = {}
        for each in statement.variables():
            name = each.name()
            if name not in offered:
                found[name if name not in found else f"{name}_{len(found)}"] = each
        return found

    @abstractmethod
    def _built(self) -> "cp.Problem":
        """The statement, from one call of the user's function."""

    @property
    @abstractmethod
    def regressors(self) -> Array | None:
        """The T × k matrix that the coefficients multiply, if there is one."""

    def formula(self) -> "cp.Problem":
        from ..rewriting.identities import with_distinct_ids

        return with_distinct_ids(self._built)

    def to_cvxpy(self) -> "cp.Problem":
        """The statement as given, with the variable "B" or "G", perhaps "c", and the parameter "lam"."""
        from ..rewriting.model_size import model_entries

        statement = self.formula()
        require_model_memory(model_entries(statement), self)
        return statement

    @property
    def smaller_way(self) -> str:
        return "Use fewer series, or atoms that the splitting backend knows, with that backend."

    @cached_property
    def kind(self) -> Kind:
        from ..rewriting.model_size import cones, semidefinite_orders

        statement = self.formula()
        if statement.is_qp():
            return "quadratic"
        has_power_cones = any(type(cone).__name__.startswith("PowCone") for cone in cones(statement))
        return "semidefinite" if has_power_cones or semidefinite_orders(statement) else "conic"

    def probed(self) -> Array:
        """A few numbers that any change to the objective or the constraints would change."""
        from ..rewriting.probes import fingerprint

        return fingerprint(self.formula(), self.units().variables)

    def objective(self, value: Array) -> float:
        """The objective with any intercept at zero, or NaN if the statement has variables of its own."""
        return self.evaluated(value)[0]

    def infeasibility(self, value: Array) -> float:
        return self.evaluated(value)[1]

    def evaluated(self, value: Array, intercept: Array | float = 0.0, own: Sequence[Array] = ()) -> tuple[float, float]:
        """The objective, and the largest breach of a constraint beside the size of its two sides.

        `own` has the values of the statement's own variables, in order. Without them, both results are NaN.
        """
        statement = self.formula()
        variables = self.own_variables(statement).values()
        if [each.shape for each in variables] != list(map(np.shape, own)):
            return np.nan, np.nan
        given = {each.id: its_value for each, its_value in zip(variables, own, strict=True)}
        given[statement.var_dict[self.variable].id] = np.asarray(value, dtype=float)
        if self.has_intercept:
            c = statement.var_dict["c"]
            given[c.id] = self.from_intercept(intercept, c.size)
        return self._refereed(statement, given)

    def breach_by(self, value: Array) -> float:
        """The largest breach of the constraints that have no other variable than the coefficients."""
        import cvxpy as cp

        statement = self.formula()
        main = statement.var_dict[self.variable]
        alone = [each for each in statement.constraints if [v.id for v in each.variables()] == [main.id]]
        if not alone:
            return 0.0
        return self._refereed(cp.Problem(cp.Minimize(0), alone), {main.id: value})[1]

    def _refereed(self, statement: "cp.Problem", given: Mapping[int, Array]) -> tuple[float, float]:
        """The referee's objective and breach, where the variables have these values by id."""
        from ..referee import Referee

        units = self.units().variables
        sizes = {}
        for each in statement.variables():
            unit = units.get(each.name(), np.abs(given[each.id]).max() or 1.0)
            sizes[each.id] = np.broadcast_to(unit, each.shape)
        return Referee(statement, sizes).evaluated(given)

    def to_intercept(self, c: Array) -> Array:
        """The m intercepts that this value of the variable "c" stands for."""
        return c

    def from_intercept(self, intercept: Array | float, size: int) -> Array:
        """The value of the variable "c", which has that size."""
        return intercept + np.zeros(size)

    def _require_convex(self, statement: "cp.Problem") -> None:
        from .convexity import require_convex

        require_convex(statement, self._title, self.built_in_constraints)
        names = [each.name() for each in statement.variables()]
        for name in [self.variable, "c"] if self.has_intercept else [self.variable]:
            if names.count(name) > 1:
                raise StatementError(f"{self._title} gives a variable of its own the name {name!r}. Choose another.")

    @property
    def _title(self) -> str:
        return self.description[0].upper() + self.description[1:]


@dataclass(frozen=True, eq=False, kw_only=True)
class StatedRegression(UsersProblem, LeastSquares):
    """min over B (k × m) or G (n × k), and perhaps an intercept c, of whatever `function` returns.

    The forecasts are XB + c, or XG'S' + c.

    Parameters
    ----------
    X, Y, lam, row_weights
        As in `LeastSquares`. The function gets row t of X and Y times √r_t, and so it does of c.
    function : callable
        Takes B or G, and any of c, X, Y, lam, S, S_perp and previous, by name. Returns an objective, or that and
        constraints.
    S : sparse array of shape (m, n)
    S_perp : sparse array of shape (m, m − n)
    previous : ndarray, optional
        The last round's B or G. A backend sets it.

    Examples
    --------
    >>> import cvxpy as cp
    >>> Prototype(lambda B, X, Y: cp.normNuc(Y - X @ B)).problem(hierarchy, actual, fitted).kind
    'semidefinite'
    """

    function: Callable[..., object]
    S: sparse.csr_array
    S_perp: sparse.csc_array
    previous: Array | None = field(default=None, repr=False)

    @property
    def has_rounds(self) -> bool:
        return takes_previous(self.function)

    @cached_property
    def _variables(self) -> list[str]:
        return variables_of(self.function)

    @property
    def variable(self) -> str:  # type: ignore[override]
        return self._variables[0]

    @property
    def has_intercept(self) -> bool:  # type: ignore[override]
        return "c" in self._variables

    @property
    def shape(self) -> tuple[int, int]:
        k = self.X.shape[1]
        return (k, self.Y.shape[1]) if self.variable == "B" else (self.S.shape[1], k)

    @property
    def description(self) -> str:
        return f"the statement {name_of(self.function)!r}"

    @property
    def regressors(self) -> Array:
        return self.weighted[0]

    def units(self) -> Units:
        X, Y = self.weighted
        rows = coefficient_units(X, Y) / np.sqrt(X.shape[1] * Y.shape[1])
        variables: dict[str, Array | float] = {"B": rows[:, None]} if self.variable == "B" else {"G": rows}
        if self.has_intercept:
            variables["c"] = float(np.sqrt(np.mean(Y**2))) or 1.0
        return Units(variables, self.objective_scale() or 1.0)

    def _built(self) -> "cp.Problem":
        import cvxpy as cp

        from .intercept import with_weighted_intercept

        X, Y = self.weighted
        offered = {
            self.variable: cp.Variable(self.shape, name=self.variable),
            "lam": cp.Parameter(nonneg=True, name="lam", value=self.lam),
            "X": X,
            "Y": Y,
            "S": self.S,
            "S_perp": self.S_perp,
        }
        offered |= {"previous": self._previous_copy()} if self.has_rounds else {}
        result = self._with_intercept(offered) if self.has_intercept else called(self.function, offered)
        statement = as_problem(result, self._title)
        for name in self._variables:
            if name not in statement.var_dict:
                raise StatementError(f"{self._title} does not use {name}, so it says nothing about those coefficients.")
        self._require_convex(statement)
        if self.has_intercept and self.row_weights is not None:
            return with_weighted_intercept(statement, np.sqrt(self.row_weights), self._title)
        return statement

    def has_lopsided_loss(self) -> bool:
        """Whether errors of one sign cost more than those of the other, so that the mean is not the best intercept."""
        above = np.abs(self.Y)
        try:
            costs = [self._cost_without_fit(Y) for Y in (above, -above)]
        except Exception:  # the user's function need not accept these made-up actuals
            return False
        return abs(costs[0] - costs[1]) > 1e-9 * abs(costs[0])

    def lopsided_loss(self) -> Callable[[Array], float] | None:
        """The loss alone, as a function of m errors that every period has. None if it is symmetric.

        The errors come in through c, because the statement may also take its scales and thresholds from Y.
        """
        from .loss import loss_without_fit

        statement = self.changed(row_weights=None).formula()
        to_c = np.eye(self.Y.shape[1]) if self.variable == "B" else np.linalg.pinv(self.S.toarray()).T
        loss_at = loss_without_fit(statement, self.variable, self.Y @ to_c)
        if loss_at is None:
            return None

        def loss(errors: Array) -> float:
            return loss_at(-errors @ to_c)

        typical = np.abs(self.Y).mean(axis=0)
        above = loss(typical)
        return loss if abs(above - loss(-typical)) > _LOPSIDED * abs(above) else None

    def to_map(self, value: Array) -> LinearMap:
        return Factored.from_dense(value) if self.variable == "B" else product_of(value.T, self.S.T)

    def from_map(self, linear: LinearMap) -> Array:
        B = linear.dense()
        return B if self.variable == "B" else np.linalg.lstsq(self.S.toarray(), B.T)[0]

    def to_intercept(self, c: Array) -> Array:
        return c if self.variable == "B" else self.S @ c

    def from_intercept(self, intercept: Array | float, size: int) -> Array:
        c = intercept + np.zeros(self.Y.shape[1])
        return c if self.variable == "B" else np.linalg.lstsq(self.S.toarray(), c)[0]

    def _cost_without_fit(self, Y: Array) -> float:
        """NaN if the statement has variables of its own."""
        statement = self.changed(Y=Y).formula()
        for name in self._variables:
            statement.var_dict[name].save_value(np.zeros(statement.var_dict[name].shape))
        with np.errstate(all="ignore"):
            cost = statement.objective.value
        return np.nan if cost is None else float(cost)

    def _with_intercept(self, offered: Mapping[str, object]) -> object:
        """Beside G the variable is the bottom series' intercepts. A statement may add them before S or after it."""
        import cvxpy as cp

        m, n = self.S.shape
        if self.variable == "B":
            return called(self.function, {**offered, "c": cp.Variable(m, name="c")})
        bottom = cp.Variable(n, name="c")
        try:
            return called(self.function, {**offered, "c": self.S @ bottom})
        except ValueError:
            return called(self.function, {**offered, "c": bottom})


def variables_of(function: Callable[..., object]) -> list[str]:
    """B or G, and then c if it is taken. With a default, an argument G or c is taken to mean something else."""
    arguments = inspect.signature(function).parameters
    required = [name for name, each in arguments.items() if each.default is each.empty]
    main = "G" if "G" in required and "B" not in arguments else "B"
    return [main, "c"] if "c" in required else [main]


def takes_previous(function: Callable[..., object]) -> bool:
    """With a default other than None, an argument `previous` is taken to mean something else."""
    argument = inspect.signature(function).parameters.get("previous")
    return argument is not None and (argument.default is None or argument.default is argument.empty)


def name_of(function: Callable[..., object]) -> str:
    return getattr(getattr(function, "func", function), "__name__", "given")  # `func` is a functools.partial's


def called(function: Callable[..., object], offered: Mapping[str, object]) -> object:
    wanted = inspect.signature(function).parameters
    return function(**{name: offered[name] for name in wanted if name in offered})


def as_problem(result: Any, title: str) -> "cp.Problem":
    import cvxpy as cp

    objective, constraints = result if isinstance(result, tuple) and len(result) == 2 else (result, [])
    if isinstance(objective, cp.Maximize):
        objective = -objective
    elif isinstance(objective, cp.Expression) and objective.is_scalar():
        objective = cp.Minimize(objective)
    constraints = [constraints] if isinstance(constraints, cp.Constraint | cp.Expression) else list(constraints or [])
    if not isinstance(objective, cp.Minimize) or not all(isinstance(c, cp.Constraint) for c in constraints):
        raise StatementError(f"{title} must return a scalar cvxpy objective and a list of constraints.")
    statement = cp.Problem(objective, constraints)
    for constant in statement.constants():
        if np.isnan(constant.value.data if sparse.issparse(constant.value) else constant.value).any():
            raise StatementError(f"{title} has a NaN among its data. Look for a division by a spread of zero.")
    return statement

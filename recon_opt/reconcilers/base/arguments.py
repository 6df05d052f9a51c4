"""The arguments that a user's function can ask for by name."""

import inspect
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ...arrays import Array
from ...covariance import Shrinkage
from ...covariance.matrices import require_room_for_matrix
from ...data.forecasts import averaging
from ...errors import OptionError, StatementError
from ...hierarchy import Hierarchy
from ...solvers.problems.users import takes_previous
from .design import Design, Window

DATA = ("X", "Y", "E", "W", "S", "S_perp", "hierarchy")
# With a default of its own, an argument of one of these names is taken to mean something else, and is left alone.
_UNLESS_DEFAULTED = ("E", "W", "hierarchy")


@dataclass(frozen=True, eq=False)
class WindowData:
    """The arguments in `DATA` on one window, in the units of the prepared Y. Each is a new array, made on request."""

    design: Design
    window: Window

    @property
    def hierarchy(self) -> Hierarchy:
        return self.design.history.hierarchy

    @property
    def X(self) -> Array:
        return self.window.prepared.X * self.root_weights

    @property
    def Y(self) -> Array:
        return self.window.prepared.Y * self.root_weights

    @property
    def E(self) -> Array:
        rows = self.design.rows
        history = self.design.history
        X = rows.X[self.window.rows]
        if history.by_model and len(np.unique(history.by_model.series)) == self.hierarchy.n_series:
            own = X @ averaging(history.by_model.series, self.hierarchy.n_series)
        else:
            own = X[:, history.columns_of_series(rows.inputs, "The argument E or W")]
        residuals = rows.Y[self.window.rows] - own
        return residuals / self.window.prepared.y_scale * self.root_weights

    @property
    def W(self) -> Array:
        require_room_for_matrix(self.hierarchy.n_series)
        return Shrinkage()(self.E).dense()

    @property
    def S(self) -> sparse.csr_array:
        unit = self.window.prepared.y_scale
        bottom_unit = unit[self.hierarchy.bottom]
        return sparse.csr_array(sparse.diags_array(1 / unit) @ self.hierarchy.S @ sparse.diags_array(bottom_unit))

    @property
    def S_perp(self) -> sparse.csc_array:
        unit = self.window.prepared.y_scale
        aggregate_unit = np.delete(unit, self.hierarchy.bottom)
        return sparse.csc_array(sparse.diags_array(unit) @ self.hierarchy.S_perp * (1 / aggregate_unit))

    @cached_property
    def root_weights(self) -> Array:
        """A column. Least squares on rows times these is weighted least squares."""
        prepared = self.window.prepared
        return np.ones((len(prepared.X), 1)) if prepared.weights is None else np.sqrt(prepared.weights)[:, None]


def wanted_arguments(
    function: Callable[..., object], kind: str, own: Collection[str], tuned: Collection[str]
) -> list[str]:
    """The arguments that the function names, among `DATA`, "lam", the `tuned` names, and its `own` variables."""
    if not callable(function):
        raise StatementError(f"A {kind} is a function, not {function!r}.")
    arguments = inspect.signature(function).parameters
    if "previous" in own and "previous" in arguments and (not takes_previous(function) or "previous" in tuned):
        own = [name for name in own if name != "previous"]  # the name means something else
    offered = [*own, *DATA, "lam"]
    takes_any = any(each.kind == each.VAR_KEYWORD for each in arguments.values())
    for name in tuned:
        if name in (*own, *DATA) or not (name in arguments or takes_any):
            fault = "is given by recon-opt" if name in offered[:-1] else f"is not an argument of the {kind}"
            raise OptionError(f"tune names {name!r}, which {fault}. The function takes: {', '.join(arguments)}.")
    wanted = list(tuned)
    for name, argument in arguments.items():
        required = argument.default is argument.empty and "VAR" not in argument.kind.name
        if name in offered and (required or name not in _UNLESS_DEFAULTED):
            wanted.append(name)
        elif required and name not in tuned:
            raise StatementError(
                f"The {kind} has the argument {name!r}. It may take {', '.join(offered)}, by name. Give any other a "
                f"default, or values to try: tune={{{name!r}: [...]}}."
            )
    return list(dict.fromkeys(wanted))

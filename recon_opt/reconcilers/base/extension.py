"""A user's terms and constraints, added to the problem of a built-in method."""

from abc import abstractmethod
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Self, cast

import numpy as np

from ...arrays import Array, Values
from ...data.history import History
from ...errors import OptionError, StatementError
from ...fitting.coefficients import warn_if_incoherent
from ...fitting.fitted_map import FittedMap
from ...hierarchy import Hierarchy
from ...solvers.problems import MinTrace, PathProblem
from ...solvers.problems.extension import Extension
from ...tuning.search import checked_choices, first_choice, has_alternatives, least_error, search
from ...tuning.validation import Choices, Params, Validation
from .arguments import DATA, WindowData, wanted_arguments
from .composite import Composite
from .design import Design
from .held_out import folds_of_models
from .parts import pooled
from .reconciler import Reconciler

Data = Callable[[str], Any]  # from a name in DATA to its value


class Addition(NamedTuple):
    function: Callable[..., object]
    choices: Choices

    @property
    def wanted(self) -> list[str]:
        return wanted_arguments(self.function, "addition", ("B", "G", "previous"), self.choices)

    def bound(self, data: Data, params: Params) -> Callable[..., object]:
        """The addition with its data filled in, which leaves a function of B, G and lam alone."""
        values = {name: params.get(name, tried[0]) for name, tried in self.choices.items()}
        values |= {name: data(name) for name in self.wanted if name in DATA}
        return partial(self.function, **values)


def choices_of(additions: tuple[Addition, ...]) -> Choices:
    return {name: values for addition in additions for name, values in addition.choices.items()}


class Extendable(Reconciler):
    """A method that solves one problem. `Extended` gives a copy of it the `additions`."""

    additions: tuple[Addition, ...] = ()
    tunes_additions = False  # along with its own λ

    def extend(self, addition: Callable[..., object], tune: Choices | None = None) -> "Extended":
        return Extended(self.clone(), addition, tune)

    def problem(
        self,
        hierarchy: Hierarchy,
        actual: Values | None = None,
        fitted: Values | None = None,
        *,
        base: Values | None = None,
    ) -> Any:
        """State the problem that `fit` solves, on the prepared data and at the tuned values.

        Parameters
        ----------
        hierarchy, actual, fitted, base
            As in `fit`.

        Returns
        -------
        Problem
            Of the method's own type. Its `to_cvxpy()` gives the statement.

        Examples
        --------
        >>> MinT("wls_struct").problem(hierarchy).W.variances
        array([2., 1., 1.])
        """
        history = History(hierarchy, actual, fitted, base, any_regressors=self.any_regressors)
        if history.by_model and (pooling := self._pooling(history)):
            return cast(Extendable, pooling[1])._problem_for(pooled(history, pooling[0]))  # noqa: SLF001
        return self._problem_for(history)

    @abstractmethod
    def _problem_for(self, history: History) -> Any: ...

    def _extended(self, problem: PathProblem | MinTrace, data: Data, params: Params | None = None) -> Any:
        if not self.additions:
            return problem
        functions = tuple(addition.bound(data, params or {}) for addition in self.additions)
        return Extension(problem, functions, data("S"), data("hierarchy").bottom, getattr(problem, "lam", 0.0))


def history_data(history: History, covariance: Callable[[], Array] | None) -> Data:
    """The data for an addition to a method that neither centres nor scales. W is the method's own, if it has one."""
    hierarchy = history.hierarchy

    def data(name: str) -> Any:
        if name == "hierarchy":
            return hierarchy
        if name in ("S", "S_perp"):
            return getattr(hierarchy, name)
        if name == "W" and covariance is not None:
            return covariance()
        design = Design(history, history.rows(f"The argument {name}"), keep_constants=True)
        return getattr(WindowData(design, design.whole), name)

    return data


@dataclass(eq=False, repr=False)
class Extended(Composite, Extendable):
    """What `Reconciler.extend` gives. Its `problem` and `path` are the method's own, with the addition."""

    reconciler: Extendable
    addition: Callable[..., object]
    tune: Choices | None = None

    @property
    def learns(self) -> bool:
        additions = self._method().additions
        reads_history = any({"X", "Y", "E"} & set(addition.wanted) for addition in additions)
        return self.reconciler.learns or reads_history or has_alternatives(choices_of(additions))

    @property
    def needs_fitted(self) -> bool:
        return self.learns

    def learn(self, history: History) -> FittedMap:
        method, params, validation = self._tuned(history)
        fitted_map = method.map_for(history)
        probe = np.random.default_rng(0).normal(size=len(fitted_map.inputs))
        warn_if_incoherent(
            fitted_map.linear.apply(probe), history.hierarchy, repr(self), "Add the constraint B @ S_perp == 0"
        )
        return replace(fitted_map, params=fitted_map.params | params, validation=validation or fitted_map.validation)

    def path(self, *arguments: Any, **options: Any) -> list[FittedMap]:
        method: Any = self._method()
        if not hasattr(method, "path"):
            raise OptionError(f"{self.reconciler!r} has no path. Use tune= to try several values.")
        return method.path(*arguments, **options)

    def clone(self, **options: object) -> Self:
        """Options that this has not, such as `backend`, go to the method."""
        twin = super().clone(**options)
        twin.reconciler = twin.reconciler.clone(**{name: options[name] for name in options.keys() - self._stored()})
        return twin

    def _method(self, params: Params | None = None) -> Extendable:
        """The built-in method with every addition, at any values given."""
        links = [self]
        while isinstance(inner := links[0].reconciler, Extended):
            links.insert(0, inner)
        method = inner.clone()
        for link in links:
            choices = checked_choices(link.tune)
            addition = Addition(link.addition, {name: [params[name]] for name in choices} if params else choices)
            _check(addition, method)
            method.additions = (*method.additions, addition)
        return method

    @property
    def _tuned_names(self) -> Collection[str]:
        return checked_choices(self.tune)

    def _members(self) -> dict[str, Reconciler]:
        return {"": self.reconciler}

    def _problem_for(self, history: History) -> Any:
        return self._tuned(history)[0]._problem_for(history)  # noqa: SLF001

    def _tuned(self, history: History) -> tuple[Extendable, Params, Validation | None]:
        method = self._method()
        if method.tunes_additions:
            return method, {}, None
        choices = choices_of(method.additions)
        set_up = partial(folds_of_models, self._method, first_choice(choices), history, None, None)
        best, validation = search(choices, None, least_error, set_up)
        return self._method(best), best, validation

    def _error_periods(self, T: int) -> int:
        return max(T // 3, 2) if self.learns else T

    def __repr__(self) -> str:
        tune = "" if self.tune is None else f", tune={self.tune!r}"
        return f"{self.reconciler!r}.extend({self._shown(self.addition)}{tune})"


def _check(addition: Addition, method: Extendable) -> None:
    if not {"B", "G"} & set(addition.wanted):
        raise StatementError(
            "The function given to extend has no argument B or G, so it says nothing about the coefficients."
        )
    if "lam" in addition.wanted and getattr(method, "penalty", "") is None:
        raise OptionError(f"{method!r} has no lam. Call the weight something else, and list its values in tune.")
    if "lam" in addition.choices and hasattr(method, "lam"):
        raise OptionError(f"lam belongs to {method!r}, so it cannot be in tune. Give its values as the grid.")
    if "lam" in addition.wanted and "lam" not in addition.choices and not hasattr(method, "lam"):
        raise OptionError(f'{method!r} has no lam. Give extend the values to try: tune={{"lam": [...]}}.')

"""scikit-learn's conventions for an object's parameters, without needing that library."""

import inspect
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from copy import copy, deepcopy
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse

from .arrays import is_polars
from .errors import OptionError, require_choice
from .solvers import Covariance


class Parameterised:
    """An object whose constructor only stores each argument, under the argument's own name."""

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Get the constructor's arguments.

        Parameters
        ----------
        deep : bool
            Also get those of the objects within, named like "anchor__covariance" or "reconcilers__0__lam".

        Returns
        -------
        dict

        Examples
        --------
        >>> IComb(anchor=MinT("ols")).get_params()["anchor__covariance"]
        'ols'
        """
        if unstored := [name for name in self._defaults() if not hasattr(self, name)]:
            raise OptionError(
                f"{type(self).__name__} does not store its argument {unstored[0]!r}. "
                f"Add self.{unstored[0]} = {unstored[0]} to its __init__."
            )
        params = self._stored()
        if deep:
            for prefix, part in self._parts():
                params |= {f"{prefix}__{name}": value for name, value in part.get_params(deep=True).items()}
        return params

    def set_params(self, **params: object) -> Self:
        """Change the constructor's arguments, by the names that `get_params` gives. They apply from the next fit.

        Returns
        -------
        self

        Examples
        --------
        >>> IComb(anchor=MinT()).set_params(lam=2.0, anchor__covariance="ols")
        IComb(lam=2.0, anchor=MinT(covariance='ols'))
        """
        for name in sorted(params, key=lambda name: "__" in name):  # an object is in place before its own are set
            require_choice(f"parameter of {type(self).__name__}", name, self.get_params())
            if "__" not in name:
                setattr(self, name, params[name])
            for prefix, part in self._parts():
                if name.startswith(f"{prefix}__"):
                    part.set_params(**{name.removeprefix(f"{prefix}__"): params[name]})
        return self

    def changed_params(self) -> dict[str, Any]:
        """The constructor's arguments that differ from their defaults."""
        defaults = self._defaults()
        return {name: value for name, value in self._stored().items() if not _is_same(value, defaults[name])}

    def clone(self) -> Self:
        """A copy that shares no object with parameters of its own."""
        twin = copy(self)
        vars(twin).update({name: cloned(value) for name, value in self._stored().items()})
        return twin

    @classmethod
    def _defaults(cls) -> dict[str, object]:
        """The default of each argument. A constructor that takes **options is taken to pass them to its parent's."""
        defaults: dict[str, object] = {}
        for ancestor in cls.__mro__[:-1]:
            if "__init__" not in vars(ancestor):
                continue
            _, *arguments = inspect.signature(vars(ancestor)["__init__"]).parameters.values()
            for argument in arguments:
                if argument.kind not in (argument.VAR_POSITIONAL, argument.VAR_KEYWORD):
                    defaults.setdefault(argument.name, argument.default)
            if all(argument.kind != argument.VAR_KEYWORD for argument in arguments):
                break
        return defaults

    def _stored(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self._defaults() if hasattr(self, name)}

    def _parts(self) -> Iterator[tuple[str, "Parameterised"]]:
        """The objects within that have parameters, each with the prefix of their names."""
        for name, value in self._stored().items():
            if has_params(value):
                yield name, value
            elif isinstance(value, list | tuple):
                yield from ((f"{name}__{i}", item) for i, item in enumerate(value) if has_params(item))

    def _shown(self, value: object) -> str:
        if value is None or np.isscalar(value) or has_params(value):
            return repr(value)
        return getattr(value, "__name__", f"<{type(value).__name__}>")

    def __repr__(self) -> str:
        shown = [f"{name}={self._shown(value)}" for name, value in self.changed_params().items() if name != "progress"]
        return f"{type(self).__name__}({', '.join(shown)})"


def has_params(value: object) -> bool:
    """Whether the value is an object with `get_params`, as reconcilers and scikit-learn's estimators are."""
    return hasattr(value, "get_params") and not isinstance(value, type)


def cloned(value: object) -> object:
    if isinstance(value, Parameterised):
        return value.clone()
    if isinstance(value, list | tuple) and any(map(has_params, value)):
        return type(value)(map(cloned, value))
    return deepcopy(value) if has_params(value) else value


_copies_data: ContextVar[bool] = ContextVar("copies_data", default=True)


@contextmanager
def copying_data(is_wanted: bool) -> Iterator[None]:
    """A caller that never changes its data can spare the fits within this context their copy of it."""
    token = _copies_data.set(is_wanted)
    try:
        yield
    finally:
        _copies_data.reset(token)


def kept_data(data: Any) -> Any:
    return own_copy(data) if _copies_data.get() else data


def own_copy(value: Any) -> Any:
    """Copy data, an object with parameters, or a container of them, so that no change to the original reaches it."""
    if isinstance(value, Parameterised):
        twin = value.clone()
        vars(twin).update({name: own_copy(part) for name, part in vars(twin).items()})
        return twin
    if isinstance(value, np.ndarray | pd.DataFrame | pd.Series) or sparse.issparse(value):
        return value.copy()
    if isinstance(value, Mapping):
        return {key: own_copy(item) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(own_copy, value))
    if isinstance(value, Covariance):
        return deepcopy(value)
    return value.clone() if is_polars(value) else cloned(value)


def _is_same(value: object, default: object) -> bool:
    return value is default or (np.isscalar(value) and np.isscalar(default) and bool(value == default))

"""Atoms whose proximal map a user has supplied."""

import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ...errors import OptionError, StatementError
from ...numerics.maps import Array, Indices
from ...rewriting.chain import Declined
from .base import Atom, Step

if TYPE_CHECKING:
    import cvxpy as cp

_STEPS = (0.3, 3.0)
_MOVE = 1e-4
_ROUNDING = 1e-11

_registered: dict[type, Callable[..., ArrayLike]] = {}


@dataclass(frozen=True, eq=False)
class UsersAtom(Atom):
    """A user's weight · function(factor · U). `proximal(V, step)` is the proximal map of step · function."""

    function: Callable[[Array], float]
    proximal: Callable[[Array, float], Array]
    weight: float
    factor: float = 1.0

    def value(self, U: Array) -> float:
        return self.weight * self.function(self.factor * U)

    def prox(self, V: Array, step: Step = 1.0) -> Array:
        return self.proximal(self.factor * V, float(step) * self.weight * self.factor**2) / self.factor

    def scaled(self, factor: Array) -> "UsersAtom":
        return replace(self, factor=self.factor * float(np.ravel(factor)[0]))


def register_prox(atom: type, prox: Callable[..., ArrayLike]) -> None:
    """Teach the splitting backend one more cvxpy atom, by its proximal map. The answers are still certified.

    Parameters
    ----------
    atom : class
        Such as `cvxpy.logistic`, or `type(expression)`. Registering it again replaces the map.
    prox : callable
        `prox(V, step)` gives the U that minimises step · f(U) + ½‖U − V‖². V is shaped like the atom's first argument,
        and f is the sum of the atom's entries, or minus that if it is concave. A function that names `atom` also gets
        the cvxpy node, with its axis, exponent and other arguments.

    Returns
    -------
    None

    Examples
    --------
    >>> import cvxpy as cp
    >>> from scipy.special import wrightomega
    >>> register_prox(cp.exp, lambda V, step: V - wrightomega(V + np.log(step)))
    >>> def linex(G, c, X, Y, S):
    ...     errors = Y - X @ G.T @ S.T - c[None, :]
    ...     return cp.mean(cp.exp(errors) - errors)
    >>> Prototype(linex).fit(hierarchy, actual, fitted).report_.backend
    'splitting'
    """
    if not isinstance(atom, type) or not callable(prox):
        raise OptionError(
            f"register_prox takes a cvxpy atom's class and a function, not {atom!r} and {prox!r}. "
            "For the class, use type(expression)."
        )
    _registered[atom] = prox


def registered_prox(node: "cp.Expression") -> Callable[..., ArrayLike] | None:
    return next((_registered[kind] for kind in type(node).__mro__ if kind in _registered), None)


def users_atom(node: "cp.Expression", weights: Array, shape: tuple[int, ...], places: Indices) -> UsersAtom | None:
    """The user's atom for Σ weights ∘ node, if it can stand for that. The node's argument is U.flat[places]."""
    from ...rewriting.expressions import sketch

    prox = registered_prox(node)
    is_plain = places.size == np.prod(shape) and (weights == weights.flat[0]).all()
    if prox is None or not is_plain or any(each.variables() for each in node.args[1:]):
        return None
    others = [each.value for each in node.args[1:]]
    sign = float(np.sign(weights.flat[0]))
    options = {"atom": node} if "atom" in inspect.signature(prox).parameters else {}

    def function(U: Array) -> float:
        with np.errstate(all="ignore"):  # an early iterate may be outside the domain
            return float(np.nan_to_num(sign * np.sum(node.numeric([U.ravel()[places], *others])), nan=np.inf))

    def proximal(V: Array, step: float) -> Array:
        answer = np.asarray(prox(V.ravel()[places], step, **options), dtype=float)
        if answer.shape != places.shape or not np.isfinite(answer).all():
            raise StatementError(
                f"The proximal map of {type(node).__name__} must return finite values in the shape {places.shape}."
            )
        U = np.empty(V.shape)
        U.flat[places] = answer
        return U

    if not _is_proximal_map(proximal, function, shape):
        raise Declined(f"{sketch(node)}, whose registered proximal map is not that of cvxpy's atom")
    return UsersAtom(function, proximal, abs(float(weights.flat[0])))


def _is_proximal_map(
    proximal: Callable[[Array, float], Array], function: Callable[[Array], float], shape: tuple[int, ...]
) -> bool:
    """Whether, from random points, no small move improves on its answer. The certificate rests on that."""
    from ...rewriting.probes import random_values

    for step, V in zip(_STEPS, random_values(np.full(shape, 2.0)), strict=True):
        U = proximal(V, step)
        nearby = [U + sign * _MOVE * direction for direction in (V - U, U) for sign in (1, -1)]
        least, *others = (step * function(W) + np.sum((W - V) ** 2) / 2 for W in [U, *nearby])
        if not np.isfinite(least) or min(others) < least - _ROUNDING * (abs(least) + np.sum(V**2)):
            return False
    return True


@contextmanager
def prox_meanwhile(atom: type, prox: Callable[..., ArrayLike]) -> Iterator[None]:
    before = registered_atoms()
    register_prox(atom, prox)
    try:
        yield
    finally:
        del _registered[atom]
        adopt_atoms(before)


def registered_atoms() -> dict[Any, Any]:
    return dict(_registered)


def adopt_atoms(atoms: dict[Any, Any]) -> None:
    """Register, in a worker process, the atoms that `registered_atoms` gave in the one that sent the work."""
    _registered.update(atoms)

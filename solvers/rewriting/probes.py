"""Compare a rewriting with cvxpy's own values of the original, at random points."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

import cvxpy as cp
import numpy as np

from ..numerics.maps import Array
from .chain import Declined
from .expressions import magnitude, sketch, summands, value_now

Point = Mapping[int, Array]  # each variable's value, by its id
SAME = 1e-9  # relative


def random_values(units: Array, seed: int = 0) -> list[Array]:
    """The first has mixed signs. The second is positive and smaller, so that it is in the domain of more atoms."""
    draws = units * _normal_draws(units.shape, seed)
    return [draws, np.abs(draws) / 10]


def random_points(variables: Sequence[cp.Variable], units: Mapping[str, Array | float]) -> list[Point]:
    """Draw values for the variables. `units` has the rough sizes of the entries of some of them, by name."""
    values = [
        random_values(np.broadcast_to(units.get(variable.name(), 1.0), variable.shape), seed)
        for seed, variable in enumerate(variables)
    ]
    return [dict(zip([each.id for each in variables], point, strict=True)) for point in zip(*values, strict=True)]


@lru_cache(maxsize=8)
def _normal_draws(shape: tuple[int, ...], seed: int) -> Array:
    return np.random.default_rng(seed).standard_normal(shape)


@contextmanager
def at_point(variables: Sequence[cp.Variable], point: Point) -> Iterator[None]:
    """The variables have those values meanwhile."""
    before = [variable.value for variable in variables]
    for variable in variables:
        variable.save_value(np.asarray(point[variable.id]))
    try:
        yield
    finally:
        for variable, value in zip(variables, before, strict=True):
            variable.save_value(value)


def fingerprint(statement: cp.Problem, units: Mapping[str, Array | float]) -> Array:
    """Measure each term, and each side of each constraint, with random weights at each random point."""
    variables = statement.variables()
    terms = [factor * term for factor, term in summands(statement.objective.expr)]
    sides = [side for constraint in statement.constraints for side in constraint.args]
    sizes = []
    for point in random_points(variables, units):
        with at_point(variables, point):
            for values in map(value_now, terms + sides):
                values = np.nan_to_num(values, nan=0.0, posinf=0.0, neginf=0.0)
                weights = np.random.default_rng(0).uniform(1, 2, values.shape)
                sizes.append(np.sum(weights * np.maximum(values, -2 * values)))  # lopsided, so that signs count
    return np.array(sizes)


def require_same(original: cp.Expression, found: Any, point: Point, named: Any = None) -> None:
    """Raise `Declined` unless the original's value is `found`, but for rounding. Its variables must be at the point."""
    expected = value_now(original)
    if np.size(found) == expected.size:
        found = np.reshape(found, expected.shape)
        with np.errstate(invalid="ignore"):
            errors = np.abs(found - expected)
            is_same = (errors <= SAME * np.abs(expected)) & np.isfinite(expected)
            if is_same.all():
                return
            is_same |= (found == expected) | (~np.isfinite(found) & np.isnan(expected))
            sizes = magnitude(original, {key: np.abs(value) for key, value in point.items()})
            if (is_same | ((errors <= SAME * sizes) & np.isfinite(errors))).all():
                return
    raise Declined(sketch(original if named is None else named))

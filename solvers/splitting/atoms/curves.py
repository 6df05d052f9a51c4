"""Smooth convex functions of one number. Each is infinite outside its domain.

The proximal map of v is the root u of  u + step · h′(u) = v.  ω is Wright's function: the root of  ω + log ω = x.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from ...numerics.maps import Array

_MOST_STEPS = 60
_LAST_STEP = 1e-9  # relative. The error that it leaves is about its square.


class Curve(ABC):
    @abstractmethod
    def value(self, u: Array) -> Array: ...

    @abstractmethod
    def prox(self, v: Array, step: Array) -> Array: ...


@dataclass(frozen=True)
class Exponential(Curve):
    """exp u."""

    def value(self, u: Array) -> Array:
        return np.exp(u)

    def prox(self, v: Array, step: Array) -> Array:
        pull = special.wrightomega(v + np.log(step))
        return np.where(pull < 1, v - pull, np.log(pull / step))  # each form where nothing cancels in it


@dataclass(frozen=True)
class Logistic(Curve):
    """log(1 + exp u)."""

    def value(self, u: Array) -> Array:
        return np.logaddexp(0.0, u)

    def prox(self, v: Array, step: Array) -> Array:
        """A positive root is found as the negative one of the mirrored equation, where that is convex."""
        is_mirrored = v > step / 2
        v = np.where(is_mirrored, step - v, v)

        def newton_step(u: Array) -> Array:
            slope = special.expit(u)
            return (u + step * slope - v) / (1 + step * slope * (1 - slope))

        above_root = np.minimum(Exponential().prox(v, step / 2), 0.0)
        root = newton(above_root, newton_step, unit=1.0)
        return np.where(is_mirrored, -root, root)


@dataclass(frozen=True)
class TimesExponential(Curve):
    """u exp u, for u ≥ 0."""

    def value(self, u: Array) -> Array:
        return np.where(u >= 0, u * np.exp(u), np.inf)

    def prox(self, v: Array, step: Array) -> Array:
        v = np.maximum(v, step)  # at or below that the root is zero

        def newton_step(u: Array) -> Array:
            growth = step * np.exp(u)
            return (u + growth * (1 + u) - v) / (1 + growth * (2 + u))

        root = newton(Exponential().prox(v, step), newton_step, unit=1.0)
        return np.where(v > step, root.clip(min=0), 0.0)


@dataclass(frozen=True)
class Entropy(Curve):
    """u log u + slope · u + height."""

    slope: float = 0.0
    height: float = 0.0

    def value(self, u: Array) -> Array:
        return self.slope * u + self.height - special.entr(u)

    def prox(self, v: Array, step: Array) -> Array:
        return step * special.wrightomega(v / step - 1 - self.slope - np.log(step))


@dataclass(frozen=True)
class MinusLog(Curve):
    """−log u + slope · u + height."""

    slope: float = 0.0
    height: float = 0.0

    def value(self, u: Array) -> Array:
        return np.where(u > 0, self.slope * u + self.height - np.log(u), np.inf)

    def prox(self, v: Array, step: Array) -> Array:
        v = v - step * self.slope
        larger = (np.abs(v) + np.hypot(v, 2 * np.sqrt(step))) / 2  # the size of the quadratic's larger root
        return np.where(v > 0, larger, step / larger)


@dataclass(frozen=True)
class PowerAboveOne(Curve):
    """uᵖ for u ≥ 0, and `below` · |u|ᵖ for u < 0. `below` is 0, 1 or ∞."""

    p: float
    below: float

    def value(self, u: Array) -> Array:
        return np.where(u < 0, self.below, 1.0) * np.abs(u) ** self.p

    def prox(self, v: Array, step: Array) -> Array:
        size = np.abs(v).clip(min=1e-150)
        pull = step * self.p * size ** (self.p - 2)

        # The root is size · share, where  share + pull · share^(p − 1) = 1.  That is convex in the logarithm.
        def newton_step(log_share: Array) -> Array:
            share = np.exp(log_share)
            rest = pull * np.exp((self.p - 1) * log_share)
            return np.log(share + rest) * (share + rest) / (share + (self.p - 1) * rest)

        above_root = np.minimum(-np.log(pull) / (self.p - 1), 0.0)
        root = v * np.exp(newton(above_root, newton_step, unit=1.0))
        return np.where((v >= 0) | (self.below == 1), root, v if self.below == 0 else 0.0)


@dataclass(frozen=True)
class PowerBelowOne(Curve):
    """uᵖ if p < 0, and −uᵖ if 0 < p < 1, for u ≥ 0."""

    p: float

    def value(self, u: Array) -> Array:
        return np.where(u >= 0, -np.sign(self.p) * np.abs(u) ** self.p, np.inf)

    def prox(self, v: Array, step: Array) -> Array:
        """The equation  u − pull · u^(p − 1) = v  is concave, so Newton's method starts below its root."""
        p = self.p
        pull = step * abs(p)

        def newton_step(u: Array) -> Array:
            push = pull * u ** (p - 1)
            return u * (u - push - v) / (u + (1 - p) * push)

        balanced = (pull / 2) ** (1 / (2 - p))
        held_back = (pull / 2 / np.abs(v)) ** (1 / (1 - p))
        below_root = np.where(v >= 0, np.maximum(v, balanced), np.minimum(balanced, held_back))
        return newton(below_root.clip(min=1e-100), newton_step, unit=0.0).clip(min=0)


def newton(u: Array, newton_step: Callable[[Array], Array], unit: float) -> Array:
    """Newton's method, from the side on which it never overshoots. Steps are measured against |u| + unit."""
    for _ in range(_MOST_STEPS):
        change = np.nan_to_num(newton_step(u))
        u = u - change
        if (np.abs(change) <= _LAST_STEP * (np.abs(u) + unit)).all():
            break
    return u

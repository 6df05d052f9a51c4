"""The relative entropy of two variables, which is the exponential cone as a function."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ...numerics.maps import Array, Mask
from .base import Grouped, Step
from .curves import newton


@dataclass(frozen=True, eq=False)
class RelativeEntropy(Grouped):
    """Σ weights ∘ (x log(x/y) + ends · (y − x)), for x, y ≥ 0. U has the entries of x above those of y.

    Each pair is a group. A pair shares its factor, because the function is then simply multiplied by that.
    """

    weights: Array  # shaped like x
    ends: float

    varies_by_column = True

    def values(self, U: Array) -> Array:
        x, y = np.split(U, 2)
        return np.ravel(self.weights * (special.kl_div if self.ends else special.rel_entr)(x, y))

    def prox(self, V: Array, step: Step = 1.0) -> Array:
        """With r = log(x/y), the optimality conditions give x and y from r, and leave one convex equation in r."""
        steps = self.weights * (np.reshape(step, self.weights.shape) if np.size(step) > 1 else step)
        v, w = np.split(V, 2) / np.maximum(steps, 1e-100)
        v = v + self.ends - 1  # in units of the step, x = v − r
        w = w - self.ends  # and y = w + exp r

        def newton_step(r: Array) -> Array:
            ratio = np.exp(r)
            return (ratio * (w + ratio) + r - v) / (ratio * (w + 2 * ratio) + 1)

        with np.errstate(all="ignore"):
            is_inside = (w >= 0) | (v > np.log(-w))
            v, w = np.where(is_inside, v, 1.0), np.where(is_inside, w, 0.0)
            larger = (np.abs(w) + np.hypot(w, 2 * np.sqrt(v.clip(min=0)))) / 2
            ratio_at_most = np.where(w > 0, v.clip(min=0) / larger, larger)  # if r ≥ 0, so that x ≤ v
            r = newton(np.minimum(v, np.log(ratio_at_most.clip(min=1))), newton_step, unit=1.0)
        y = np.where(r > 0, (v - r) * np.exp(-r.clip(min=0)), w + np.exp(r.clip(max=0))).clip(min=0) * is_inside
        return np.vstack([y * np.exp(r), y]) * np.tile(np.maximum(steps, 1e-100), (2, 1))

    def scaled(self, factor: Array) -> "RelativeEntropy":
        rows, columns = self.weights.shape
        return replace(self, weights=self.weights * np.broadcast_to(factor, (2 * rows, columns))[:rows])

    def pooled(self, by_row: Array) -> Array:
        return np.tile(np.mean(np.split(by_row, 2), axis=0), 2)

    def violated(self, U: Array) -> Mask:
        return np.tile(~np.isfinite(self.values(U)).reshape(self.weights.shape), (2, 1))

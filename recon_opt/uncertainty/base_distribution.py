"""Reconcile the uncertainty that the base models state themselves.

Each base forecast keeps its own distribution. A Gaussian copula joins them, with the correlations of their past errors.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..arrays import Array, Table, Values, as_table
from ..covariance.moments import mean_squares
from ..data.sources import forecasts_side_by_side, is_by_model
from ..errors import DataError, OptionError
from ..fitting.fitted_map import Fit, FittedMap, apply_to_each
from ..options import require_number
from .steps import Step, StepErrors

BaseUncertainty: TypeAlias = Values | Mapping[Any, Any] | None  # variances, or quantiles by probability

_NORMAL = 0.01  # how far a quantile may be from a normal one, in standard deviations
_BLOCK = 256  # rows of B to form at once


class _Dependence(NamedTuple):
    """The past errors of one step, from which the series' dependence is taken. Each origin has a row."""

    scores: Array  # base errors, scaled to length 1 in each column
    own_errors: Array | float  # what the map would get wrong even from perfect base forecasts, on the same scale


@dataclass(frozen=True, eq=False)
class BaseDistribution:
    """Each base error is a function of a standard normal score. It is linear between the knots, and beyond them."""

    scores: Array  # of the knots, ascending
    knots: Array  # knots × horizon × k: quantiles less the base forecasts

    @classmethod
    def of(cls, uncertainty: Any, base: Table, fit: Fit) -> "BaseDistribution":
        """Read the base models' own uncertainty. `base` is in order of time."""
        from scipy.special import ndtri

        inputs = fit.inputs
        if _is_of_models(uncertainty) or not isinstance(uncertainty, Mapping):
            variances = _like_base(uncertainty, "base variances", base, fit)
            if (variances < 0).any():
                row, column = np.argwhere(variances < 0)[0]
                raise DataError(f"The base variance of {inputs[column]!r} in {base.period(row)} is negative.")
            return cls(np.array([0.0, 1.0]), np.array([0 * variances, np.sqrt(variances)]))
        quantiles = {
            checked_probability(probability): _like_base(values, f"base {probability} quantiles", base, fit)
            for probability, values in uncertainty.items()
        }
        quantiles.setdefault(0.5, base.values)
        if len(quantiles) < 2:
            raise OptionError("uncertainty needs a quantile beside the median, as in {0.1: lower, 0.9: upper}.")
        # Quantiles that were fitted one by one may cross. Sorting them can only bring them nearer to the truth.
        return cls(ndtri(sorted(quantiles)), np.sort(list(quantiles.values()), axis=0) - base.values)

    @property
    def deviations(self) -> Array:
        """The standard deviations, if the errors are normal."""
        return (self.knots[-1] - self.knots[0]) / (self.scores[-1] - self.scores[0])

    @property
    def is_normal(self) -> bool:
        gaps = np.abs(self.knots - self.scores[:, None, None] * self.deviations)
        return bool((gaps <= _NORMAL * self.deviations).all())

    def widths(self, fit: Fit, base: Array, errors: StepErrors | None, levels: list[float]) -> Array:
        """Half of each interval, steps × levels × m, for normal errors."""
        from scipy.special import ndtri

        maps = fit.step_maps(len(base))
        deviations = []
        for fitted_map, point, sizes, past in zip(maps, base, self.deviations, _pasts(errors, len(base)), strict=True):
            if past is None:
                deviations.append(_independent_deviations(fitted_map, point, sizes))
            else:
                roots = fitted_map.response(point, past.scores * sizes) + past.own_errors
                deviations.append(np.linalg.norm(roots, axis=0))
        return np.array(deviations)[:, None] * ndtri(0.5 + np.array(levels) / 200)[:, None]

    def draw(
        self, fit: Fit, base: Array, errors: StepErrors | None, paths: int, random: np.random.Generator
    ) -> Iterator[Array]:
        """Each step's reconciled errors, paths × m."""
        from scipy.special import ndtri

        mixtures = random.standard_normal((paths, errors.count if errors else 0))
        even_scores = ndtri((np.arange(paths) + 0.5) / paths) if paths > 1 else random.standard_normal(1)
        for step, (fitted_map, past) in enumerate(
            zip(fit.step_maps(len(base)), _pasts(errors, len(base)), strict=True)
        ):
            scores = random.standard_normal((paths, base.shape[1])) if past is None else mixtures @ past.scores
            # Only the draws' ranks are kept, so that each base forecast's own quantiles come out without noise.
            drawn = self._errors_at(step, even_scores[scores.argsort(axis=0).argsort(axis=0)])
            reconciled = apply_to_each(fitted_map, base[step] + drawn) - fitted_map.apply(base[step])
            yield (
                reconciled if past is None or np.isscalar(past.own_errors) else reconciled + mixtures @ past.own_errors
            )

    def _errors_at(self, step: int, scores: Array) -> Array:
        above = np.searchsorted(self.scores, scores).clip(1, len(self.scores) - 1)
        low, high = (np.take_along_axis(self.knots[:, step], knot, axis=0) for knot in (above - 1, above))
        return low + (high - low) * (scores - self.scores[above - 1]) / np.diff(self.scores)[above - 1]


def checked_probability(probability: object) -> float:
    return require_number("A quantile's probability", probability, 5e-5, 1 - 5e-5, "between 0 and 1, such as 0.9")


def _is_of_models(uncertainty: Any) -> bool:
    """A probability that is written as text is a mistake, and no model's name."""
    return is_by_model(uncertainty) and not any(key.replace(".", "").isdigit() for key in uncertainty)


def _like_base(values: Values, what: str, base: Table, fit: Fit) -> Array:
    table = as_table(forecasts_side_by_side(values, fit.hierarchy.names, what), what, fit.inputs)
    table = table.take(table.time_order())
    are_labelled = table.index is not None and base.index is not None
    if len(table.values) != len(base.values) or (are_labelled and list(table.index) != list(base.index)):  # type: ignore[arg-type]
        raise DataError(f"The {what} must be for the same {len(base.values)} periods as the base forecasts.")
    return table.values


def _pasts(errors: StepErrors | None, horizon: int) -> Iterator[_Dependence | None]:
    if errors is None:
        yield from [None] * horizon
        return
    for step, fitted_map, base in zip(errors.every_path(), errors.fit.step_maps(horizon), errors.base, strict=True):
        yield _dependence(step, fitted_map, base, errors.fit)


def _dependence(step: Step, fitted_map: FittedMap, base: Array, fit: Fit) -> _Dependence | None:
    if step.base is None:
        return None
    count = len(step.base)
    scores = step.base.copy()
    never_wrong = mean_squares(scores) == 0  # so nothing is known of their correlations
    scores[:, never_wrong] = np.random.default_rng(0).standard_normal((count, never_wrong.sum()))
    scores /= np.linalg.norm(scores, axis=0)
    if _keeps_coherent_forecasts(fitted_map, fit):
        return _Dependence(scores, 0.0)
    return _Dependence(scores, (step.reconciled - fitted_map.response(base, step.base)) / np.sqrt(count))


def _keeps_coherent_forecasts(fitted_map: FittedMap, fit: Fit) -> bool:
    """Whether the map keeps coherent forecasts, as projections do. Ridge shrinks them, and top-down moves them."""
    hierarchy = fit.hierarchy
    if fitted_map.inputs != hierarchy.names:
        return False
    coherent = hierarchy.S @ np.random.default_rng(0).uniform(1, 2, hierarchy.n_bottom)
    return bool(np.allclose(fitted_map.apply(coherent), coherent, rtol=1e-6))


def _independent_deviations(fitted_map: FittedMap, base: Array, deviations: Array) -> Array:
    k = len(base)
    variances = np.zeros(fitted_map.linear.shape[1])
    for start in range(0, k, _BLOCK):
        one_at_a_time = np.eye(min(_BLOCK, k - start), k, start) * deviations
        variances += np.sum(fitted_map.response(base, one_at_a_time) ** 2, axis=0)
    return np.sqrt(variances)

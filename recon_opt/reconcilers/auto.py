"""The method for those who would rather not choose."""

from dataclasses import dataclass, replace

import numpy as np

from ..errors import only_convergence_warnings
from ..solvers.maps import Array
from ..tuning.validation import Progress, Validation
from .base import Reconciler
from .fitted_map import FittedMap, combined
from .history import History
from .icomb import IComb
from .mint import MinT
from .rolling import rolling_errors

# No intercept: a large λ then shrinks towards shares of a common level, which suits series that trend.
_RIDGES = {
    "ridge": IComb(intercept=False),
    "ridge, decay 0.97": IComb(intercept=False, decay=0.97),
    "ridge, decay 0.93": IComb(intercept=False, decay=0.93),
    "ridge, decay 0.85": IComb(intercept=False, decay=0.85),
    "ridge on OLS, decay 0.93": IComb(intercept=False, decay=0.93, anchor="ols"),
}
_REFITS = 10
_BIAS_DECAY = 0.95


@dataclass(eq=False, repr=False)
class _OwnForecasts(Reconciler):
    """Shrinkage MinT, which ignores any regressors but the series' own forecasts."""

    _any_regressors = True

    def _fit(self, history: History) -> FittedMap:
        own, inputs, columns = history.of_series_only("Auto")
        fitted, used = MinT()._fit(own), np.zeros(len(inputs), np.intp)
        used[columns] = 0 if fitted.periods_used is None else fitted.periods_used
        return replace(fitted.reading(inputs, columns), periods_used=used)


@dataclass(frozen=True)
class _Share:
    """IComb's: the least of the caps, times the discounts. Each is from 0 to 1, under the reason that lowers it."""

    caps: dict[str, float]
    discounts: dict[str, float]

    @property
    def value(self) -> float:
        return min(self.caps.values()) * float(np.prod(list(self.discounts.values())))

    def __str__(self) -> str:
        why = min((self.caps | self.discounts).items(), key=lambda factor: factor[1])[0]
        return f"{1 - self.value:.0%} MinT and {self.value:.0%} IComb" + f", as {why}" * (self.value < 1)


@dataclass(eq=False, repr=False)
class Auto(Reconciler):
    """A weighted mean of shrinkage MinT and five IComb ridges, with weights from the past alone.

    MinT suits a short history, few series, and base forecasts that are unbiased. IComb suits the rest. `choice_` says
    how they were mixed, and why. Without fitted values, `Auto` is the OLS projection.

    Parameters
    ----------
    n_jobs, progress : as in `IComb`.
    """

    n_jobs: int = -1
    progress: Progress | None = None

    _any_regressors = True

    @property
    def weights_(self) -> dict[str, float]:
        """The weight of each candidate that has any."""
        return self._each(lambda fitted_map: dict(fitted_map.chosen or {}), list)

    @property
    def choice_(self) -> str:
        """What was chosen, and why, in a sentence."""
        return self._each(lambda fitted_map: fitted_map.reason, list)

    def _fit(self, history: History) -> FittedMap:
        if history.fitted is None and history.residuals is None:
            reason = "OLS, as there are no past forecasts to learn from"
            return replace(MinT("ols")._fit(history), chosen={"OLS": 1.0}, reason=reason)
        if history.fitted is None:
            return replace(MinT()._fit(history), chosen={"MinT": 1.0}, reason="MinT, as there are only residuals")

        mint, own = _OwnForecasts()._fit(history), history.of_series_only("Auto")[0]
        base_errors = own.actuals.values - own.forecasts("Auto").values
        complete = np.flatnonzero(~np.isnan(base_errors.sum(axis=1)))
        T, m = len(complete), history.hierarchy.n_series
        caps = {
            "the history is short": _ramp(T, 24, 48),
            "the series are few beside the periods": min(m / max(T, 1), 1.0),
        }
        share, count = _Share(caps, {}), min(T // 3, 40)
        if share.value > 0:
            base = _mean_square(base_errors[complete[-count:]])
            ols = _mean_square(rolling_errors(MinT("ols"), own, count, 1))
            share.discounts["the base forecasts nearly add up already"] = _ramp(1 - ols / base, 0, 0.005)
        del base_errors
        if share.value > 0:
            mint_errors = rolling_errors(MinT(), own, count, _REFITS)
            share.caps["MinT does well in validation"] = 1 - _ramp((ols - _mean_square(mint_errors)) / base, 0, 0.1)
        if share.value > 0:
            ridges, ridge_errors = self._ridges(history, count)
            excess = _mean_square(ridge_errors) / _mean_square(mint_errors) - 1
            share.discounts["IComb does worse in validation"] = 1 - _ramp(excess, 0.05, 0.25)
        if share.value == 0:
            return replace(mint, chosen={"MinT": 1.0}, reason=str(share))

        weights = {"MinT": 1 - share.value} | dict.fromkeys(ridges, share.value / len(ridges))
        weights = {name: weight for name, weight in weights.items() if weight > 0}
        maps = [({"MinT": mint} | ridges)[name] for name in weights]
        result, rows = combined(maps, list(weights.values())), min(len(mint_errors), len(ridge_errors))
        bias = np.average(ridge_errors, axis=0, weights=_BIAS_DECAY ** np.arange(len(ridge_errors))[::-1])
        return replace(
            result,
            output_centre=result.output_centre + share.value * bias / 2,
            errors=(1 - share.value) * mint_errors[-rows:] + share.value * ridge_errors[-rows:],
            report=max((each.report for each in maps), key=lambda report: report.gap),
            lam=None,
            periods_used=mint.periods_used,
            chosen=weights,
            reason=str(share),
        )

    def _settled(self, fitted_map: FittedMap) -> Reconciler:
        """Reached only where IComb has no share: otherwise the fit has its errors already."""
        return _OwnForecasts()

    def _ridges(self, history: History, count: int) -> tuple[dict[str, FittedMap], Array]:
        """Each ridge's map, and the rolling errors of their mean."""
        maps, errors = {}, []
        for i, (name, ridge) in enumerate(_RIDGES.items()):
            with only_convergence_warnings():  # its λ may well sit at the grid's end, and MinT has warned of any gaps
                tuned = replace(ridge, n_jobs=self.n_jobs, progress=self._part_of_progress(i))
                validation = tuned._choose_lam(*tuned._stated(history))[1]
                assert validation is not None
                fixed = replace(ridge, lam=_central_lam(validation))
                maps[name] = fixed._fit(history)
            errors.append(rolling_errors(fixed, history, count, _REFITS))
        return maps, np.mean(errors, axis=0)

    def _part_of_progress(self, part: int) -> Progress | None:
        report = self.progress
        return report and (lambda done, total: report(part * total + done, len(_RIDGES) * total))


def _central_lam(validation: Validation) -> float:
    """The mean of log λ, weighted by how nearly each ties with the best. It is steadier than the best itself."""
    scores = validation.scores
    weights = np.exp(-len(validation.errors) * (scores / scores.min() - 1)) if scores.min() > 0 else scores == 0
    return float(np.exp(np.average(np.log(validation.lams), weights=weights)))


def _mean_square(errors: Array) -> float:
    return max(float(np.mean(errors**2)), 1e-300)


def _ramp(value: float, start: float, end: float) -> float:
    return float(np.clip((value - start) / (end - start), 0, 1))

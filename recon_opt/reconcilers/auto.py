"""The method for those who would rather not choose."""

from dataclasses import dataclass, replace

import numpy as np

from ..errors import collecting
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
_SHORT, _LONG = 24, 48  # periods
_REFITS = 10
_BIAS_DECAY = 0.95


@dataclass(eq=False, repr=False)
class _OwnForecasts(Reconciler):
    """Shrinkage MinT, which ignores any regressors but the series' own forecasts."""

    _any_regressors = True

    def _fit(self, history: History) -> FittedMap:
        own, inputs, columns = history.of_series_only("Auto")
        return MinT()._fit(own).reading(inputs, columns)


@dataclass(eq=False, repr=False)
class Auto(Reconciler):
    """A weighted mean of shrinkage MinT and five IComb ridges, with weights from the past alone.

    MinT suits a short history, few series, and base forecasts that are unbiased. IComb suits the rest. Its share is
    the least of five caps, and `choice_` names the one that binds. Without fitted values, `Auto` is the OLS projection.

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
        names = history.hierarchy.names
        if history.fitted is None and history.residuals is None:
            reason = "OLS, as there are no past forecasts to learn from"
            return replace(MinT("ols")._fit(history), chosen={"OLS": 1.0}, reason=reason)
        if history.fitted is None:
            return replace(MinT()._fit(history), chosen={"MinT": 1.0}, reason="MinT, as there are only residuals")

        own, inputs, columns = history.of_series_only("Auto")
        mint = MinT()._fit(own)
        assert mint.periods_used is not None
        T = int(np.median(mint.periods_used))
        caps = {
            "the history is short": _ramp(T, _SHORT, _LONG),
            "the series are few beside the periods": min(len(names) / T, 1.0),
        }
        candidates = {"MinT": mint.reading(inputs, columns)}
        weights, errors = {"MinT": 1.0}, None
        if min(caps.values()) > 0:
            count = min(T // 3, 40)
            errors = rolling_errors(MinT(), own, count, _REFITS)
            caps |= _projection_caps(own, errors)
        if min(caps.values()) > 0 and errors is not None:
            ridges, ridge_errors = self._ridges(history, len(errors))
            excess = _mean_square(ridge_errors) / _mean_square(errors) - 1
            caps["IComb does worse in validation"] = min(caps.values()) * (1 - _ramp(excess, 0.05, 0.25))
            share = min(caps.values())
            candidates |= ridges
            weights = {"MinT": 1 - share} | dict.fromkeys(ridges, share / len(ridges))

        why, share = min(caps.items(), key=lambda cap: cap[1])
        weights = {name: weight for name, weight in weights.items() if weight > 0}
        maps = [candidates[name] for name in weights]
        result = combined(maps, list(weights.values())) if share > 0 else maps[0]
        if share > 0 and errors is not None:
            recency = _BIAS_DECAY ** np.arange(len(ridge_errors))[::-1]
            bias = share * 0.5 * np.average(ridge_errors, axis=0, weights=recency)
            rows = min(len(errors), len(ridge_errors))
            errors = (1 - share) * errors[-rows:] + share * ridge_errors[-rows:]
            result = replace(result, output_centre=result.output_centre + bias, errors=errors)
        used = np.zeros(len(inputs), np.intp)
        used[columns] = mint.periods_used
        return replace(
            result,
            report=max((each.report for each in maps), key=lambda report: report.gap),
            lam=None,
            periods_used=used,
            chosen=weights,
            reason=f"{1 - share:.0%} MinT and {share:.0%} IComb" + f", as {why}" * (share < 1),
        )

    def _settled(self, fitted_map: FittedMap) -> Reconciler:
        """Reached only where IComb has no share: otherwise the fit has its errors already."""
        return _OwnForecasts()

    def _ridges(self, history: History, count: int) -> tuple[dict[str, FittedMap], Array]:
        """Each ridge's map, and the rolling errors of their mean."""
        maps, errors = {}, []
        for i, (name, ridge) in enumerate(_RIDGES.items()):
            with collecting():  # its λ may well sit at the grid's end, and MinT has warned of any gaps
                tuned = replace(ridge, n_jobs=self.n_jobs, progress=self._part_of_progress(i))
                design, problem = tuned._stated(history)
                validation = tuned._choose_lam(design, problem)[1]
                assert validation is not None
                fixed = replace(ridge, lam=_central_lam(validation))
                maps[name] = fixed._fit(history)
            errors.append(rolling_errors(fixed, history, count, _REFITS))
        return maps, np.mean(errors, axis=0)

    def _part_of_progress(self, part: int) -> Progress | None:
        report = self.progress
        return report and (lambda done, total: report(part * total + done, len(_RIDGES) * total))


def _projection_caps(history: History, mint_errors: Array) -> dict[str, float]:
    count = len(mint_errors)
    if count < 2:
        return {"few periods are complete": 0.0}
    errors = history.actuals.values - history.forecasts("Auto").values
    base = _mean_square(errors[~np.isnan(errors.sum(axis=1))][-count:])
    ols = _mean_square(rolling_errors(MinT("ols"), history, count, 1))
    return {
        "the base forecasts nearly add up already": _ramp(1 - ols / base, 0, 0.005),
        "MinT does well in validation": 1 - _ramp((ols - _mean_square(mint_errors)) / base, 0, 0.1),
    }


def _central_lam(validation: Validation) -> float:
    """The mean of log λ, weighted by how nearly each ties with the best. It is steadier than the best itself."""
    scores = validation.scores
    weights = np.exp(-len(validation.errors) * (scores / scores.min() - 1)) if scores.min() > 0 else scores == 0
    return float(np.exp(np.average(np.log(validation.lams), weights=weights)))


def _mean_square(errors: Array) -> float:
    return max(float(np.mean(errors**2)), 1e-300)


def _ramp(value: float, start: float, end: float) -> float:
    return float(np.clip((value - start) / (end - start), 0, 1))

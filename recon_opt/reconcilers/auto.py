"""The method for those who would rather not choose."""

from dataclasses import dataclass, replace

import numpy as np

from ..core.design import Design
from ..core.reconciler import Reconciler
from ..core.rolling import LEAST_TRAINING, rolling_errors
from ..data.history import History
from ..errors import only_convergence_warnings
from ..fitting.fitted_map import FittedMap, combined
from ..solvers import solve
from ..solvers.numerics.linalg import is_large_and_wide
from ..solvers.numerics.maps import Array, Indices
from ..solvers.numerics.memory import require_memory
from ..tuning.auto_weights import SHORT_HISTORY, Evidence
from ..tuning.validation import Progress, Validation
from .icomb import IComb
from .mint import MinT

_RIDGES = {  # the decay, and whether it is anchored on OLS
    "ridge": (1.0, False),
    "ridge, decay 0.97": (0.97, False),
    "ridge, decay 0.93": (0.93, False),
    "ridge, decay 0.85": (0.85, False),
    "ridge on OLS, decay 0.93": (0.93, True),
}
_REFITS, _REFITS_IF_LARGE = 10, 4
_WORKING_COPIES = 10  # of the history, at the peak
_BIAS_DECAY = 0.95


@dataclass(eq=False, repr=False)
class _OwnForecasts(Reconciler):
    """MinT, which ignores any regressors but the series' own forecasts."""

    covariance: str | Array = "shrink"

    _any_regressors = True

    def _fit(self, history: History) -> FittedMap:
        own, inputs, columns = history.of_series_only("Auto")
        fitted, used = MinT(self.covariance)._fit(own), np.zeros(len(inputs), np.intp)
        used[columns] = 0 if fitted.periods_used is None else fitted.periods_used
        return replace(fitted.reading(inputs, columns), periods_used=used)


@dataclass(eq=False, repr=False)
class Auto(Reconciler):
    """A weighted mean of shrinkage MinT, the OLS projection and five IComb ridges, with weights from the past alone.

    `choice_` says how they were mixed, and why. With a short history it is MinT, and without fitted values OLS.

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

        maps, own = {"MinT": _OwnForecasts()._fit(history)}, history.of_series_only("Auto")[0]
        Y, X = own.actuals.values, own.forecasts("Auto").values
        complete = np.flatnonzero(~np.isnan(Y.sum(axis=1) + X.sum(axis=1)))
        evidence = Evidence(len(complete), history.hierarchy.n_series)
        if len(complete) <= SHORT_HISTORY:
            return replace(maps["MinT"], chosen={"MinT": 1.0}, reason=evidence.choice())

        base_errors, count = Y[complete] - X[complete], min(len(complete) // 3, 40)
        # As in MinT, a series that was never wrong, such as a discontinued one, keeps its base forecast.
        equal_variances = base_errors.any(axis=0).astype(float)
        maps["OLS"] = _OwnForecasts(equal_variances)._fit(history)
        inputs = history.forecasts("Auto", True).values[complete]
        errors = {name: Y[complete] - each.apply(inputs) for name, each in maps.items()}
        evidence = replace(
            evidence,
            ols_to_base=_mean_square(errors["OLS"][-count:]) / _mean_square(base_errors[-count:]),
            mint_to_ols=_mean_square(errors["MinT"]) / _mean_square(errors["OLS"]),
        )
        del base_errors, inputs
        if evidence.weights()["MinT"] < 1:
            errors["MinT"] = rolling_errors(MinT(), own, count, _REFITS_IF_LARGE if is_large_and_wide(Y) else _REFITS)
        if evidence.weights()["IComb"] > 0:
            ridges, errors["IComb"] = self._ridges(history, complete[-count:], MinT(equal_variances))
            maps |= ridges
            evidence = replace(evidence, icomb_to_mint=_mean_square(errors["IComb"]) / _mean_square(errors["MinT"]))
        return replace(_mixture(maps, errors, evidence.weights()), reason=evidence.choice())

    def _settled(self, fitted_map: FittedMap) -> Reconciler:
        """Reached only for MinT alone: a mixture has its errors already."""
        return _OwnForecasts()

    def _ridges(self, history: History, periods: Indices, ols: MinT) -> tuple[dict[str, FittedMap], Array]:
        """Each ridge's map, and the rolling errors of their mean in those periods."""
        size = history.actuals.values.nbytes + history.forecasts("Auto", True).values.nbytes
        require_memory(_WORKING_COPIES * size, "Auto on this history", "MinT or one IComb needs far less.")
        maps, errors = {}, []
        for i, (name, (decay, anchored)) in enumerate(_RIDGES.items()):
            # No intercept: a large λ then shrinks towards shares of a common level, which suits series that trend.
            ridge = IComb(intercept=False, decay=decay, anchor=ols if anchored else None)
            ridge = replace(ridge, n_jobs=self.n_jobs, progress=self._part_of_progress(i))
            with only_convergence_warnings():  # its λ may well sit at the grid's end, and MinT has warned of any gaps
                design, problem = ridge._stated(history)
                validation = ridge._choose_lam(design, problem)[1]
                assert validation is not None
                lam = _central_lam(validation)
                maps[name] = design.fitted_map(solve(problem.at(lam)), lam)
                errors.append(_ridge_errors(ridge, design, lam, periods))
        return maps, np.mean(errors, axis=0)

    def _part_of_progress(self, part: int) -> Progress | None:
        report = self.progress
        return report and (lambda done, total: report(part * total + done, len(_RIDGES) * total))


def _mixture(maps: dict[str, FittedMap], errors: dict[str, Array], shares: dict[str, float]) -> FittedMap:
    """IComb's share is split evenly among the ridges, and half of their recent bias is corrected."""
    if shares["MinT"] == 1:
        return replace(maps["MinT"], chosen={"MinT": 1.0})
    weights = {name: shares.get(name, shares["IComb"] / len(_RIDGES)) for name in maps}
    weights = {name: weight for name, weight in weights.items() if weight > 0}
    result = combined([maps[name] for name in weights], list(weights.values()))
    if shares["IComb"] > 0:
        recency = _BIAS_DECAY ** np.arange(len(errors["IComb"]))[::-1]
        bias = np.average(errors["IComb"], axis=0, weights=recency)
        result = replace(result, output_centre=result.output_centre + shares["IComb"] * bias / 2)
    rows = min(map(len, errors.values()))
    return replace(
        result,
        errors=np.sum([shares[name] * each[len(each) - rows :] for name, each in errors.items()], axis=0),
        report=max((maps[name].report for name in weights), key=lambda report: report.gap),
        lam=None,
        periods_used=maps["MinT"].periods_used,
        chosen=weights,
    )


def _ridge_errors(ridge: IComb, design: Design, lam: float, periods: Indices) -> Array:
    """What `rolling_errors` gives, without refitting on all the series."""
    rows = np.searchsorted(design.rows.periods, periods)
    rows = rows[[design.rows_before(row) >= LEAST_TRAINING for row in rows]]
    (small, Y), weights = design.as_weights(design.rows_before(rows[0])), []
    for block in np.array_split(rows, min(_REFITS, len(rows))):
        past = small.window(small.rows_before(block[0]))
        fitted = solve(ridge._problem(small, past.prepared).at(lam)).map
        weights.append(small.errors(past, block, fitted.apply(small.inputs(past, block))))
    return np.vstack(weights) @ Y


def _central_lam(validation: Validation) -> float:
    """The mean of log λ, weighted by how nearly each ties with the best. It is steadier than the best itself."""
    scores = validation.scores
    weights = np.exp(-len(validation.errors) * (scores / scores.min() - 1)) if scores.min() > 0 else scores == 0
    return float(np.exp(np.average(np.log(validation.lams), weights=weights)))


def _mean_square(errors: Array) -> float:
    return max(float(np.mean(errors**2)), 1e-300)

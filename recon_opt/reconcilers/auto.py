"""The method for those who would rather not choose."""

from dataclasses import dataclass, replace

import numpy as np

from ..core.design import Design
from ..core.reconciler import PerHorizon, Reconciler, on_all_inputs, rolling_errors
from ..data.history import History
from ..errors import only_convergence_warnings
from ..fitting.fitted_map import FittedMap, combined
from ..parallel import Progress, part_of
from ..solvers import solve
from ..solvers.numerics.linalg import is_large_and_wide
from ..solvers.numerics.maps import Array, Indices
from ..solvers.numerics.memory import require_memory
from ..tuning.auto_weights import SHORT_HISTORY, Evidence
from ..tuning.splits import LEAST_TRAINING, Split, rolling_splits
from ..tuning.validation import Validation, Workers, run_folds
from .icomb import IComb
from .mint import MinT

_RIDGES = {  # the decay, and whether it is anchored on OLS
    "ridge": (1.0, False),
    "ridge, decay 0.97": (0.97, False),
    "ridge, decay 0.93": (0.93, False),
    "ridge, decay 0.85": (0.85, False),
    "ridge on OLS, decay 0.93": (0.93, True),
}
_REFITS = 10
_REFITS_IF_LARGE = 4
_WORKING_COPIES = 10  # of the history, at the peak
_BIAS_DECAY = 0.95


@dataclass(eq=False, repr=False)
class Auto(Reconciler):
    """A weighted mean of shrinkage MinT, the OLS projection and five IComb ridges, with weights from the past alone.

    `choice_` says how they were mixed, and why. With a short history it is MinT, and without fitted values OLS.
    The ridges use all k columns of the fitted values, and the projections the m series' own.

    Parameters
    ----------
    n_jobs, progress
        As in `IComb`.

    Examples
    --------
    >>> Auto().fit(hierarchy).choice_
    'OLS, as there are no past forecasts to learn from'
    """

    n_jobs: int = -1
    progress: Progress | None = None

    any_regressors = True

    @property
    def weights_(self) -> PerHorizon:
        """The weight of each candidate that has any, by name."""
        return self._each(lambda fitted_map: dict(fitted_map.chosen or {}))

    @property
    def choice_(self) -> PerHorizon:
        """What was chosen, and why, in a sentence."""
        return self._each(lambda fitted_map: fitted_map.reason)

    def learn(self, history: History) -> FittedMap:
        if history.has_only_residuals:
            return _chosen(MinT().map_for(history), {"MinT": 1.0}, "MinT, as there are only residuals")
        if history.fitted is None:
            reason = "OLS, as there are no past forecasts to learn from"
            return _chosen(MinT("ols").map_for(history), {"OLS": 1.0}, reason)

        own = history.of_series_only("Auto")
        maps = {"MinT": on_all_inputs(MinT().map_for(own), history, "Auto")}
        complete = own.complete_periods("Auto")
        evidence = Evidence(len(complete), history.hierarchy.n_series)
        if len(complete) <= SHORT_HISTORY:
            return _chosen(maps["MinT"], {"MinT": 1.0}, evidence.choice())

        count = min(len(complete) // 3, 40)
        actual = own.actuals.values[complete]
        base_errors = actual - own.forecasts("Auto").values[complete]
        # As in MinT, a series that was never wrong, such as a discontinued one, keeps its base forecast.
        ols = MinT(base_errors.any(axis=0).astype(float))
        maps["OLS"] = on_all_inputs(ols.map_for(own), history, "Auto")
        inputs = history.forecasts("Auto", any_regressors=True).values[complete]
        errors = {name: actual - each.apply(inputs) for name, each in maps.items()}
        evidence = replace(
            evidence,
            ols_to_base=_mean_square(errors["OLS"][-count:]) / _mean_square(base_errors[-count:]),
            mint_to_ols=_mean_square(errors["MinT"]) / _mean_square(errors["OLS"]),
        )
        refits = _REFITS_IF_LARGE if is_large_and_wide(own.actuals.values) else _REFITS
        del actual, base_errors, inputs  # each is as large as the history
        if evidence.weights()["MinT"] < 1:
            errors["MinT"] = rolling_errors(MinT(), own, count, refits)
        if evidence.weights()["IComb"] > 0:
            ridges, errors["IComb"] = self._ridges(history, complete[-count:], ols)
            maps |= ridges
            evidence = replace(evidence, icomb_to_mint=_mean_square(errors["IComb"]) / _mean_square(errors["MinT"]))
        return _mixture(maps, errors, evidence)

    def past_errors(self, fitted_map: FittedMap, history: History) -> Array:
        """A mixture has its errors already. Without them it is MinT alone."""
        if fitted_map.errors is None and history.fitted is not None:
            history = history.of_series_only("Auto")
        return MinT().past_errors(fitted_map, history)

    def _ridges(self, history: History, periods: Indices, ols: MinT) -> tuple[dict[str, FittedMap], Array]:
        """Each ridge's map, and the rolling errors of their mean in those periods."""
        size = history.actuals.values.nbytes + history.forecasts("Auto", any_regressors=True).values.nbytes
        require_memory(_WORKING_COPIES * size, "Auto on this history", "MinT or one IComb needs far less.")
        maps = {}
        errors = []
        for i, (name, (decay, is_anchored)) in enumerate(_RIDGES.items()):
            # No intercept: a large λ then shrinks towards shares of a common level, which suits series that trend.
            ridge = _CentralRidge(intercept=False, decay=decay, anchor=ols if is_anchored else None)
            ridge = ridge.clone(n_jobs=self.n_jobs, progress=part_of(self.progress, i, len(_RIDGES)))
            with only_convergence_warnings():  # its λ may well sit at the grid's end, and MinT has warned of any gaps
                maps[name], own_errors = ridge.map_and_errors(history, periods)
            errors.append(own_errors)
        return maps, np.mean(errors, axis=0)


class _CentralRidge(IComb):
    """Ridge at the centre of the values of λ that nearly tie. That is steadier than the best itself."""

    def map_and_errors(self, history: History, periods: Indices) -> tuple[FittedMap, Array]:
        design = self._checked_design(history)
        lam = _central_lam(self._validate(design, {}, self._grid(design)))
        return self._solve(design, {"lam": lam}), self._rolling_errors(design, lam, periods)

    def _rolling_errors(self, design: Design, lam: float, periods: Indices) -> Array:
        """What `rolling_errors` gives, without refitting on all the series."""
        lead = design.history.lead
        known = design.rows.periods
        earlier_rows = np.searchsorted(known, periods - lead, side="right")
        splits = rolling_splits(periods[(earlier_rows >= LEAST_TRAINING) & np.isin(periods, known)], lead, _REFITS)
        small, Y = design.as_weights(splits[0])

        def fold(split: Split) -> Array:
            past = small.window(split.start, split.stop)
            B = solve(self._problem(small, past, {}).at(lam)).map
            return small.errors(past, split.test, B.apply(small.inputs(past, split.test)))

        return np.vstack(run_folds(fold, [(split,) for split in splits], Workers())) @ Y


def _mixture(maps: dict[str, FittedMap], errors: dict[str, Array], evidence: Evidence) -> FittedMap:
    """IComb's share is split evenly among the ridges, and half of their recent bias is corrected."""
    shares = evidence.weights()
    if shares["MinT"] == 1:
        return _chosen(maps["MinT"], {"MinT": 1.0}, evidence.choice())
    weights = {name: shares.get(name, shares["IComb"] / len(_RIDGES)) for name in maps}
    weights = {name: weight for name, weight in weights.items() if weight > 0}
    result = combined([maps[name] for name in weights], list(weights.values()))
    if shares["IComb"] > 0:
        recency = _BIAS_DECAY ** np.arange(len(errors["IComb"]))[::-1]
        bias = np.average(errors["IComb"], axis=0, weights=recency)
        result = replace(result, output_centre=result.output_centre + shares["IComb"] * bias / 2)
    count = min(map(len, errors.values()))
    mean_errors = np.sum([shares[name] * each[len(each) - count :] for name, each in errors.items()], axis=0)
    result = replace(result, errors=mean_errors, periods_used=maps["MinT"].periods_used)
    return _chosen(result, weights, evidence.choice())


def _chosen(fitted_map: FittedMap, weights: dict[str, float], reason: str) -> FittedMap:
    return replace(fitted_map, params=weights, chosen=weights, reason=reason)


def _central_lam(validation: Validation) -> float:
    """The mean of log λ, weighted by how nearly each ties with the best."""
    scores = validation.scores
    weights = np.exp(-len(validation.errors) * (scores / scores.min() - 1)) if scores.min() > 0 else scores == 0
    return float(np.exp(np.average(np.log(validation.lams), weights=weights)))


def _mean_square(errors: Array) -> float:
    return max(float(np.mean(errors**2)), 1e-300)

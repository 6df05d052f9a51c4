"""The method for those who would rather not choose."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..data.history import History, with_stand_in
from ..data.screening import screened
from ..errors import DataError, ShortHistoryError, UnusedHistoryWarning, only_convergence_warnings, warn
from ..fitting.consensus import Consensus
from ..fitting.fitted_map import FittedMap, combined
from ..parallel import Progress
from ..solvers.numerics.memory import require_memory
from .base.attributes import PerHorizon
from .base.parts import Pool, are_determining, covered_series
from .base.reconciler import Reconciler
from .combination import Combination
from .mint import MinT
from .scaled_ridge import ScaledRidge


class _Member(NamedTuple):
    model: Reconciler
    weight: float
    later_weight: float = 0.0  # at a later horizon that has past forecasts of its own


# docs/auto.md gives the reasons.
_MEMBERS = {
    "MinT": _Member(MinT(robust=True), 0.38, 0.1),
    "ridge": _Member(ScaledRidge(), 0.31, 0.35),
    "recent ridge": _Member(ScaledRidge(power=1, decay=0.9), 0.31, 0.35),
}
_OWN_MINT = MinT(robust=True)
_OWN_RIDGE = _Member(ScaledRidge(20.0, anchor=_OWN_MINT), 0.0, 0.2)
# A stand-in's errors show the sizes and some of the correlations of the real ones, and nothing of their bias.
_ON_STAND_IN = {
    "MinT": _Member(MinT(robust=True, decay=0.98), 0.5),
    "variance MinT": _Member(MinT("wls_var", robust=True, decay=0.9), 0.5),
}
_LEAST_PERIODS = 10  # with fewer, the ridges do more harm than good
_WORKING_COPIES = 6  # of the history, at the peak


class Auto(Combination):
    """A fixed mean of shrinkage MinT (38%), a ridge on the whole history (31%) and one on its latest periods (31%).

    The ridges are `ScaledRidge`, so nothing is tuned, and all three set outliers aside. With past forecasts for several
    horizons, each later horizon adds members that learn from its own errors. With very few periods Auto is MinT.
    Without fitted values it is MinT on the errors of a stand-in model, and without a history OLS. Several models are
    first averaged, with weights that favour the accurate ones and resist a wild one. Of other regressors, the ridges
    use all k, and MinT the m series' own. `choice_` says what was mixed.

    Parameters
    ----------
    n_jobs, progress
        Accepted as in `IComb`. They have no effect, as there are no folds to run.

    Examples
    --------
    >>> Auto().fit(hierarchy, actual, fitted).choice_
    '38% MinT, 31% ridge, 31% recent ridge'
    """

    uses_multi_step = True
    past_errors = Reconciler.past_errors  # the members depend on the history, so Auto is refitted as a whole
    _error_refits = 10
    _takes_shortcuts = True

    def __init__(self, n_jobs: int = -1, progress: Progress | None = None) -> None:
        members = _MEMBERS.values()
        reconcilers = [each.model.clone() for each in members]
        super().__init__(reconcilers, [each.weight for each in members], n_jobs=n_jobs, progress=progress)

    @property
    def weights_(self) -> PerHorizon:
        """The weight of each member that has any, by name."""
        return self._each(lambda fitted_map: dict(fitted_map.chosen or {}))

    @property
    def choice_(self) -> PerHorizon:
        """What was mixed, in a sentence."""
        return self._each(lambda fitted_map: fitted_map.reason)

    def learn(self, history: History) -> FittedMap:
        if history.by_model and not history.has_only_residuals:
            return self._without_past_forecasts(history)
        if history.has_only_residuals:
            return _alone(MinT().map_for(history), "MinT", "there are only residuals")
        if history.fitted is None:
            return _on_stand_in(history)
        one_step = history.one_step or history
        if Auto not in one_step.learnt:  # every horizon shares these
            one_step.learnt[Auto] = self._one_step_maps(one_step)
        maps = dict(one_step.learnt[Auto])
        if len(maps) == 1:
            return _alone(maps["MinT"], "MinT", "the history is short")
        if history.lead == 1 or history.one_step is None or _is_short(history):
            return _mixed(maps, {name: each.weight for name, each in _MEMBERS.items()})

        with only_convergence_warnings():
            return _at_later_horizon(history, maps)

    def _pooling(self, history: History) -> tuple[Pool, Reconciler] | None:
        """Every horizon shares the weights that the one-step forecasts give."""
        one_step = history.one_step or history
        if history.has_only_residuals or not _has_enough_models(one_step):
            return None
        if Consensus not in one_step.learnt:
            one_step.learnt[Consensus] = _consensus(one_step)
        return one_step.learnt[Consensus], self

    def _without_past_forecasts(self, history: History) -> FittedMap:
        """The models that have a past leave some series open, so all the models are taken as having none."""
        warn(
            "The models that have fitted values do not cover enough series, so all the models are taken as equally "
            "accurate. To have their errors used, give fitted values for the bottom series too.",
            UnusedHistoryWarning,
        )
        return self.map_for(replace(history, fitted=None, one_step=None))

    def _one_step_maps(self, history: History) -> dict[str, FittedMap]:
        (mint_name, mint), *ridges = zip(_MEMBERS, self.reconcilers, strict=True)
        is_short = _is_short(history)
        maps = {mint_name: mint.map_for(history)}
        if is_short:
            return maps
        size = history.actuals.values.nbytes + history.forecasts("Auto").values.nbytes
        require_memory(_WORKING_COPIES * size, "Auto on this history", "MinT needs far less.")
        for name, ridge in ridges:
            with only_convergence_warnings():  # MinT has warned of any gaps
                maps[name] = ridge.map_for(history)
        return maps


def _at_later_horizon(history: History, one_step_maps: dict[str, FittedMap]) -> FittedMap:
    maps = one_step_maps | {"corrected MinT for the horizon": _OWN_RIDGE.model.map_for(history)}
    shares = {name: each.later_weight for name, each in zip(maps, [*_MEMBERS.values(), _OWN_RIDGE], strict=True)}
    if not _is_out_of_sample(history.one_step or history):
        return _mixed(maps, shares)
    own_share = _LEAST_PERIODS / _complete_periods(history)  # the fewer the cutoffs, the less a ridge can learn
    shares = {name: (1 - own_share) * share for name, share in shares.items()} | {"MinT for the horizon": own_share}
    return _mixed(maps | {"MinT for the horizon": _OWN_MINT.map_for(history)}, shares)


def _is_out_of_sample(one_step: History) -> bool:
    """In-sample values run to the last period, and cover most of the history. Forecasts from cutoffs do not do both."""
    forecast = np.flatnonzero(~np.isnan(one_step.forecasts("Auto").values).all(axis=1))
    observed = np.flatnonzero(~np.isnan(one_step.actuals.values).all(axis=1))
    return bool(forecast[-1] < observed[-1]) or 2 * len(forecast) < len(observed)


def _has_enough_models(history: History) -> bool:
    """Whether the past forecasts determine every series, or there are no base forecasts that could do better."""
    assert history.by_model is not None
    can_do_without = history.fitted is not None and replace(history, fitted=None).by_model is not None
    return not can_do_without or are_determining(history.hierarchy, history.by_model.series)


def _consensus(history: History) -> Pool:
    columns = history.by_model
    assert columns is not None
    covered, series = covered_series(columns)
    Y = np.zeros((0, history.hierarchy.n_series))
    X = np.zeros((0, len(series)))
    if history.fitted is not None:
        clean = screened(history)
        X = clean.forecasts("Auto").values
        Y = clean.actuals.values
    elif stand_in := _any_stand_in(history):
        clean = screened(stand_in)
        X = clean.forecasts("Auto").values[:, columns.series]
        Y = clean.actuals.values
    consensus = Consensus.of(series, np.unique(columns.models, return_inverse=True)[1], Y[:, covered], X)
    return Pool(consensus, consensus.apply)


def _any_stand_in(history: History) -> History | None:
    """None if the actuals are too few, or are faulty, which is no error since they are not needed."""
    try:
        stand_in = with_stand_in(history)
        with only_convergence_warnings():
            stand_in.residuals("Auto")
    except ShortHistoryError:
        return None
    except DataError as error:
        warn(f"Auto cannot learn the sizes of the errors from this history. {error}", UnusedHistoryWarning)
        return None
    return stand_in


def _on_stand_in(history: History) -> FittedMap:
    stand_in = _any_stand_in(history)
    if stand_in is None:
        return _alone(MinT("ols").map_for(history), "OLS", "there are no past forecasts to learn from")
    with only_convergence_warnings():
        maps = {name: each.model.map_for(stand_in) for name, each in _ON_STAND_IN.items()}
    mixed = _mixed(maps, {name: each.weight for name, each in _ON_STAND_IN.items()})
    return replace(mixed, reason=f"{mixed.reason}, on a stand-in model's errors, as there are no past forecasts")


def _complete_periods(history: History) -> int:
    return len(history.of_series_only("Auto").complete_periods("Auto"))


def _is_short(history: History) -> bool:
    return _complete_periods(history) < _LEAST_PERIODS


def _alone(fitted_map: FittedMap, name: str, why: str) -> FittedMap:
    """Bounds are shared by the variances, as for the mixtures, and not by the member's own covariance."""
    return replace(fitted_map, params={name: 1.0}, chosen={name: 1.0}, reason=f"{name}, as {why}", metric=None)


def _mixed(maps: dict[str, FittedMap], shares: dict[str, float]) -> FittedMap:
    mean = combined([maps[name] for name in shares], list(shares.values()))
    reason = ", ".join(f"{share:.0%} {name}" for name, share in shares.items())
    return replace(mean, params=shares, chosen=shares, reason=reason, periods_used=maps["MinT"].periods_used)

"""The method for those who would rather not choose."""

from dataclasses import replace
from typing import NamedTuple

from ..arrays import Array
from ..data.history import History
from ..errors import only_convergence_warnings
from ..fitting.fitted_map import FittedMap, combined
from ..parallel import Progress
from ..solvers.numerics.memory import require_memory
from .base.reconciler import PerHorizon, Reconciler
from .combination import Combination
from .mint import MinT
from .scaled_ridge import ScaledRidge


class _Member(NamedTuple):
    model: Reconciler
    weight: float
    later_weight: float  # at a later horizon that has past forecasts of its own


# docs/auto.md gives the reasons.
_MEMBERS = {
    "MinT": _Member(MinT(robust=True), 0.4, 0.1),
    "ridge": _Member(ScaledRidge(), 0.3, 0.35),
    "recent ridge": _Member(ScaledRidge(power=1, decay=0.9), 0.3, 0.35),
}
_OWN_NAME = "corrected MinT for the horizon"
_OWN_MEMBER = _Member(ScaledRidge(20.0, anchor=MinT(robust=True)), 0.0, 0.2)
_LEAST_PERIODS = 10  # with fewer, the ridges do more harm than good
_WORKING_COPIES = 6  # of the history, at the peak


class Auto(Combination):
    """A fixed mean of shrinkage MinT (40%), a ridge on the whole history (30%) and one on its latest periods (30%).

    The ridges are `ScaledRidge`, so nothing is tuned, and all three give outlying periods less weight. With past
    forecasts for several horizons, each later horizon adds a member that learns from its own errors. With very few
    periods Auto is MinT, and without fitted values OLS. The ridges use all k columns of the fitted values, and MinT
    the m series' own. `choice_` says what was mixed.

    Parameters
    ----------
    n_jobs, progress
        Accepted as in `IComb`. They have no effect, as there are no folds to run.

    Examples
    --------
    >>> Auto().fit(hierarchy, actual, fitted).choice_
    '40% MinT, 30% ridge, 30% recent ridge'
    """

    uses_multi_step = True
    _error_refits = 10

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
        if history.has_only_residuals:
            return _alone(MinT().map_for(history), "MinT", "there are only residuals")
        if history.fitted is None:
            return _alone(MinT("ols").map_for(history), "OLS", "there are no past forecasts to learn from")
        one_step = history.one_step or history
        if Auto not in one_step.learnt:  # every horizon shares these
            one_step.learnt[Auto] = self._one_step_maps(one_step)
        maps = dict(one_step.learnt[Auto])
        if len(maps) == 1:
            return _alone(maps["MinT"], "MinT", "the history is short")
        if history.lead == 1 or history.one_step is None or _is_short(history):
            return _mixed(maps, {name: each.weight for name, each in _MEMBERS.items()})
        with only_convergence_warnings():
            maps[_OWN_NAME] = _OWN_MEMBER.model.map_for(history)
        return _mixed(maps, {name: each.later_weight for name, each in (_MEMBERS | {_OWN_NAME: _OWN_MEMBER}).items()})

    def past_errors(self, fitted_map: FittedMap, history: History) -> Array:
        """The members depend on the history, so Auto is refitted as a whole."""
        return Reconciler.past_errors(self, fitted_map, history)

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


def _is_short(history: History) -> bool:
    return len(history.of_series_only("Auto").complete_periods("Auto")) < _LEAST_PERIODS


def _alone(fitted_map: FittedMap, name: str, why: str) -> FittedMap:
    return replace(fitted_map, params={name: 1.0}, chosen={name: 1.0}, reason=f"{name}, as {why}")


def _mixed(maps: dict[str, FittedMap], shares: dict[str, float]) -> FittedMap:
    mean = combined([maps[name] for name in shares], list(shares.values()))
    reason = ", ".join(f"{share:.0%} {name}" for name, share in shares.items())
    return replace(mean, params=shares, chosen=shares, reason=reason, periods_used=maps["MinT"].periods_used)

"""Methods that run other methods."""

from ...data.history import History
from ...fitting.fitted_map import Fit, FittedMap
from .forecasting import require_learnt_forecasts
from .parts import Pool
from .reconciler import Reconciler


class Composite(Reconciler):
    """A method that runs others, its `_members`. It needs, and takes, whatever any of them does."""

    @property
    def learns(self) -> bool:
        return any(member.learns for member in self._members().values())

    @property
    def needs_fitted(self) -> bool:
        return any(member.needs_fitted for member in self._members().values())

    @property
    def any_regressors(self) -> bool:
        return any(member.any_regressors for member in self._members().values())

    @property
    def uses_multi_step(self) -> bool:
        return any(member.uses_multi_step for member in self._members().values())

    @property
    def _is_robust(self) -> bool:
        members = list(self._members().values())
        learning = [member for member in members if member.needs_fitted] or members  # tuning may make one learn
        return all(member._is_robust for member in learning)  # noqa: SLF001

    def _pooling(self, history: History) -> tuple[Pool, Reconciler] | None:
        """Each member combines the models in its own way."""
        return None

    @property
    def _error_refits(self) -> int:  # type: ignore[override]
        return min(member._error_refits for member in self._members().values())  # noqa: SLF001


def map_of_member(member: Reconciler, history: History) -> FittedMap:
    """The member's map, which must be the whole of its method."""
    fitted_map = member.map_for(history)
    require_learnt_forecasts(member, Fit(history.hierarchy, (fitted_map,), by_horizon=False))
    return fitted_map

"""A weighted mean of reconcilers."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Table
from ..core.reconciler import Reconciler, on_all_inputs, require_reconciler, seen_by
from ..data.history import History
from ..errors import OptionError
from ..fitting.fitted_map import FittedMap, combined
from ..parallel import Progress, part_of
from ..solvers.numerics.maps import Array
from ..tuning.validation import Params

_NAME = "A combination"


@dataclass(eq=False, repr=False)
class Combination(Reconciler):
    """The weighted mean of several reconcilers' forecasts. It is coherent because each of them is.

    Each is fitted and tuned on its own. Where the fitted values have k > m columns, a member that takes only the
    series' own forecasts gets those. `params_` names the members' values as `set_params` does: "reconcilers__1__lam".

    Parameters
    ----------
    reconcilers : list of Reconciler
        The members.
    weights : array_like, optional
        One for each, none negative. They are divided by their sum. Equal by default.
    n_jobs, progress : optional
        As in `IComb`, for every member that has them.

    Examples
    --------
    >>> Combination([BottomUp(), MinT("ols")], weights=[3, 1]).fit(hierarchy).reconcile([12, 4, 5])
    array([9.5 , 4.25, 5.25])
    """

    reconcilers: Sequence[Reconciler]
    weights: ArrayLike | None = None
    _: KW_ONLY
    n_jobs: int | None = None
    progress: Progress | None = None

    @property
    def learns(self) -> bool:
        return any(member.learns for member in self._members().values())

    @property
    def needs_fitted(self) -> bool:
        return any(member.needs_fitted for member in self._members().values())

    @property
    def any_regressors(self) -> bool:
        return any(member.any_regressors for member in self._members().values())

    def learn(self, history: History) -> FittedMap:
        members = self._members()
        maps = {place: member.map_for(self._seen_by(member, history)) for place, member in members.items()}
        terms = list(maps.values())
        if self._has_any_regressors(history):
            terms = [on_all_inputs(each, history, _NAME) for each in terms]
        params = {f"reconcilers__{i}__{name}": value for i, each in maps.items() for name, value in each.params.items()}
        return replace(
            combined(terms, self._shares()[list(maps)].tolist()), params=params, members=tuple(maps.values())
        )

    def past_errors(self, fitted_map: FittedMap, history: History) -> Array:
        """The same mean of the members' errors, on the periods that all of them have."""
        if self._has_any_regressors(history):
            # A period that one member must skip is skipped by all, so that their errors match row for row.
            forecasts = history.forecasts(_NAME, any_regressors=True)
            if (gaps := np.isnan(forecasts.values).any(axis=1, keepdims=True)).any():
                blanked = Table(np.where(gaps, np.nan, forecasts.values), forecasts.columns)
                history = history.restated(history.actuals, blanked)
        members = self._members()
        errors = [
            member.past_errors(own_map, self._seen_by(member, history))
            for member, own_map in zip(members.values(), fitted_map.members, strict=True)
        ]
        count = min(map(len, errors))
        return np.tensordot(self._shares()[list(members)], [each[len(each) - count :] for each in errors], axes=1)

    def settled(self, params: Params) -> Self:
        members = []
        for place, member in enumerate(self.reconcilers):
            prefix = f"reconcilers__{place}__"
            own = {name.removeprefix(prefix): value for name, value in params.items() if name.startswith(prefix)}
            members.append(member.settled(own) if own else member)
        return self.clone(reconcilers=members)

    def _members(self) -> dict[int, Reconciler]:
        """A copy of each that has any weight, by its place in the list."""
        places = np.flatnonzero(self._shares()).tolist()
        return {
            place: self.reconcilers[place].clone(n_jobs=self.n_jobs, progress=part_of(self.progress, i, len(places)))
            for i, place in enumerate(places)
        }

    def _shares(self) -> Array:
        if not isinstance(self.reconcilers, list | tuple) or not self.reconcilers:
            raise OptionError(f"Combination takes a list such as [MinT(), IComb()], not {self.reconcilers!r}.")
        count = len([require_reconciler(member, "Each member of a Combination") for member in self.reconcilers])
        try:
            weights = np.ones(count) if self.weights is None else np.asarray(self.weights, dtype=float)
        except (TypeError, ValueError):
            weights = np.zeros(0)
        if weights.shape != (count,) or (weights < 0).any() or not 0 < weights.sum() < np.inf:
            raise OptionError(
                f"weights must be {count} numbers, one for each reconciler, none negative and not all zero. "
                f"They are {self.weights!r}."
            )
        return weights / weights.sum()

    def _has_any_regressors(self, history: History) -> bool:
        return self.any_regressors and history.actual is not None and history.fitted is not None

    def _seen_by(self, member: Reconciler, history: History) -> History:
        return seen_by(member, history, _NAME) if self._has_any_regressors(history) else history

    def _shown(self, value: object) -> str:
        return repr(list(value)) if isinstance(value, list | tuple) else super()._shown(value)

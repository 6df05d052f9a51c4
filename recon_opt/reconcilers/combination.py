"""A weighted mean of reconcilers."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..data.history import History, with_any_regressors
from ..errors import OptionError
from ..fitting.fitted_map import FittedMap, combined
from ..parallel import Progress, share_of
from ..tuning.validation import Params
from .base.composite import Composite, map_of_member
from .base.held_out import errors_at_leads, learnt_from
from .base.reconciler import Reconciler, require_reconciler


@dataclass(eq=False, repr=False)
class Combination(Composite):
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

    def learn(self, history: History) -> FittedMap:
        members = self._members()
        maps = []
        params: Params = {}
        for number, (prefix, member) in enumerate(members.items()):
            member = member.clone(n_jobs=self.n_jobs, progress=share_of(self.progress, number, len(members)))
            own_history = learnt_from(member, history)
            shared = {} if own_history is history else own_history.learnt  # by the horizons
            if (self, prefix) not in shared:
                shared[self, prefix] = map_of_member(member, own_history)
            maps.append(shared[self, prefix])
            params |= {prefix + name: value for name, value in maps[-1].params.items()}
        shares = self._shares()
        return replace(combined(maps, shares[shares > 0].tolist()), params=params, members=tuple(maps))

    def past_errors(self, fitted_map: FittedMap, history: History) -> Array:
        """The same mean of the members' errors, on the periods that all of them have."""
        history = with_any_regressors(history) if self.any_regressors else history
        members = [member.clone(n_jobs=self.n_jobs) for member in self._members().values()]
        errors = [
            errors_at_leads(model, [own], [history])[0] for model, own in zip(members, fitted_map.members, strict=True)
        ]
        count = min(map(len, errors))
        shares = self._shares()
        return np.tensordot(shares[shares > 0], [each[len(each) - count :] for each in errors], axes=1)

    def _members(self) -> dict[str, Reconciler]:
        """The members that have any weight, by the prefix of their parameters."""
        return {f"reconcilers__{i}__": self.reconcilers[i] for i in np.flatnonzero(self._shares()).tolist()}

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

    def _shown(self, value: object) -> str:
        return repr(list(value)) if isinstance(value, list | tuple) else super()._shown(value)

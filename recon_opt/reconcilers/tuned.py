"""Choose any reconciler's parameters by rolling validation."""

from collections.abc import Collection
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial

from ..arrays import Array
from ..data.history import History
from ..errors import OptionError, require_choice
from ..fitting.fitted_map import FittedMap
from ..parallel import Progress
from ..parameters import cloned
from ..tuning.search import RULES, checked_choices, first_choice, search
from ..tuning.splits import window_start
from ..tuning.validation import Choices, Folds, Params
from .base.composite import Composite, map_of_member
from .base.held_out import folds_of_models
from .base.reconciler import Reconciler, require_reconciler


@dataclass(eq=False, repr=False)
class Tuned(Composite):
    """A reconciler at the best of some values of its parameters, by the validation that `IComb` uses for λ.

    Every combination is fitted afresh in every fold, so a method that tunes itself is slow here: fix its `lam`, or
    list that in `tune`.

    Parameters
    ----------
    reconciler : Reconciler
        The method to tune.
    tune : dict
        The values to try, by the names that the reconciler's `get_params` gives.
    rule, folds, window, progress
        As in `IComb`. "1se" prefers the values listed first.
    n_jobs : int
        Fits to run at once, in separate processes. -1 uses all cores.

    Examples
    --------
    >>> model = Tuned(MinT(), {"covariance": ["ols", "shrink"], "decay": [1.0, 0.9]}).fit(hierarchy, actual, fitted)
    >>> list(model.params_), model.validation_.scores.shape
    (['covariance', 'decay'], (4,))
    """

    reconciler: Reconciler
    tune: Choices
    _: KW_ONLY
    rule: str = "min"
    folds: int | None = None
    window: int | None = None
    n_jobs: int = 1
    progress: Progress | None = None

    learns = True
    needs_fitted = True

    def learn(self, history: History) -> FittedMap:
        require_choice("rule", self.rule, RULES)
        choices = checked_choices(self.tune)
        if not choices:
            raise OptionError('Tuned needs values to try, such as tune={"decay": [1.0, 0.97]}.')
        best, validation = search(choices, None, RULES[self.rule], partial(self._folds, history, first_choice(choices)))
        fitted_map = map_of_member(_at(self.reconciler, best), self._in_window(history))
        return replace(fitted_map, params=fitted_map.params | best, validation=validation)

    def past_errors(self, fitted_map: FittedMap, history: History) -> Array:
        best = {name: fitted_map.params[name] for name in self.tune}
        return _at(self.reconciler, best).past_errors(fitted_map, self._in_window(history))

    @property
    def _tuned_names(self) -> Collection[str]:
        return self.tune

    def _members(self) -> dict[str, Reconciler]:
        return {"": require_reconciler(self.reconciler, "The first argument of Tuned")}

    def _folds(self, history: History, first: Params) -> Folds:
        folds = folds_of_models(partial(_at, self.reconciler.clone(n_jobs=1)), first, history, self.folds, self.window)
        size = history.actuals.values.nbytes
        return replace(folds, n_jobs=self.n_jobs, threads=False, data_bytes=size, progress=self.progress)

    def _in_window(self, history: History) -> History:
        start = window_start(len(history.actuals.values), self.window)
        return history.cut(start, None, self.any_regressors) if start else history

    def _shown(self, value: object) -> str:
        return repr(value) if value is self.tune else super()._shown(value)


def _at(model: Reconciler, params: Params) -> Reconciler:
    return model.clone().set_params(**{name: cloned(value) for name, value in params.items()})

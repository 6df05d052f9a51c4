"""Choose any reconciler's parameters by rolling validation."""

from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import Self

from ..core.reconciler import Reconciler, require_reconciler
from ..core.search import validate_models
from ..data.history import History
from ..errors import OptionError, require_choice
from ..fitting.fitted_map import FittedMap
from ..parallel import Progress
from ..parameters import cloned
from ..solvers.numerics.maps import Array
from ..tuning.splits import window_start
from ..tuning.validation import RULES, Choices, Params, Validation, Workers, checked_choices, choose


@dataclass(eq=False, repr=False)
class Tuned(Reconciler):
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

    @property
    def any_regressors(self) -> bool:
        return self._reconciler.any_regressors

    @property
    def _reconciler(self) -> Reconciler:
        return require_reconciler(self.reconciler, "The first argument of Tuned")

    def learn(self, history: History) -> FittedMap:
        require_choice("rule", self.rule, RULES)
        choices = checked_choices(self.tune)
        if not choices:
            raise OptionError('Tuned needs values to try, such as tune={"decay": [1.0, 0.97]}.')
        validation = None
        best = {name: values[0] for name, values in choices.items()}
        model = _at(self._reconciler, best)  # an unknown name fails here, not in a worker
        if any(len(values) > 1 for values in choices.values()):
            validation = self._validate(history, choices)
            best = choose(validation, self.rule)
            model = _at(self._reconciler, best)
        fitted_map = model.map_for(self._in_window(history))
        return replace(fitted_map, params=fitted_map.params | best, validation=validation)

    def _validate(self, history: History, choices: Choices) -> Validation:
        workers = Workers(self.n_jobs, False, history.actuals.values.nbytes, self.progress)
        model = self.reconciler.clone(n_jobs=1)
        return validate_models(partial(_at, model), choices, history, workers, self.folds, self.window)

    def past_errors(self, fitted_map: FittedMap, history: History) -> Array:
        best = {name: fitted_map.params[name] for name in self.tune}
        return _at(self._reconciler, best).past_errors(fitted_map, self._in_window(history))

    def settled(self, params: Params) -> Self:
        return self.clone(reconciler=self.reconciler.settled(params), tune={name: [params[name]] for name in self.tune})

    def _in_window(self, history: History) -> History:
        start = window_start(len(history.actuals.values), self.window)
        return history.cut(start, None, self.any_regressors) if start else history

    def _shown(self, value: object) -> str:
        return repr(value) if value is self.tune else super()._shown(value)


def _at(model: Reconciler, params: Params) -> Reconciler:
    return model.clone().set_params(**{name: cloned(value) for name, value in params.items()})

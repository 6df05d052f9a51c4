"""What all reconcilers share, and the hook that makes a new one."""

from abc import abstractmethod
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd

from ...arrays import Array, Table, Values, labels_of
from ...data.forecasts import Forecasts
from ...data.history import History, PastForecasts, with_any_regressors
from ...data.outliers import Outliers
from ...data.screening import outlier_table, outliers_in, screened, warn_of_history
from ...data.sources import has_horizons, past_side_by_side, tables_by_horizon
from ...errors import DataError, NotFittedError, OptionError, ShortHistoryError, only_convergence_warnings
from ...fitting.coefficients import Coefficients, FunctionMap, Rule, as_fitted_map, warn_if_incoherent
from ...fitting.fitted_map import Fit, FittedMap
from ...fitting.past_errors import PastErrors
from ...fitting.precedent import Precedent
from ...fitting.storage import write_fit
from ...hierarchy import Hierarchy
from ...options import is_word
from ...parameters import Parameterised, kept_data, own_copy
from ...solvers.numerics.memory import require_memory
from ...tuning.validation import Choices, Params
from ...uncertainty.base_distribution import BaseUncertainty
from .attributes import FittedAttributes
from .forecasting import ByModel, Forecasting, require_learnt_forecasts
from .held_out import Refits, errors_at_leads, refitted_errors
from .parts import Pool, map_after_pooling

_COPIES_IF_LEARNT = 5  # of each horizon's past forecasts
_LEAST_MULTI_STEP = 5  # errors at a horizon. With fewer, those of the one table of fitted values serve better


class Reconciler(Forecasting, FittedAttributes, Parameterised):
    """The base class of every method. A subclass writes `learn`, and gets all the rest.

    As in scikit-learn, its constructor only stores each argument under its own name, so that the model can be copied
    and tuned. A dataclass does that. After a fit on past forecasts for several horizons, `coef_`, `intercept_`, `G_`,
    `lam_`, `params_` and `validation_` have one entry for each horizon.

    Examples
    --------
    >>> class LeastSquares(Reconciler):
    ...     def learn(self, history):
    ...         rows = history.rows()
    ...         return np.linalg.lstsq(rows.X, rows.Y)[0]
    >>> model = LeastSquares().fit(hierarchy, actual, fitted)
    >>> hierarchy.incoherence(model.reconcile(base)) < 1e-9
    True
    """

    _state: Fit | None = None
    _as_fitted: "Reconciler | None" = None  # with the options that it had then
    _error_refits = 40  # behind the errors that intervals use
    _takes_shortcuts = False  # then, in a refit or as an anchor, it leaves out what only a report needs
    _reads_one_level = False  # then the other levels need no forecasts
    _takes_any_series = False  # then it deals itself with new series, and with those that have no forecast

    @abstractmethod
    def learn(self, history: History) -> Coefficients | Rule | FittedMap:
        """Learn the map from one horizon's history. It is also called on parts of that history, for validation.

        Parameters
        ----------
        history : History
            See its `hierarchy`, `rows()` and `residuals()`.

        Returns
        -------
        array of shape (k, m), tuple, function or FittedMap
            B or (B, c), for the forecasts base @ B + c; or what another reconciler's `map_for` gives. B may be sparse,
            or come from `solvers.product_of`. A method that is not linear returns a function from base forecasts
            (horizon × k) to coherent ones (horizon × m).
        """

    @property
    def learns(self) -> bool:
        """Whether the map depends on the history. A subclass that reads only the hierarchy sets it to False."""
        return True

    @property
    def needs_fitted(self) -> bool:
        """Whether the map depends on the fitted values."""
        return self.learns

    @property
    def any_regressors(self) -> bool:
        """Whether the fitted values may have any k columns, and not just one for each series."""
        return False

    @property
    def uses_multi_step(self) -> bool:
        """Whether it learns a map for each horizon of `fit`'s `multi_step`."""
        return False

    def fit(
        self,
        hierarchy: Hierarchy,
        actual: Values | None = None,
        fitted: PastForecasts | None = None,
        *,
        base: ByModel | None = None,
        residuals: ByModel | None = None,
        missing: str | None = None,
        multi_step: PastForecasts | None = None,
    ) -> Self:
        """Learn the map. A method ignores what it does not need.

        Parameters
        ----------
        hierarchy : Hierarchy
            The m series.
        actual : array or data frame of shape (T, m)
            Past values. A data frame may hold only the bottom series.
        fitted : array or data frame of shape (T, k)
            Forecasts of those same periods: in-sample fitted values, or backtest forecasts. For one map a horizon,
            give {1: one-step forecasts, 2: two-step forecasts, ...} or a horizon × T × k array. To combine several
            models, give either kind for each: {"ets": ..., "theta": ...}. A model may skip series or periods.
        base : array or data frame of shape (horizon, k)
            The forecasts that will be reconciled, which most kinds of `SparseG` depend on. They too may be by model.
        residuals : array or data frame of shape (T, m)
            actual − fitted, which `MinT` can take in place of both. They too may be by model.
        missing : {"zero", "unknown"}, optional
            What a NaN in the actuals means. By default it is an error.
        multi_step : dict or array of shape (horizon, T, k), optional
            Past forecasts by horizon, beside one table of `fitted`. Intervals use their errors, and `Auto` also learns
            from them. Other methods learn one map, from `fitted` alone.

        Returns
        -------
        self

        Examples
        --------
        >>> MinT().fit(hierarchy, actual, fitted).coef_.shape
        (3, 3)
        """
        self._state = None  # a failed fit must not leave the last one's results behind
        history = History(hierarchy, actual, fitted, base, residuals, missing, any_regressors=self.any_regressors)
        if not self.needs_fitted and _lacks_a_past_at_the_bottom(history):
            return self.fit(hierarchy, actual, base=base, missing=missing)
        multi_step = past_side_by_side(multi_step, hierarchy.names, "past forecasts in multi_step")
        by_horizon = has_horizons(history.fitted) if multi_step is None else self.uses_multi_step
        _require_room_for(history.fitted if multi_step is None else multi_step, by_horizon and self.needs_fitted)
        histories = _histories(history, multi_step) if by_horizon else [history]
        maps = tuple(map(self.map_for, histories))
        first = histories[0].one_step or histories[0]
        outliers = self._checked_outliers(first)
        precedent = Precedent.of(first, maps[0].inputs) if self.learns else None  # while the history is still read
        # Intervals are worked out later, from data and options that the caller is free to change. The data is copied
        # only now, when the fit's working memory is free again.
        del history, histories, first
        data = map(kept_data, (actual, fitted, base, residuals))
        kept = History(hierarchy, *data, missing=missing, any_regressors=self.any_regressors)  # type: ignore[misc]
        histories = _histories(kept, kept_data(multi_step))
        self._as_fitted = own_copy(self)
        self._state = Fit(hierarchy, maps, by_horizon, tuple(histories), None, multi_step is not None, precedent)
        if outliers is not None:
            self._state.first_history.learnt[Outliers] = outliers
        return self

    def map_for(self, history: History) -> FittedMap:
        """Call `learn`, and check what it returns. A method that builds on others calls this on them.

        Of a history with `any_regressors`, a method that takes only the series' own forecasts gets those. Of
        several models, it gets their mean.

        Parameters
        ----------
        history : History

        Returns
        -------
        FittedMap
            From k inputs to m forecasts. The model itself stays unfitted.

        Examples
        --------
        >>> IComb(lam=2.0).map_for(History(hierarchy, actual, fitted)).params
        {'lam': 2.0}
        """
        if history.by_model and (pooling := self._pooling(history)):
            return map_after_pooling(pooling[1], history, pooling[0])
        if self.any_regressors:
            return self._checked_map(with_any_regressors(history))
        if history.by_model or not history.any_regressors or history.actual is None or history.fitted is None:
            return self._checked_map(history)
        name = type(self).__name__
        inputs = history.forecasts(name).inputs
        own = self._checked_map(history.of_series_only(name))
        return own if own.inputs == inputs else own.reading(inputs, history.columns_of_series(inputs, name))

    def params_for(self, history: History) -> Params:
        """Get the values that a fit on this history is tuned to."""
        return self.map_for(history).params

    def past_errors(self, fitted_map: FittedMap, history: History) -> Array:
        """Get the method's errors on the latest periods, each from a fit that did not see it. Intervals use them.

        Parameters
        ----------
        fitted_map : FittedMap
            What `map_for(history)` gave. The refits keep the values that it was tuned to.
        history : History

        Returns
        -------
        ndarray of shape (periods, m)

        Examples
        --------
        >>> history = History(hierarchy, actual, fitted)
        >>> MinT().past_errors(MinT().map_for(history), history).shape
        (30, 3)
        """
        return refitted_errors([self._usual_errors_or_refits(fitted_map, history)])[0]

    def settled(self, params: Params) -> Self:
        """Make an unfitted copy that need not tune, as it has these tuned values in place of "cv".

        Parameters
        ----------
        params : dict
            As `params_` gives them.

        Returns
        -------
        Reconciler

        Examples
        --------
        >>> IComb("lasso").settled({"lam": 0.5})
        IComb(penalty='lasso', lam=0.5)
        """
        tuned = {name: [params[name]] for name in self._tuned_names}
        free = {name: value for name, value in params.items() if is_word(getattr(self, name, None), "cv")}
        twin = self.clone(**{name: free[name] for name in free.keys() - tuned})
        if tuned:
            vars(twin)["tune"] = tuned
        for prefix, member in twin._members().items():  # noqa: SLF001
            if own := {name.removeprefix(prefix): value for name, value in params.items() if name.startswith(prefix)}:
                vars(member).update(vars(member.settled(own)))  # in place, since the twin has its own copy
        return twin

    def clone(self, **options: object) -> Self:
        """Make an unfitted copy.

        Parameters
        ----------
        **options
            Set where the model has them, and ignored elsewhere or if None. So `n_jobs=1` suits any method.

        Returns
        -------
        Reconciler

        Examples
        --------
        >>> IComb("lasso").clone(n_jobs=1, season=12)
        IComb(penalty='lasso', n_jobs=1)
        """
        twin = super().clone()
        vars(twin).pop("_state", None)
        vars(twin).pop("_as_fitted", None)
        stored = self._stored()
        vars(twin).update({name: value for name, value in options.items() if name in stored and value is not None})
        return twin

    def extend(self, addition: Callable[..., object], tune: Choices | None = None) -> "Reconciler":
        """Add terms or constraints, written in cvxpy, to the problem of a convex method.

        Parameters
        ----------
        addition : callable
            Returns a list of constraints, a term to add to the objective, or (term, constraints). It takes by name
            `B` (k × m) or `G` (n × k), the method's `lam`, and any other argument that a `Prototype` can.
        tune : dict, optional
            For other arguments of the function, the values to try.

        Returns
        -------
        Reconciler
            A new one, whose `duals_` are the multipliers of those constraints. This model is left as it was.

        Examples
        --------
        >>> positive = IComb("lasso", lam=0.1).extend(lambda B, S_perp: [B >= 0, B @ S_perp == 0])
        >>> bool(positive.fit(hierarchy, actual, fitted).coef_.min() >= 0), len(positive.duals_)
        (True, 2)
        """
        raise OptionError(
            f"{self!r} is not a built-in convex method, so it cannot be extended. "
            "Use MinT, IComb, ERM, MinTRegression or SparseG, or state the whole problem in a Prototype."
        )

    def save(self, path: str | Path) -> None:
        """Write the fitted model to a file that `recon_opt.load` reads. It holds arrays and JSON, and no code.

        Parameters
        ----------
        path : str or Path
            Such as "model.npz".

        Returns
        -------
        None

        Examples
        --------
        >>> MinT().fit(hierarchy, actual, fitted).save("model.npz")
        """
        require_learnt_forecasts(self, self._fitted)
        self._past_errors_if_any()
        write_fit(path, repr(self._as_fitted or self), self._fitted)

    @property
    def set_aside_(self) -> pd.DataFrame:
        """The outliers that `Auto` or a robust method replaced: series, period, kind, value and replaced_by.

        The most influential come first. A file does not keep them.
        """
        history = self._fitted.first_history if self._fitted.histories else History(self.hierarchy_)
        return outlier_table(history, history.learnt.get(Outliers))

    @property
    def _fitted(self) -> Fit:
        if self._state is None:
            raise NotFittedError(f"This {type(self).__name__} is not fitted. Call fit() first.")
        return self._state

    @property
    def _tuned_names(self) -> Collection[str]:
        """The parameters whose values to try are in the option `tune`."""
        return ()

    @property
    def _is_robust(self) -> bool:
        """Whether it sets the history's outliers aside."""
        return False

    def _pooling(self, history: History) -> "tuple[Pool, Reconciler] | None":
        """How several models' forecasts become one for each series, and the method for those. None if it takes all."""
        assert history.by_model is not None
        return None if self.any_regressors else (Pool.mean(history.by_model), self)

    def _checked_outliers(self, history: History) -> Outliers | None:
        """Warn of what is doubtful in the past forecasts that the method learnt from. Returns what it set aside."""
        if not self.needs_fitted or history.actual is None or history.fitted is None:
            return None
        try:
            outliers = outliers_in(history, only_decisive=not self._is_robust)
        except DataError:  # a user's method may have read them in a way of its own
            return None
        warn_of_history(history, repr(self), self._is_robust)
        return outliers if self._is_robust else None

    def _for_models(self, base: Table) -> Forecasting:
        """A fit without past forecasts did not know the models' names or series, and is quickly made again."""
        history = self._fitted.first_history if self._fitted.histories else None
        if history is None or history.fitted is not None or history.given_residuals is not None:
            return super()._for_models(base)
        return (
            (self._as_fitted or self).clone().fit(history.hierarchy, history.actual, base=base, missing=history.missing)
        )

    def _knowing(self, base: ByModel, uncertainty: BaseUncertainty, paths: Array | None) -> Self:
        """The fitted model for base forecasts with that uncertainty, or those sample paths. Few methods use them."""
        return self

    def _members(self) -> dict[str, "Reconciler"]:
        """The methods that this one runs, each by the prefix that its tuned values have in `params_`."""
        return {}

    def _checked_map(self, history: History) -> FittedMap:
        result = self.learn(history)
        if isinstance(result, FittedMap):
            return result
        source = f"{type(self).__name__}.learn"
        hierarchy = history.hierarchy
        inputs = history.forecasts(source).inputs if self.any_regressors else hierarchy.names
        if callable(result):
            return FittedMap(FunctionMap(result, len(inputs), hierarchy, repr(self)), inputs, joins_periods=True)
        fitted_map = as_fitted_map(result, inputs, hierarchy.names, source)
        probed = fitted_map.apply(np.random.default_rng(0).normal(size=len(inputs)))
        warn_if_incoherent(probed, hierarchy, repr(self), "Each row of B must add up, and so must c")
        return fitted_map

    def _error_periods(self, T: int) -> int:
        """How many of the T periods that have past forecasts give errors for intervals."""
        return T // 2 if self.learns else T

    def _errors_or_refits(self, fitted_map: FittedMap, history: History) -> Array | Refits:
        """What `past_errors` gives; or the fits that it would make, so that several horizons can share them."""
        if type(self).past_errors is not Reconciler.past_errors:
            return self.past_errors(fitted_map, history)
        return self._usual_errors_or_refits(fitted_map, history)

    def _usual_errors_or_refits(self, fitted_map: FittedMap, history: History) -> Array | Refits:
        if fitted_map.errors is not None:
            return fitted_map.errors
        if history.has_only_residuals and not fitted_map.joins_periods:
            residuals = history.residuals_by_input() if history.by_model else history.residuals("An interval")
            return fitted_map.linear.apply(residuals[~np.isnan(residuals.sum(axis=1))])
        # A map with a drift starts from the last actual, so it serves one period only.
        return self._refits_for(fitted_map, history, self._error_refits if fitted_map.drift is None else None)

    def _refits_for(self, fitted_map: FittedMap, history: History, refits: int | None) -> Refits:
        history = with_any_regressors(history) if self.any_regressors else history
        is_forecast = ~np.isnan(history.forecasts("An interval").values).all(axis=1)
        count = self._error_periods(int(is_forecast.sum()))
        return Refits.rolling(self.settled(fitted_map.params), history, count, refits)

    def _past_errors(self) -> PastErrors:
        fit = self._fitted
        if fit.errors is None:
            model = self._as_fitted or self
            histories = list(fit.histories)
            # Without a cause in the one-step history, a later horizon's wild forecasts are a real risk.
            if (outliers := fit.first_history.learnt.get(Outliers)) and outliers.decisive:
                histories = [screened(each, only_decisive=True) for each in histories]
            maps = fit.step_maps(len(histories))
            errors = errors_at_leads(model, maps, histories)
            if len(errors[0]) < _LEAST_MULTI_STEP and histories[0].one_step is not None:
                histories = [histories[0].one_step]
                errors = [model.past_errors(fit.maps[0], histories[0])]
            if len(errors[0]) < 2:
                raise ShortHistoryError(
                    "The history is too short for intervals: they need errors from at least 2 complete periods."
                )
            with only_convergence_warnings():  # the fit has warned of any gaps
                fit.errors = PastErrors.of(errors, histories)
        return fit.errors


def _lacks_a_past_at_the_bottom(history: History) -> bool:
    """Whether some bottom series is forecast only by models that have no fitted values."""
    if history.fitted is None or history.by_model is None or history.base is None:
        return False
    ahead = Forecasts.named(labels_of(history.base) or [], history.hierarchy.names)
    return bool(np.isin(np.setdiff1d(ahead.series, history.by_model.series), history.hierarchy.bottom).any())


def _require_room_for(past: PastForecasts | None, are_all_learnt: bool) -> None:
    """Past forecasts for many horizons are copied, and a map for each keeps arrays of their size."""
    if has_horizons(past):
        size = 8.0 * sum(np.prod(np.shape(table), dtype=float) for table in tables_by_horizon(past))
        copies = _COPIES_IF_LEARNT if are_all_learnt else 1
        require_memory(copies * size, "A fit on past forecasts for so many horizons", "Give fewer horizons or periods.")


def _histories(history: History, multi_step: PastForecasts | None) -> list[History]:
    """Make one history for each horizon that has past forecasts."""
    if multi_step is not None:
        return history.beside(multi_step)
    return history.by_horizon() if has_horizons(history.fitted) else [history]


def require_reconciler(model: object, what: str) -> Reconciler:
    if not isinstance(model, Reconciler):
        raise OptionError(f"{what} must be a reconciler such as MinT() or IComb(), not {model!r}.")
    return model

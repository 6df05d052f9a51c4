"""Use a reconciler inside hierarchicalforecast's `HierarchicalReconciliation`."""

from dataclasses import fields, replace
from typing import Any

import numpy as np

from .bounds import Demands
from .core.reconciler import Reconciler, configured
from .errors import DataError, OptionError, require_choice
from .hierarchy import Hierarchy
from .solvers.numerics.maps import Array
from .uncertainty import checked_levels

_INTERVALS = {"normality": "gaussian", "bootstrap": "bootstrap", "conformal": "conformal"}


class ReconOpt:
    """`HierarchicalReconciliation([ReconOpt(IComb())])`. Its arrays are series × time, in the order of `S_df`.

    Parameters
    ----------
    model : any reconciler. A copy is fitted for each model column; `model_` is the last.
    name : for the result's columns. By default it is made from the model's options.
    missing : as in `fit`.
    limits : as in `reconcile`. That library passes no names, so a series is named by its row number in `S_df`.
    """

    is_sparse_method = True
    fitted = False

    def __init__(self, model: Reconciler, name: str | None = None, missing: str | None = None, **limits: Any) -> None:
        if not isinstance(model, Reconciler):
            raise OptionError(f"ReconOpt takes a reconciler such as IComb(), not {model!r}.")
        Demands.of(limits)
        self.model, self.missing, self.limits = model, missing, limits
        self.insample = model._learns
        self._init_params = {"model": name} if name else {"model": type(model).__name__, **_options(model, limits)}
        self.sampler: tuple[Array, str, int] | None = None
        self._last_fitted: Array | None = None

    def fit_predict(
        self,
        S: Any,
        y_hat: Array,
        y_insample: Array | None = None,
        y_hat_insample: Array | None = None,
        tags: dict[str, np.ndarray] | None = None,
        level: list[float] | None = None,
        intervals_method: str | None = None,
        seed: int | None = None,
    ) -> dict[str, Array]:
        """The library reads these argument names to decide what to pass."""
        hierarchy = Hierarchy.from_summing_matrix(S)
        if tags:
            hierarchy = replace(hierarchy, _levels=dict(sorted(tags.items(), key=lambda tag: len(tag[1]))))
        actual, fitted = (None if values is None else np.transpose(values) for values in (y_insample, y_hat_insample))
        base = np.transpose(y_hat)
        model = self.model_ = configured(self.model).fit(hierarchy, actual, fitted, base=base, missing=self.missing)
        self.fitted = True
        if level is None:
            return {"mean": model.reconcile(base, **self.limits).T}
        require_choice("intervals_method", intervals_method or "normality", _INTERVALS)
        method, levels = _INTERVALS[intervals_method or "normality"], checked_levels(level)
        found = model.intervals(base, levels, method, seed=seed or 0, **self.limits)
        self.sampler = base, "gaussian" if method == "gaussian" else "bootstrap", seed or 0
        quantiles = [*(found.lower[each] for each in levels[::-1]), *(found.upper[each] for each in levels)]
        return {"mean": found.forecast.T, "quantiles": np.transpose(quantiles)}

    def __call__(self, **arguments: Any) -> dict[str, Array]:
        # For a model column that Y_df lacks, the library passes the previous column's fitted values again.
        fitted, last = arguments.get("y_hat_insample"), self._last_fitted
        self._last_fitted = fitted
        if fitted is not None and fitted is last:
            if arguments.get("level") is not None:
                raise DataError("Y_df has fitted values for only some of the models. Intervals need them for each.")
            arguments = arguments | {"y_hat_insample": None}
        return self.fit_predict(**arguments)

    def sample(self, num_samples: int) -> Array:
        """series × horizon × samples."""
        if self.sampler is None:
            raise OptionError("Samples follow a call with level=.")
        base, method, seed = self.sampler
        return self.model_.sample(base, num_samples, method, seed=seed, **self.limits).T


def _options(model: Any, limits: dict[str, Any]) -> dict[str, Any]:
    given = {field.name: (getattr(model, field.name), field.default) for field in fields(model)}
    changed = {
        name: value for name, (value, default) in given.items() if type(value) is not type(default) or value != default
    }
    return {
        name: value if value is None or np.isscalar(value) else getattr(value, "__name__", "given")
        for name, value in (changed | limits).items()
    }

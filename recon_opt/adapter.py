"""Use a reconciler inside hierarchicalforecast's `HierarchicalReconciliation`."""

import inspect
from dataclasses import fields, is_dataclass
from types import FrameType
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from .arrays import Array
from .digests import fingerprint
from .errors import DataError, OptionError, require_choice
from .hierarchy import Hierarchy
from .planning.bounds import Bounds
from .reconcilers.base.reconciler import Reconciler, require_reconciler
from .uncertainty.intervals import Intervals

_INTERVALS = {"normality": "gaussian", "bootstrap": "bootstrap", "conformal": "conformal"}
_alive: "WeakKeyDictionary[ReconOpt, tuple[dict[str, object], str]]" = WeakKeyDictionary()  # oldest first


class ReconOpt:
    """Wrap a reconciler for hierarchicalforecast: `HierarchicalReconciliation([ReconOpt(IComb())])`.

    That library's arrays are series × time, in the order of `S_df`.

    Parameters
    ----------
    model : Reconciler
        A copy is fitted for each model column; `model_` is the last.
    name : str, optional
        For the result's columns. By default it is made from the model's options. Where that would be an earlier
        adapter's name too, as when they differ only in a dict or an anchor, a short code is added.
    missing : str, optional
        As in `Reconciler.fit`.
    **bounds
        As in `Reconciler.reconcile`. That library passes no names, so a series is named by its row number in `S_df`.

    Examples
    --------
    >>> ReconOpt(MinT("ols"))(S=hierarchy.S, y_hat=np.array([[12.0], [4.0], [5.0]]))["mean"].ravel()
    array([11.,  5.,  6.])
    """

    is_sparse_method = True
    fitted = False

    def __init__(self, model: Reconciler, name: str | None = None, missing: str | None = None, **bounds: Any) -> None:
        require_reconciler(model, "The first argument of ReconOpt")
        Bounds.of(bounds)
        self.model = model
        self.missing = missing
        self.limits = bounds
        self.insample = model.learns
        self._label: dict[str, object] = {"model": name} if name else _column_label(model, bounds)
        self._options = fingerprint([model, missing, bounds])
        if not name:
            _alive[self] = self._label, self._options
        self.sampler: tuple[Array, str, int, Array | None] | None = None
        self._last_fitted: Array | None = None

    @property
    def _init_params(self) -> dict[str, object]:
        """What that library names the result's columns after. The first adapter of a label keeps it as it is."""
        first = next((options for label, options in list(_alive.values()) if label == self._label), self._options)
        return self._label if first == self._options else self._label | {"id": self._options}

    def fit_predict(
        self,
        S: Array | sparse.sparray,
        y_hat: Array,
        y_insample: Array | None = None,
        y_hat_insample: Array | None = None,
        tags: dict[str, np.ndarray] | None = None,
        level: list[float] | None = None,
        intervals_method: str | None = None,
        seed: int | None = None,
        sigmah: Array | None = None,
    ) -> dict[str, Array]:
        """Fit and reconcile. That library reads these argument names to decide what to pass.

        For "normality" it passes `sigmah`, the standard deviations in the base models' own intervals.

        Returns
        -------
        dict
            "mean", series × horizon; and with `level`, "quantiles", series × horizon × 2 levels.
        """
        hierarchy = Hierarchy.from_summing_matrix(S)
        if tags:
            hierarchy = hierarchy.with_levels(dict(sorted(tags.items(), key=lambda tag: len(tag[1]))))
        actual = None if y_insample is None else np.transpose(y_insample)
        fitted = None if y_hat_insample is None else np.transpose(y_hat_insample)
        base = np.transpose(y_hat)
        model = self.model_ = self.model.clone().fit(hierarchy, actual, fitted, base=base, missing=self.missing)
        self.fitted = True
        if level is None:
            return {"mean": model.reconcile(base, **self.limits).T}
        require_choice("intervals_method", intervals_method or "normality", _INTERVALS)
        method = _INTERVALS[intervals_method or "normality"]
        levels = Intervals.checked_levels(level)
        variances = np.transpose(sigmah) ** 2 if sigmah is not None and method == "gaussian" else None
        found = model.intervals(base, levels, method, seed=seed or 0, uncertainty=variances, **self.limits)
        self.sampler = base, "gaussian" if method == "gaussian" else "bootstrap", seed or 0, variances
        quantiles = [*(found.lower[each] for each in levels[::-1]), *(found.upper[each] for each in levels)]
        return {"mean": found.forecast.T, "quantiles": np.transpose(quantiles)}

    def __call__(self, **arguments: Any) -> dict[str, Array]:
        # For a model column that Y_df lacks, the library passes the previous column's fitted values again.
        fitted = arguments.get("y_hat_insample")
        last = self._last_fitted
        self._last_fitted = fitted
        if fitted is not None and (fitted is last or _lacks_own_fitted_values(inspect.currentframe())):
            if arguments.get("level") is not None and arguments.get("sigmah") is None:
                raise DataError("Y_df has fitted values for only some of the models. Intervals need them for each.")
            arguments = arguments | {"y_hat_insample": None}
        return self.fit_predict(**arguments)

    def sample(self, num_samples: int) -> Array:
        """Draw sample paths about the last forecasts.

        Returns
        -------
        ndarray of shape (series, horizon, num_samples)
        """
        if self.sampler is None:
            raise OptionError("There are no errors to sample from yet. Reconcile with level=[80] or the like first.")
        base, method, seed, variances = self.sampler
        return self.model_.sample(base, num_samples, method, seed=seed, uncertainty=variances, **self.limits).T


def _lacks_own_fitted_values(frame: FrameType | None) -> bool:
    """Whether that library is calling for a model that its Y_df lacks.

    After another reconciler, the first model gets the last one's fitted values, and no argument shows that.
    """
    known = frame.f_back.f_locals if frame and frame.f_back else {}
    return known.get("Y_nw") is not None and "model_name" in known and known["model_name"] not in known["Y_nw"].columns


def _column_label(model: Reconciler, bounds: dict[str, Any]) -> dict[str, object]:
    changed = model.changed_params()
    if any("__" in name and not name.startswith("anchor__") for name in model.get_params()):
        changed = {"model": repr(model)}  # its parts tell it from another of its class
    elif is_dataclass(model):
        order = {field.name: place for place, field in enumerate(fields(model))}
        changed = dict(sorted(changed.items(), key=lambda item: order.get(item[0], len(order))))
    return {"model": type(model).__name__} | {
        name: value if value is None or np.isscalar(value) else getattr(value, "__name__", "given")
        for name, value in (changed | bounds).items()
    }

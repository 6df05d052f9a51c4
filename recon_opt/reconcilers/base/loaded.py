"""A model from a file."""

from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from ...errors import OptionError, ShortHistoryError
from ...fitting.fitted_map import Fit
from ...fitting.past_errors import PastErrors
from ...fitting.storage import read_fit
from .reconciler import Reconciler


class Loaded(Reconciler):
    """It forecasts like the model that was saved, and cannot be fitted again."""

    assumptions: Sequence[str] = ()  # about products that have come or gone since

    def __init__(self, description: str, state: Fit | None = None) -> None:
        self.description = description
        self._state = state

    @property
    def any_regressors(self) -> bool:
        return len(self._fitted.inputs) > self.hierarchy_.n_series

    def fit(self, *_: object, **__: object) -> NoReturn:
        raise OptionError(f"A loaded model cannot be fitted again. Build a new {self.description}.")

    def learn(self, history: object) -> NoReturn:
        self.fit()

    def get_params(self, deep: bool = True) -> dict[str, object]:
        """A file keeps only the description of the parameters."""
        return {"description": self.description}

    def _past_errors(self) -> PastErrors:
        if self._fitted.errors is None:
            raise ShortHistoryError(
                "This model was saved without past errors, so it has no intervals. Fit it with fitted values."
            )
        return self._fitted.errors

    def __repr__(self) -> str:
        return self.description


def load(path: str | Path) -> Reconciler:
    """Read a model that `save` wrote. No code is run.

    Parameters
    ----------
    path : str or Path
        Such as "model.npz".

    Returns
    -------
    Reconciler
        Ready to reconcile, with bounds and intervals. It cannot be fitted again.

    Examples
    --------
    >>> MinT("ols").fit(hierarchy).save("model.npz")
    >>> load("model.npz").reconcile([12, 4, 5])
    array([11.,  5.,  6.])
    """
    return Loaded(*read_fit(path))

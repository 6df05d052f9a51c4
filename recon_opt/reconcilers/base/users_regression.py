"""What `Formula` and `Prototype` share: a user's function, called with the arguments that it names."""

from abc import abstractmethod
from collections.abc import Collection

import numpy as np

from ...arrays import Array
from ...data.history import History
from ...errors import OptionError, require_choice
from ...fitting.coefficients import warn_if_incoherent
from ...fitting.fitted_map import FittedMap
from ...options import require_number
from ...tuning.grids import wide_grid
from ...tuning.search import checked_choices
from ...tuning.validation import Choices
from .design import Design
from .regression import Regression


class UsersRegression(Regression):
    tune: Choices | None

    _remedy: str  # for forecasts that do not add up

    @property
    @abstractmethod
    def _wanted(self) -> list[str]:
        """The arguments that the function is to get."""

    @property
    def _has_lam(self) -> bool:
        return "lam" in self._wanted

    def learn(self, history: History) -> FittedMap:
        fitted_map = super().learn(history)
        past = history.forecasts(type(self).__name__).values
        forecasts = fitted_map.apply(past[~np.isnan(past).any(axis=1)])
        warn_if_incoherent(forecasts, history.hierarchy, repr(self), self._remedy)
        return fitted_map

    def _choices(self) -> Choices:
        choices = checked_choices(self.tune)
        if "lam" in choices:
            if self.lam != "cv":
                raise OptionError(f"lam is both fixed at {self.lam!r} and in tune. Leave one of them out.")
            choices["lam"] = [require_number("lam", lam, 0, 1e300, "a number of at least 0") for lam in choices["lam"]]
        return choices

    def _named_grid(self, name: str, design: Design) -> Array:
        require_choice("grid", name, ("relative",))
        return wide_grid(design.whole.prepared.X, design.whole.prepared.Y)

    @property
    def _tuned_names(self) -> Collection[str]:
        return self._choices()

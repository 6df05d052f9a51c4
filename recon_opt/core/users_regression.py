"""What `Formula` and `Prototype` share: a user's function, called with the arguments that it names."""

from abc import abstractmethod
from typing import Self

import numpy as np

from ..data.history import History
from ..errors import OptionError, require_choice
from ..fitting.coefficients import warn_if_incoherent
from ..fitting.fitted_map import FittedMap
from ..options import require_number
from ..solvers.numerics.maps import Array
from ..tuning.grids import wide_grid
from ..tuning.validation import Choices, Params, checked_choices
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
        past = history.forecasts(type(self).__name__, any_regressors=True).values
        warn_if_incoherent(fitted_map, history.hierarchy, past[~np.isnan(past).any(axis=1)], repr(self), self._remedy)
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

    def settled(self, params: Params) -> Self:
        tuned = {name: [params[name]] for name in self._choices()}
        return self.clone(tune=tuned, lam=None if "lam" in tuned else params.get("lam"))

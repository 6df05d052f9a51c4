"""Check what a user's method returns: coefficients, or a function of the base forecasts."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias, cast

import numpy as np
import pandas as pd
from scipy import sparse

from ..arrays import Array, Values, as_table
from ..errors import DataError, IncoherenceWarning, warn
from ..hierarchy import Hierarchy
from ..solvers.numerics.maps import LinearMap, product_of
from .fitted_map import FittedMap

Matrix: TypeAlias = Values | sparse.sparray | LinearMap
Coefficients: TypeAlias = Matrix | tuple[Matrix, Values]  # B, or (B, c)

Rule = Callable[[Array], Values]  # from base forecasts, horizon × k, to coherent ones

_COHERENT = 1e-5  # relative; a general solver is no more precise


def has_intercept(result: object) -> bool:
    return isinstance(result, tuple) and len(result) == 2


def as_fitted_map(result: Coefficients, inputs: list[str], series: list[str], source: str) -> FittedMap:
    """Turn what a user's function returned into the map x ↦ xB + c. `source` names the function in messages."""
    k = len(inputs)
    m = len(series)
    wanted = f"It must return B, which is {k} × {m} (inputs × series), or (B, c) with {m} intercepts"
    B, c = cast(tuple[Any, Any], result if has_intercept(result) else (result, np.zeros(m)))
    if B is None:
        raise DataError(f"{source} returned None. {wanted}.")
    if not isinstance(B, LinearMap) and not sparse.issparse(B):
        B = _as_array(B, inputs, series, source)
    c = _as_array(c, None, series, source)
    shape = np.shape(B)
    if shape != (k, m) or c.shape not in ((m,), (1, m)):
        fault = f"B of shape {shape}" if shape != (k, m) else f"c of shape {c.shape}"
        raise DataError(f"{source} returned {fault}. {wanted}.")

    linear = B if isinstance(B, LinearMap) else product_of(B)
    with np.errstate(invalid="ignore", over="ignore"):
        broken = ~np.isfinite(linear.apply(np.ones(k)) + c.ravel())
    if broken.any():
        raise DataError(
            f"{source} returned coefficients that are not finite (NaN or infinite), for the series "
            f"{series[np.argmax(broken)]!r}. Look for a division by zero, as by the spread of a constant forecast."
        )
    return FittedMap(linear, inputs, output_centre=c.ravel().copy())


@dataclass(frozen=True, eq=False)
class FunctionMap(LinearMap):
    """A user's function in place of a matrix. Its forecasts are checked at every call."""

    function: Rule
    n_inputs: int
    hierarchy: Hierarchy
    source: str  # for messages

    is_linear = False

    @property
    def shape(self) -> tuple[int, int]:
        return self.n_inputs, self.hierarchy.n_series

    def apply(self, x: Array) -> Array:
        base = np.array(x, ndmin=2)
        forecasts = as_table(self.function(base), f"forecasts of {self.source}", self.hierarchy.names).values
        if len(forecasts) != len(base):
            raise DataError(f"{self.source} gave {len(forecasts)} periods of forecasts for {len(base)}. Give as many.")
        warn_if_incoherent(forecasts, self.hierarchy, self.source, "Return forecasts y with y @ S_perp == 0")
        return forecasts.reshape(*np.shape(x)[:-1], -1)


def warn_if_incoherent(forecasts: Array, hierarchy: Hierarchy, source: str, remedy: str) -> None:
    gap = np.abs(forecasts @ hierarchy.S_perp).max(initial=0.0)
    if gap > _COHERENT * np.abs(forecasts).max(initial=0.0):
        warn(f"The forecasts of {source} do not add up: they miss by up to {gap:.3g}. {remedy}.", IncoherenceWarning)


def _as_array(values: object, inputs: list[str] | None, series: list[str], source: str) -> Array:
    """A frame with labels is matched by them."""
    what = f"coefficients from {source}"
    if isinstance(values, pd.Series) and not isinstance(values.index, pd.RangeIndex):
        return as_table(values, what, series).values[0]
    if isinstance(values, pd.DataFrame) and not isinstance(values.columns, pd.RangeIndex):
        matched = as_table(values, what, series).frame()
        return as_table(matched.T, what, None if isinstance(values.index, pd.RangeIndex) else inputs).values.T
    try:
        if np.iscomplexobj(values):  # type: ignore[arg-type]
            raise TypeError("some are complex")
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise DataError(f"The {what} must be real numbers, in rows of equal length ({error}).") from None

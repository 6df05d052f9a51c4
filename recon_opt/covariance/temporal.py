"""Covariances for temporal hierarchies, where a year of history is only one row and so must be pooled."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import toeplitz

from ..arrays import Array
from ..errors import OptionError, require_choice
from ..hierarchy import Hierarchy
from ..hierarchy.parts import Repeated
from ..hierarchy.time_scales import TimeScales
from ..parameters import Parameterised
from ..solvers import Covariance
from .by_model import shrunk_in_groups
from .cross_sectional import Structural
from .moments import Blocks, diagonal_blocks, mean_squares, shrunk_blocks


class OrderVariances(Parameterised):
    """One variance for each series and order, from residuals that are cycles × m. Its name is "wls_order".

    Examples
    --------
    >>> OrderVariances()(np.array([[2.0, 1.0, 3.0]]), Hierarchy.temporal(2))
    array([4., 5., 5.])
    """

    _by_scale = staticmethod(diagonal_blocks)

    def __call__(self, residuals: Array, hierarchy: Hierarchy) -> Array:
        return diagonal_blocks(_by_order(residuals, hierarchy), hierarchy.n_series).variances


class ShrinkageByOrder(Parameterised):
    """For each order, the shrunk covariance across series; none between periods. Its name is "shrink_order".

    Examples
    --------
    >>> ShrinkageByOrder()(np.random.default_rng(0).normal(size=(9, 9)), hierarchy.across_time(2)).dense().shape
    (9, 9)
    """

    _by_scale = staticmethod(shrunk_blocks)

    def __call__(self, residuals: Array, hierarchy: Hierarchy) -> Covariance:
        return shrunk_blocks(_by_order(residuals, hierarchy), hierarchy.n_series)


class ShrinkageBySeries(Parameterised):
    """For each series, the shrunk covariance across its time scales; none between series. Its name is "shrink_series".

    With several models, it is across those.

    Examples
    --------
    >>> ShrinkageBySeries()(np.random.default_rng(0).normal(size=(9, 9)), hierarchy.across_time(2)).dense().shape
    (9, 9)
    """

    def __call__(self, residuals: Array, hierarchy: Hierarchy) -> Covariance:
        if isinstance(hierarchy, Repeated):
            return shrunk_in_groups(residuals, hierarchy.series)
        sums = hierarchy.n_series // _time_scales(hierarchy).series.n_series
        return shrunk_in_groups(residuals, np.arange(hierarchy.n_series) // sums)


@dataclass(repr=False)
class Autoregressive(Parameterised):
    """Errors of one series and order, j periods apart in a cycle, have the correlation ρ^j. Others have none.

    ρ is the lag-one autocorrelation of that series' residuals at that order. The result is a sparse m × m matrix.

    Parameters
    ----------
    variances : {"wls_order", "wls_struct", "wls_var"}
        The diagonal. With each, it is named "ar1_order", "ar1_struct" and "ar1_var".

    References
    ----------
    Nystrup, Lindström, Pinson and Madsen (2020), "Temporal hierarchies with autocorrelation for load forecasting".

    Examples
    --------
    >>> residuals = np.array([[1.0, 1.0, 1.0], [-1.0, -1.0, -1.0]])
    >>> Autoregressive()(residuals, Hierarchy.temporal(2)).toarray()[1:, 1:]
    array([[1.  , 0.25],
           [0.25, 1.  ]])
    """

    variances: str = "wls_order"

    def __call__(self, residuals: Array, hierarchy: Hierarchy) -> sparse.csr_array:
        diagonals = {
            "wls_order": OrderVariances()(residuals, hierarchy),
            "wls_struct": Structural()(hierarchy),
            "wls_var": mean_squares(residuals),
        }
        require_choice("variances", self.variances, diagonals)
        time = _time_scales(hierarchy)
        blocks = []
        for series in range(time.series.n_series):
            for order in time.orders:
                sequence = residuals[:, time.columns(order)[:, series]].ravel()
                sequence = sequence - sequence.mean()
                rho = sequence[1:] @ sequence[:-1] / (sequence @ sequence or 1.0)
                blocks.append(toeplitz(rho ** np.arange(time.season // order)))
        spread = sparse.diags_array(np.sqrt(diagonals[self.variances]))
        return sparse.csr_array(spread @ sparse.block_diag(list(map(sparse.coo_array, blocks))) @ spread)


def _time_scales(hierarchy: Hierarchy) -> TimeScales:
    if hierarchy.time is None:
        raise OptionError('This covariance is for hierarchies from across_time or temporal. Use "shrink".')
    return hierarchy.time


def _by_order(residuals: Array, hierarchy: Hierarchy) -> Blocks:
    """For each order: its columns, places in the cycle × series; and its residuals, periods × series."""
    time = _time_scales(hierarchy)
    columns = [time.columns(order) for order in time.orders]
    return [(places, residuals[:, places].reshape(-1, time.series.n_series)) for places in columns]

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
from .cross_sectional import Shrinkage, Structural
from .matrices import require_room_for_matrix
from .moments import Blocks, diagonal_blocks, mean_squares, shrunk_blocks

_ROUNDING = 1e-13  # in an eigenvalue, beside the largest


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
        blocks = []
        for own in _by_series_and_order(residuals, hierarchy):
            sequence = own.ravel() - own.mean()
            rho = sequence[1:] @ sequence[:-1] / (sequence @ sequence or 1.0)
            blocks.append(toeplitz(rho ** np.arange(own.shape[1])))
        spread = sparse.diags_array(np.sqrt(diagonals[self.variances]))
        return sparse.csr_array(spread @ _block_diagonal(blocks) @ spread)


@dataclass(repr=False)
class StructuralAcross(Parameterised):
    """The variances of "wls_struct" in one direction alone. It needs no history.

    Parameters
    ----------
    direction : {"series", "time"}
        Count a series' bottom series, which is named "wls_struct_series"; or a sum's periods, "wls_struct_time".

    Examples
    --------
    >>> StructuralAcross("time")(Hierarchy.temporal(2))
    array([2., 1., 1.])
    """

    direction: str = "series"

    def __call__(self, hierarchy: Hierarchy) -> Array:
        time = _time_scales(hierarchy)
        of_series, of_spans = np.meshgrid(time.series.sizes, time.spans.sizes, indexing="ij")
        sizes = {"series": of_series, "time": of_spans}
        require_choice("direction", self.direction, sizes)
        return sizes[self.direction].ravel()


class Autocovariances(Parameterised):
    """E'E/T between the sums of one series and order, and zero elsewhere. Its name is "autocov_order".

    With fewer cycles than periods in a cycle, it is singular. The result is a sparse m × m matrix.

    Examples
    --------
    >>> Autocovariances()(np.array([[2.0, 1.0, 3.0]]), Hierarchy.temporal(2)).toarray()[1]
    array([0., 1., 3.])
    """

    def __call__(self, residuals: Array, hierarchy: Hierarchy) -> sparse.csr_array:
        return _block_diagonal([own.T @ own / len(own) for own in _by_series_and_order(residuals, hierarchy)])


@dataclass(repr=False)
class SummedShrinkage(Parameterised):
    """W = KΩK' + εI, where Ω is the shrunk covariance of some columns, and K sums those up to all the others.

    ε is the least positive eigenvalue of KΩK'. Ω is a dense matrix.

    Parameters
    ----------
    source : {"periods", "bottom"}
        Ω is that of all the series' single periods, which is named "shrink_periods"; or that of the bottom series at
        all orders, "shrink_bottom".

    References
    ----------
    Girolimetto, Athanasopoulos, Di Fonzo and Hyndman (2024), "Cross-temporal probabilistic forecast reconciliation:
    Methodological and practical issues".

    Examples
    --------
    >>> SummedShrinkage()(np.random.default_rng(0).normal(size=(9, 9)), hierarchy.across_time(2)).dense().shape
    (9, 9)
    """

    source: str = "periods"

    def __call__(self, residuals: Array, hierarchy: Hierarchy) -> Covariance:
        time = _time_scales(hierarchy)
        joint = np.arange(hierarchy.n_series).reshape(time.series.n_series, -1)
        sources = {
            "periods": (joint[:, -time.season :], sparse.eye_array(len(joint)), time.spans.matrix),
            "bottom": (joint[time.series.bottom], time.series.S, sparse.eye_array(joint.shape[1])),
        }
        require_choice("source", self.source, sources)
        require_room_for_matrix(hierarchy.n_series)
        columns, across_series, across_time = sources[self.source]
        values, vectors = np.linalg.eigh(Shrinkage()(residuals[:, columns.ravel()]).dense())
        root = sparse.kron(across_series, across_time, format="csr") @ (vectors * np.sqrt(values.clip(min=0)))
        spectrum = np.linalg.eigvalsh(root.T @ root)
        ridge = spectrum[spectrum >= _ROUNDING * spectrum[-1]][0]
        return Covariance.from_parts(np.full(hierarchy.n_series, ridge), root.T)


def _by_series_and_order(residuals: Array, hierarchy: Hierarchy) -> list[Array]:
    """The residuals of each series at each order, cycles × places in the cycle."""
    time = _time_scales(hierarchy)
    counts = np.tile(np.bincount(time.spans.scales), time.series.n_series)
    return np.split(residuals, np.cumsum(counts)[:-1], axis=1)


def _block_diagonal(blocks: list[Array]) -> sparse.csr_array:
    return sparse.csr_array(sparse.block_diag(list(map(sparse.coo_array, blocks))))


def _time_scales(hierarchy: Hierarchy) -> TimeScales:
    if hierarchy.time is None:
        raise OptionError('This covariance is for hierarchies from across_time or temporal. Use "shrink".')
    return hierarchy.time


def _by_order(residuals: Array, hierarchy: Hierarchy) -> Blocks:
    """For each order: its columns, places in the cycle × series; and its residuals, periods × series."""
    time = _time_scales(hierarchy)
    columns = [time.columns(order) for order in time.orders]
    return [(places, residuals[:, places].reshape(-1, time.series.n_series)) for places in columns]

"""Covariances for temporal hierarchies, where a year of history is only one row and so must be pooled."""

import numpy as np

from ..errors import OptionError
from ..hierarchy import Hierarchy
from ..solvers.numerics.maps import Array, Indices
from ..solvers.numerics.memory import require_memory
from ..solvers.problems import Covariance
from .intensity import shrinkage_intensity

TEMPORAL_COVARIANCES = ("wls_order", "shrink_order", "shrink_series")
_LEAST_INTENSITY = 1e-6


def pooled_over_time(kind: str, residuals: Array, hierarchy: Hierarchy) -> Covariance:
    """ "wls_order" has one variance for each series and order. The other two are block diagonal, each block shrunk:
    across the series at one order ("shrink_order"), or across one series' time scales ("shrink_series")."""
    time = hierarchy.time
    if time is None:
        raise OptionError(f'The covariance {kind!r} is for hierarchies from across_time or temporal. Use "shrink".')
    blocks: list[tuple[Indices, Array]] = []  # the sets of columns that share a block, and its residuals
    if kind == "shrink_series":
        blocks = [
            (own[None], residuals[:, own]) for own in np.arange(hierarchy.n_series).reshape(time.series.n_series, -1)
        ]
    else:
        for places in map(time.columns, time.orders):
            blocks.append((places, residuals[:, places].reshape(-1, time.series.n_series)))
    if kind != "wls_order":
        rank = sum(len(places) * min(errors.shape) for places, errors in blocks)
        require_memory(32.0 * rank * hierarchy.n_series, f"The covariance {kind!r}", '"wls_order" needs almost none.')

    diagonal, factors, intensities = np.empty(hierarchy.n_series), [np.zeros((0, hierarchy.n_series))], []
    for places, errors in blocks:
        variances = np.mean(errors**2, axis=0)
        intensity = 1.0 if kind == "wls_order" else max(shrinkage_intensity(errors, variances), _LEAST_INTENSITY)
        diagonal[places] = intensity * variances
        intensities.append(intensity)
        for columns in places if intensity < 1 else []:
            factors.append(np.zeros((min(errors.shape), hierarchy.n_series)))
            factors[-1][:, columns] = np.linalg.qr(errors * np.sqrt((1 - intensity) / len(errors)), mode="r")
    return Covariance(diagonal / max(intensities), max(intensities), np.vstack(factors))

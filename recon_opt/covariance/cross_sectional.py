"""Covariances across series. Each is called as a user's function is: with the T × m residuals E, or the hierarchy."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..errors import ShortHistoryError, require_choice
from ..hierarchy import Hierarchy
from ..options import require_count, require_number
from ..parameters import Parameterised
from ..solvers import Covariance
from ..solvers.numerics.linalg import row_factor
from .matrices import require_room_for_matrix
from .moments import diagonal_blocks, mean_squares, short_root, shrinkage_intensity, shrunk_blocks

_ROUNDING = 1e-8  # in an incoherence, relative to its terms
_LEAST_EIGENVALUE = 1e-6  # of a correlation matrix that has to be repaired


def shrunk_to(target: Array, intensity: float, residuals: Array) -> Covariance:
    """The shrunk covariance, intensity · diag(target) + (1 − intensity) · E'E/T, kept in factors."""
    if intensity == 1:
        return Covariance.diagonal(target)
    return Covariance(target, intensity, short_root(residuals) * np.sqrt((1 - intensity) / len(residuals)))


class Identity(Parameterised):
    """W = I, m × m. Its name is "ols". It needs no history.

    Examples
    --------
    >>> Identity()(hierarchy)
    array([1., 1., 1.])
    """

    def __call__(self, hierarchy: Hierarchy) -> Array:
        return np.ones(hierarchy.n_series)


class Structural(Parameterised):
    """Each of the m variances is the series' number of bottom series: a row sum of S². Its name is "wls_struct".

    Examples
    --------
    >>> Structural()(hierarchy)
    array([2., 1., 1.])
    """

    def __call__(self, hierarchy: Hierarchy) -> Array:
        return hierarchy.sizes


class Variances(Parameterised):
    """The diagonal of E'E/T, for T × m residuals E. Its name is "wls_var".

    Examples
    --------
    >>> Variances()(np.array([[1.0, 2.0], [-1.0, 0.0]]))
    array([1., 2.])
    """

    _by_scale = staticmethod(diagonal_blocks)

    def __call__(self, residuals: Array) -> Array:
        return mean_squares(residuals)


class Sample(Parameterised):
    """W = E'E/T, for T × m residuals E. Its name is "sample". It needs at least as many periods as constraints.

    Examples
    --------
    >>> Sample()(actual - fitted, hierarchy).dense().shape
    (3, 3)
    """

    def __call__(self, residuals: Array, hierarchy: Hierarchy) -> Covariance:
        # A constraint that the fitted values never break, as between a parent and its only child, needs no data.
        broken = np.abs(residuals @ hierarchy.S_perp) > _ROUNDING * (np.abs(residuals) @ abs(hierarchy.S_perp))
        needed = int(broken.any(axis=0).sum())
        if needed > len(residuals):
            raise ShortHistoryError(
                f"The history is too short for the sample covariance: it has fewer periods ({len(residuals)}) than "
                f'constraints ({needed:,}), so the covariance is singular. Use shrinkage: covariance="shrink".'
            )
        return shrunk_to(mean_squares(residuals), 0.0, residuals)


class Shrinkage(Parameterised):
    """E'E/T shrunk towards its diagonal, for T × m residuals E. Its name is "shrink".

    References
    ----------
    Schäfer and Strimmer (2005), "A shrinkage approach to large-scale covariance matrix estimation and implications
    for functional genomics".

    Examples
    --------
    >>> 0 < Shrinkage()(actual - fitted).weight <= 1
    True
    """

    _by_scale = staticmethod(shrunk_blocks)

    def __call__(self, residuals: Array) -> Covariance:
        variances = mean_squares(residuals)
        return shrunk_to(variances, shrinkage_intensity(residuals, variances), residuals)


@dataclass(repr=False)
class PrincipalComponents(Parameterised):
    """The leading principal components of E'E/T in full, plus the rest shrunk. Its name is "shrink_pc".

    Plain shrinkage also shrinks the few large patterns that the data does determine. The result is a diagonal plus
    low rank, so no m × m array is formed.

    Parameters
    ----------
    components : int
        How many to keep, and at most min(T, m) − 1. With 0 it is `Shrinkage`.

    Examples
    --------
    >>> MinT(PrincipalComponents(2)).fit(hierarchy, actual, fitted).report_.status
    'optimal'
    """

    components: int = 1

    def __call__(self, residuals: Array) -> Covariance:
        count = min(require_count("components", self.components, 0), min(residuals.shape) - 1)
        scores = np.linalg.svd(row_factor(residuals), full_matrices=False).U[:, :count]
        loadings = scores.T @ residuals
        rest = Shrinkage()(residuals - scores @ loadings)
        factor = np.vstack([loadings / np.sqrt(len(residuals)), rest.U])
        return Covariance.from_parts(rest.weight * rest.variances, factor)


@dataclass(repr=False)
class OracleShrinkage(Parameterised):
    """Oracle approximating shrinkage of E'E/T, for T × m residuals E. No m × m array is formed.

    Its intensity is for Gaussian errors, and the largest series decide it.

    Parameters
    ----------
    target : {"identity", "diagonal"}
        The mean variance times I, named "oas"; or each series' own variance, named "oas_diagonal".

    References
    ----------
    Chen, Wiesel, Eldar and Hero (2010), "Shrinkage algorithms for MMSE covariance estimation". Like scikit-learn, this
    leaves out the terms in 2/m.

    Examples
    --------
    >>> MinT(OracleShrinkage("diagonal")).fit(hierarchy, actual, fitted).report_.status
    'optimal'
    """

    target: str = "identity"

    def __call__(self, residuals: Array) -> Covariance:
        require_choice("target", self.target, ("identity", "diagonal"))
        T, m = residuals.shape
        variances = mean_squares(residuals)
        gram = residuals @ residuals.T if m > T else residuals.T @ residuals
        squared_norm = np.vdot(gram, gram) / T**2  # of E'E/T
        noise = squared_norm + variances.sum() ** 2  # T times the summed variances of its entries
        target = np.full(m, variances.mean())
        if self.target == "diagonal":
            target = variances
            noise -= 2 * variances @ variances  # the diagonal is not shrunk
        distance = squared_norm - target @ target  # of E'E/T from the target, squared
        intensity = noise / ((T + 1) * distance) if (T + 1) * distance > noise > 0 else 1.0
        return shrunk_to(target, float(intensity), residuals)


@dataclass(repr=False)
class Novelist(Parameterised):
    """The sample correlations, shrunk towards their soft-thresholded copy. Its name is "novelist".

    Strong correlations are shrunk less than weak ones. The result is a dense m × m matrix, whose correlations have
    their eigenvalues raised to 1e-6 where they fall short.

    Parameters
    ----------
    threshold : float, optional
        From 0, which gives `Sample`, to 1, which gives `Shrinkage`. By default 2√(log m / T), about the largest
        correlation that chance gives among m series. `Tuned` can choose it by validation, as its authors do.

    References
    ----------
    Huang and Fryzlewicz (2019), "NOVELIST estimator of large correlation and covariance matrices and their inverses".

    Examples
    --------
    >>> Novelist(0.5)(actual - fitted).shape
    (3, 3)
    """

    threshold: float | None = None

    def __call__(self, residuals: Array) -> Array:
        T, m = residuals.shape
        require_room_for_matrix(m)
        threshold = 2 * np.sqrt(np.log(m) / T)
        if self.threshold is not None:
            threshold = require_number("threshold", self.threshold, 0, 1, "a number from 0 to 1")
        spread = np.sqrt(mean_squares(residuals))
        scaled = residuals / np.where(spread > 0, spread, 1.0)
        correlations = scaled.T @ scaled / T
        noise = ((scaled**2).T @ scaled**2 - T * correlations**2) / (T * (T - 1))  # each correlation's variance
        removed = correlations.clip(-threshold, threshold)  # what soft thresholding takes away
        np.fill_diagonal(noise, 0.0)
        np.fill_diagonal(removed, 0.0)
        intensity = noise[np.abs(correlations) <= threshold].sum() / (np.vdot(removed, removed) or 1.0)
        values, vectors = np.linalg.eigh(correlations - min(intensity, 1.0) * removed)
        return (vectors * values.clip(min=_LEAST_EIGENVALUE)) @ vectors.T * np.outer(spread, spread)

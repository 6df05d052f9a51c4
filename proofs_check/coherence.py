"""Propositions 2 to 6: S⊥'B̂' = 0."""

import numpy as np
from numpy.typing import ArrayLike

from ..hierarchy import Hierarchy


def coherence_residual(hierarchy: Hierarchy, coef: ArrayLike) -> float:
    """Measure how far B is from S⊥'B' = 0.

    Rows are judged apart, so that a regressor in small units cannot hide behind one in large units.

    Parameters
    ----------
    hierarchy : Hierarchy
    coef : array_like of shape (k, m)
        B.

    Returns
    -------
    float
        The largest entry of S⊥'B', each relative to the largest entry in its row of B.

    Examples
    --------
    >>> coherence_residual(hierarchy, [[3, 1, 2]])
    0.0
    """
    B = np.array(coef, dtype=float, ndmin=2)
    sizes = np.abs(B).max(axis=1, keepdims=True) * abs(hierarchy.S_perp).sum(axis=0)
    return float(np.max(np.abs(B @ hierarchy.S_perp) / np.where(sizes == 0, 1.0, sizes), initial=0.0))

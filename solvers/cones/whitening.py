"""Change the basis of the coefficients, so that nearly collinear forecasts leave no nearly flat direction."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ..numerics.maps import Array, Indices
from .program import ConeProgram, ConeRewriting, Iterate

_FLAT = 1e-2  # a singular value, beside the largest
_NULL = 1e-13  # likewise. Along such a direction the forecasts are the same but for rounding.


class Whitening(ConeRewriting):
    """Each column of `places` says where in x one series' k coefficients are. They become `basis` times k new ones."""

    def __init__(self, basis: Array, places: Indices) -> None:
        self._basis = basis
        self._places = places

    def apply(self, source: ConeProgram) -> ConeProgram:
        size = len(source.q)
        order = np.r_[self._places.T.ravel(), np.delete(np.arange(size), self._places.ravel())]
        by_series = sparse.kron(sparse.eye_array(self._places.shape[1]), self._basis)
        in_order = sparse.block_diag([by_series, sparse.eye_array(size - self._places.size)])
        ordering = sparse.eye_array(size, format="csr")[order]
        change = self._change = sparse.csr_array(ordering.T @ in_order @ ordering)
        return replace(
            source, P=sparse.csc_array(change.T @ source.P @ change), q=source.q @ change, A=source.A @ change
        )

    def invert(self, answer: Iterate) -> Iterate:
        return answer._replace(x=self._change @ answer.x)


def stretching_basis(X: Array) -> Array | None:
    """A basis in which the flat directions of X are as steep as its steepest, or None if it has none.

    A coefficient in the new basis has the same unit as in the old.
    """
    lengths = np.linalg.norm(X, axis=0)
    lengths[lengths == 0] = lengths.max() or 1.0
    _, values, directions = np.linalg.svd(X / lengths, full_matrices=False)
    is_flat = (values < _FLAT * values[0]) & (values > _NULL * values[0])
    if not is_flat.any():
        return None
    flat = directions[is_flat]
    stretch = np.eye(len(lengths)) + flat.T * (values[0] / values[is_flat] - 1) @ flat
    return stretch / lengths[:, None] * lengths

"""Take a few more rows into the least-squares step, by Woodbury's identity."""

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from ..numerics.maps import Array
from .basis import Basis
from .covering import Cover


class LowRankCorrection:
    """Solves (M + A'A) k = r, where M is diagonal and has that `inverse`."""

    def __init__(self, A: Array, inverse: Array) -> None:
        self._spread = A * inverse
        self._inverse = inverse
        capacitance = self._spread @ A.T
        # Where two rows are alike and heavy, rounding could cost the matrix its definiteness.
        capacitance.flat[:: len(A) + 1] = 1 + (1 + 1e-14) * capacitance.diagonal()
        self._factor = cho_factor(capacitance, check_finite=False)

    def solve(self, r: Array) -> Array:
        return r * self._inverse - cho_solve(self._factor, self._spread @ r, check_finite=False) @ self._spread


def rows_of(cover: Cover, basis: Basis) -> Array:
    """The matrix from a block's k, flattened, to the entries of one product."""
    product = cover.product
    places = np.arange(np.prod(product.grid)) if product.places is None else product.places.ravel()
    down, across = np.divmod(places, product.grid[1])
    left = product.left[down] @ basis.rows * np.reshape(product.scale, (-1, 1))
    right = product.right[:, across].T @ basis.columns
    return np.einsum("ip,iq->ipq", left, right).reshape(len(places), -1)

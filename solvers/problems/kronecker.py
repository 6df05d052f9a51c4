"""The summing matrix of series at several time scales, kept as its two factors."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ..numerics.maps import Array, Indices

_ROUNDING = 1e-13  # in a matrix whose largest entry is 1


@dataclass(frozen=True, eq=False)
class Kronecker:
    """S = series ⊗ spans. A joint value is one series in one span, and they go series by series."""

    series: sparse.csr_array  # the summing matrix across series
    bottom: Indices  # its rows that form the identity
    spans: sparse.csr_array  # spans × periods, with the single periods last
    scales: Indices  # each span's time scale, from 0 and ascending

    @cached_property
    def slots(self) -> list[slice]:
        """The spans of each scale."""
        ends = np.cumsum(np.bincount(self.scales)).tolist()
        return list(map(slice, [0, *ends[:-1]], ends))

    @cached_property
    def patterns(self) -> list[Array]:
        """An orthonormal basis of the periods, in groups of columns that no time scale connects.

        With K the spans of one scale, K'K is block diagonal in this basis. For 12 months no group has over 4 columns.
        The eigenvectors of a random mixture of those matrices are such a basis (Murota and others, 2010).
        """
        from scipy.sparse.csgraph import connected_components

        spans = self.spans.toarray()
        grams = np.array([spans[slots].T @ spans[slots] for slots in self.slots])
        grams /= np.linalg.norm(grams, np.inf, axis=(1, 2), keepdims=True)
        mixture = np.tensordot(np.random.default_rng(0).uniform(1, 2, len(grams)), grams, axes=1)
        _, basis = np.linalg.eigh(mixture)
        are_connected = (np.abs(basis.T @ grams @ basis) > _ROUNDING).any(axis=0)
        count, groups = connected_components(sparse.csr_array(are_connected), directed=False)
        return [basis[:, groups == group] for group in range(count)]

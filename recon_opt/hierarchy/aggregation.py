"""The part of a hierarchy that the modules below `Hierarchy` read."""

from typing import Protocol

from scipy import sparse

from ..solvers.numerics.maps import Indices


class Aggregation(Protocol):
    @property
    def S(self) -> sparse.csr_array: ...

    @property
    def S_perp(self) -> sparse.csc_array: ...

    @property
    def names(self) -> list[str]: ...

    @property
    def bottom(self) -> Indices: ...

    @property
    def levels(self) -> dict[str, Indices]: ...

    @property
    def n_series(self) -> int: ...

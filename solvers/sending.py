"""Prepare a call for another process, which must read the user's code as this one does."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

import numpy as np

from .errors import collecting
from .numerics.maps import Array
from .registry import adopt_backends, registered_backends
from .rewriting.chain import Declined
from .splitting.atoms.users import adopt_atoms, registered_atoms

Result = TypeVar("Result")
Probe = Callable[[], Array]  # gives the values at random points of the statements that some work will solve

_SAME = 1e-8  # relative. Another machine's BLAS rounds otherwise.


class Sent(Generic[Result]):
    """Work for another process, with the backends and atoms that the user has registered in this one.

    A function from a module travels by name, so the other process sees the module as it is on disk, without any
    changes made since. A call raises `Declined` if `probe` gives other values there than it did here.
    """

    def __init__(self, work: Callable[..., Result], probe: Probe | None = None) -> None:
        self._work = work
        self._backends = registered_backends()
        self._atoms = registered_atoms()
        self._probe = probe
        self._expected = self._probed()

    def __call__(self, *arguments: Any) -> Result:
        adopt_backends(self._backends)
        adopt_atoms(self._atoms)
        found = self._probed()
        if found.shape != self._expected.shape or not np.allclose(found, self._expected, _SAME, 0, equal_nan=True):
            raise Declined("a statement that has other values in another process")
        return self._work(*arguments)

    def _probed(self) -> Array:
        try:
            with collecting():  # the work gives its own warnings, and its own errors
                return np.zeros(0) if self._probe is None else self._probe()
        except Exception:
            return np.zeros(0)

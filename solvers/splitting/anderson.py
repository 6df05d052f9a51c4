"""Anderson acceleration of a fixed-point iteration w ← w + step(w)."""

import numpy as np
from scipy.linalg import lapack

from ..numerics.maps import Array

_MEMORY = 6
_REGULARISATION = 1e-10


class Anderson:
    """Goes to the mix of the last few iterates whose step is shortest. It goes back if that made the step longer.

    The last `subtracted` entries of a step count against its length.
    """

    def __init__(self, size: int, subtracted: int = 0, memory: int = _MEMORY) -> None:
        self._added = size - subtracted
        self._step_changes = np.empty((memory, size))
        self._target_changes = np.empty((memory, size))
        self._gram = np.zeros((memory, memory))
        self._products = np.zeros(memory)
        self._count = 0
        self._last: tuple[Array, Array, float] | None = None

    def length(self, step: Array) -> float:
        return float(np.sqrt(np.maximum(self._inner(step, step), 0.0)))

    def _inner(self, rows: Array, step: Array) -> Array:
        added = self._added
        if added == len(step):
            return rows @ step
        return rows[..., :added] @ step[:added] - rows[..., added:] @ step[added:]

    def next(self, w: Array, step: Array, length: float) -> Array:
        """The point to try after w. `length` is that of the step."""
        target = w + step
        if self._last is None:
            self._last = step, target, length
            return target
        last_step, last_target, last_length = self._last
        if self._count and not length <= last_length:
            self._count = 0
            self._last = None
            return last_target
        self._last = step, target, length

        slot = self._count % len(self._gram)
        self._count += 1
        used = min(self._count, len(self._gram))
        change = np.subtract(step, last_step, out=self._step_changes[slot])
        np.subtract(target, last_target, out=self._target_changes[slot])
        overlaps = self._inner(self._step_changes[:used], change)
        self._gram[slot, :used] = self._gram[:used, slot] = overlaps
        self._products[:used] += overlaps
        self._products[slot] = self._inner(change, step)

        gram = self._gram[:used, :used].copy()
        gram.flat[:: used + 1] += _REGULARISATION * (gram.trace() + length**2)
        _, mix, failed = lapack.dposv(gram, self._products[:used])
        return target if failed else target - mix @ self._target_changes[:used]

"""A fit's errors at each step ahead, along paths through its past.

A path is a row of the past errors for each step. Each reconciled error is coherent, so every combination of them is.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Indices
from ..fitting.fitted_map import Fit, FittedMap
from ..fitting.past_errors import PastErrors
from ..options import require_count


class Step(NamedTuple):
    """The errors at one step ahead, with a row for each path."""

    reconciled: Array
    base: Array | None
    ages: Indices  # 0 for the latest error
    drawn: Array | None = None  # the reconciled errors of some random paths


@dataclass(frozen=True, eq=False)
class StepErrors:
    fit: Fit
    past: PastErrors
    base: Array  # the horizon × k forecasts that the errors are for
    grows: bool = True  # if not, one-step errors serve every step that has no map of its own

    @property
    def horizon(self) -> int:
        return len(self.base)

    @property
    def count(self) -> int:
        """The errors that every step has."""
        return min(len(each.reconciled) for each in self.past.leads[: self.horizon if self._has_own_errors else 1])

    def every_path(self, block: int | None = None) -> Iterator[Step]:
        """A path from each past origin, so that each step meets each of its errors once."""
        block = self._block(block)
        return self._along(self._every_start(block), block)

    def with_drawn_paths(self, paths: int, random: np.random.Generator, block: int | None) -> Iterator[Step]:
        """The steps of `every_path`, and beside them those of random paths."""
        block = self._block(block)
        count = self.count
        starts = self._every_start(block)
        drawn = random.integers(count, size=(paths, starts.shape[1]))
        if block >= self.horizon:  # then each is one of the others
            rows = drawn[:, 0]
        else:
            rows = count + np.arange(paths)
            starts = np.vstack([starts, drawn])
        for step in self._along(starts, block):
            yield Step(step.reconciled[:count], None, step.ages[:count], step.reconciled[rows])

    def _every_start(self, block: int) -> Indices:
        """The row at which each path begins each of its blocks."""
        random = np.random.default_rng(0)
        later_starts = [random.permutation(self.count) for _ in range(block, self.horizon, block)]
        return np.column_stack([np.arange(self.count), *later_starts])

    def _block(self, block: int | None) -> int:
        return min(self.horizon, max(self.count // 2, 1)) if block is None else require_count("block", block)

    @property
    def _has_own_errors(self) -> bool:
        return (self.grows or self.fit.by_horizon) and self.past.has_own_errors(self.horizon)

    def _along(self, starts: Indices, block: int) -> Iterator[Step]:
        """Blocks are circular, so that every period is as likely. Rows count back from the latest error."""
        steps = np.arange(self.horizon)
        shifts = np.array([each.shift for each in self.past.leads[: self.horizon]]) if self._has_own_errors else steps
        rows = (starts[:, steps // block] + shifts - shifts[steps - steps % block]).T % self.count - self.count
        if self._has_own_errors:
            for lead, own in zip(self.past.leads, rows, strict=False):
                yield Step(lead.reconciled[own], None if lead.base is None else lead.base[own], -1 - own)
        else:
            yield from self._from_one_step(rows)

    def _from_one_step(self, rows: Indices) -> Iterator[Step]:
        """A step's error is a one-step error, plus the map's response to what the earlier ones left in its inputs."""
        first = self.past.leads[0]
        carryover = self.past.persistence
        if not self.grows or carryover is None or first.base is None:
            for own in rows:
                yield Step(first.reconciled[own], None if first.base is None else first.base[own], -1 - own)
            return
        base_errors = first.base
        carried_errors = carryover.carried((base_errors[own] for own in rows), self.horizon)
        errors = np.zeros(1)
        for own, carried, fitted_map, base in zip(
            rows, carried_errors, self.fit.step_maps(self.horizon), self.base, strict=True
        ):
            # A map that starts from the last actual adds its own errors up, as a random walk does.
            earlier = errors if fitted_map.drift is not None else _response(fitted_map, base, carried)
            errors = first.reconciled[own] + earlier
            yield Step(errors, base_errors[own] + carried, -1 - own)


def _response(fitted_map: FittedMap, base: Array, changes: Array) -> Array | float:
    return fitted_map.response(base, changes) if changes.any() else 0.0

"""Start a solve from where a similar one ended."""

from dataclasses import dataclass, replace

import numpy as np

from ..numerics.maps import Array
from .arrangement import Arrangement
from .step_sizes import StepSizes


@dataclass(frozen=True, eq=False)
class Start:
    """Where one solve ended, for a similar one to begin at. But for K, there is one of each for every copied image."""

    K: list[Array]
    copies: list[Array]
    duals: list[Array]
    step_sizes: list[StepSizes]


def fitted_start(start: Start | None, arrangement: Arrangement, first_sizes: list[StepSizes]) -> Start:
    """The start, as far as it suits this arrangement, which may have another λ and more periods."""
    K = [np.zeros(each.shape) for each in arrangement.gradient]
    copies = [image.offset for image in arrangement.copied]
    if start is None or not (_are_alike(start.copies, copies) and _are_alike(start.K, K)):
        return Start(K, copies, [np.zeros(z.shape) for z in copies], first_sizes)
    sizes = []
    for i, (old, first) in enumerate(zip(start.step_sizes, first_sizes, strict=True)):
        rows = arrangement.poolings[i](_resized(old.shift_by_row, first.shift_by_row))
        columns = _resized(old.shift_by_column, first.shift_by_column) * arrangement.by_column[i]
        sizes.append(replace(first, level=old.level, shift_by_row=rows, shift_by_column=columns))
    duals = list(map(_resized, start.duals, copies))
    return Start(list(map(_resized, start.K, K)), list(map(_resized, start.copies, copies)), duals, sizes)


def _are_alike(old: list[Array], new: list[Array]) -> bool:
    """Whether the arrays could be the same ones, but for the number of periods."""
    pairs = zip(old, new, strict=False)
    return len(old) == len(new) and all(np.equal(one.shape, other.shape).any() for one, other in pairs)


def _resized(A: Array, model: Array) -> Array:
    """Cut to the model's shape, or continued with zeros."""
    if A.shape == model.shape:
        return A
    result = np.zeros(model.shape)
    shared = tuple(slice(count) for count in np.minimum(A.shape, model.shape))
    result[shared] = A[shared]
    return result

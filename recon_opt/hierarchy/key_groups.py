"""Group the rows of a table of keys. A key is a whole number, and −1 is a blank."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import sparse

from ..arrays import Array, Indices, Mask


def texts_of(keys: pd.DataFrame) -> list[tuple[str, ...]]:
    """Each row's labels, with "" for a blank."""
    columns = [["" if key is None else str(key) for key in column] for column in keys.to_numpy().T.tolist()]
    return list(zip(*columns, strict=True))


def codes_of(labels: np.ndarray) -> Indices:
    """Number the labels in each column of a table of texts. A blank is −1."""
    return np.where(labels == "", -1, np.column_stack([pd.factorize(column)[0] for column in labels.T]))


def group_numbers(codes: Indices, columns: Sequence[int] | Indices) -> Indices:
    """The same number for rows that agree in those columns, in order of appearance."""
    numbers = np.zeros(len(codes), np.intp)
    for column in columns:
        numbers *= int(codes[:, column].max(initial=0)) + 2
        numbers += codes[:, column]
        numbers = pd.factorize(numbers, size_hint=1)[0]  # by default its table has room for every row
    return numbers


def has_parts(codes: Indices) -> Mask:
    """Whether some other row lies under each: one that has its keys, and fills in more."""
    filled = codes >= 0
    found = np.zeros(len(codes), bool)
    for pattern in np.unique(filled[~filled.all(axis=1)], axis=0):
        is_own = (filled == pattern).all(axis=1)
        is_finer = filled[:, pattern].all(axis=1) & ~is_own
        groups = group_numbers(codes, np.flatnonzero(pattern))
        found[is_own] = np.isin(groups[is_own], groups[is_finer])
    return found


def group_sums(groups: Indices, values: Array) -> Array:
    """A row of sums for each group, from a row of values for each member."""
    shape = groups.max(initial=-1) + 1, len(groups)
    return sparse.csr_array((np.ones(len(groups)), (groups, np.arange(len(groups)))), shape) @ values

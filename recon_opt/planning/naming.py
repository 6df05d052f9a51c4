"""Which series a bound or a fixed value names."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..arrays import Indices
from ..errors import OptionError, listing
from ..hierarchy import Hierarchy


def series_named(option: str, chosen: list[str], names: list[str]) -> Indices:
    positions = pd.Index(names).get_indexer(pd.Index(chosen, dtype=object))
    if (positions < 0).any():
        unknown = (repr(name) for name, i in zip(chosen, positions, strict=True) if i < 0)
        raise OptionError(
            f"{option} names {listing(unknown)}, which the hierarchy lacks. Its series are {listing(names)}."
        )
    return positions


def columns_named(option: str, chosen: Sequence[str], hierarchy: Hierarchy) -> list[Indices]:
    """Each name's columns. Across time scales, "A" is all of A's single periods, and "A@3" all its sums of 3."""
    names = hierarchy.names
    columns = {name: [i] for i, name in enumerate(names)}
    if hierarchy.kronecker is not None or hierarchy.time is not None:
        by_length: dict[str, list[int]] = {}
        for i, name in enumerate(names):
            by_length.setdefault(name.rpartition(".")[0], []).append(i)
        singles = {name.removesuffix("@1"): own for name, own in by_length.items() if name.endswith("@1")}
        columns = singles | by_length | columns
    if not columns.keys() >= set(chosen):
        series_named(option, [name for name in chosen if name not in columns], list(columns))
    return [np.array(columns[name]) for name in chosen]

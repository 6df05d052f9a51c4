"""A table's distinct keys, in which those of an aggregate are blanked as it is found."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from ...arrays import Array, Indices, Mask
from ..key_groups import codes_of, has_parts
from .labels import Key, TotalLabels, folded

NEAR_IF_FORECAST = 0.2  # how far a total's forecast usually is from the sum of its parts', at most


@dataclass(frozen=True)
class Evidence:
    """What there is to go by, beside the keys."""

    values: Array | Callable[[], Array] | None = None  # rows × periods, with NaN in gaps; or what makes them if needed
    are_actuals: bool = False  # then an aggregate must add up
    labels: TotalLabels = field(default_factory=TotalLabels)
    series: Collection[Key] = ()  # those that are known to be bottom series


def shown(key: Sequence[str]) -> str:
    return repr("/".join(dict.fromkeys(filter(None, key))))


class KeyTable:
    def __init__(self, keys: Sequence[Key], chains: Sequence[Sequence[str]], evidence: Evidence) -> None:
        self.evidence = evidence
        self.labels = evidence.labels
        self.columns = [column for chain in chains for column in chain]
        self.chains = [[self.columns.index(column) for column in chain] for chain in chains]
        self.keys = np.array(keys, dtype=object).reshape(len(keys), len(self.columns))
        self.keys[self.where(self.labels.is_marker)] = ""
        self.suspects: dict[int, str] = {}
        self.is_known = _are_among(keys, evidence.series)

    @cached_property
    def values(self) -> Array | None:
        given = self.evidence.values
        return given() if callable(given) else given

    def where(self, condition: Callable[[str], bool]) -> Mask:
        """Test the condition on each label of each row."""
        return _where(self.keys, condition)

    def unknown_where(self, condition: Callable[[str], bool]) -> Mask:
        """The same, but false for a row that is known to be a series."""
        found = np.zeros(self.keys.shape, bool)
        found[~self.is_known] = _where(self.keys[~self.is_known], condition)
        return found

    def codes(self) -> Indices:
        return codes_of(self.keys)

    def bottom(self, among: Mask | None = None) -> Mask:
        """The rows, of those, that have no parts."""
        is_bottom = np.ones(len(self.keys), bool) if among is None else among.copy()
        is_bottom[is_bottom] = ~has_parts(self.codes()[is_bottom])
        return is_bottom & (self.keys != "").any(axis=1)

    def as_keys(self) -> list[Key]:
        return list(map(tuple, self.keys.tolist()))


def _are_among(keys: Sequence[Key], known: Collection[Key]) -> Mask:
    """Say whether each key is a known one, without regard to letter case and spacing."""
    exact = set(known)
    is_found = np.array([key in exact for key in keys], bool)
    # A key with a blank is no respelling of one without.
    may_be_respelled = any("" in key for key in exact) or any(
        all(keys[row]) for row in np.flatnonzero(~is_found).tolist()
    )
    if not (exact and may_be_respelled):
        return is_found
    loose = {tuple(map(folded, key)) for key in exact}
    return np.array([tuple(map(folded, key)) in loose for key in keys], bool)


def _where(keys: np.ndarray, condition: Callable[[str], bool]) -> Mask:
    codes, labels = pd.factorize(keys.ravel())
    return np.array(list(map(condition, labels)), bool)[codes].reshape(keys.shape)

"""From a row's labels, the aggregate that it would be."""

from collections import defaultdict
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .key_table import KeyTable
from .labels import Key, undecorated


class Proposal(NamedTuple):
    """A clear one is labelled as a total. Any other only repeats a sibling's label with some word."""

    key: Key
    is_clear: bool


def proposals_for(rows: KeyTable) -> dict[int, Proposal]:
    """Propose which aggregate each row may be. One that has a row already gets another only if arithmetic proves it."""
    keys = rows.keys
    ends_early = (keys == "").any(axis=1) | (keys[:, 1:] == keys[:, :-1]).any(axis=1)
    is_hinted = rows.unknown_where(rows.labels.may_be_total).any(axis=1)
    has_words = rows.unknown_where(lambda label: " " in undecorated(label)).any(axis=1)
    candidates = np.flatnonzero(is_hinted | (ends_early & has_words))
    if not len(candidates):
        return {}
    reader = _Reader(rows)
    taken = set() if rows.evidence.are_actuals else set(rows.as_keys())
    found = {row: reader.proposal(tuple(keys[row])) for row in candidates.tolist()}
    return {
        row: proposal
        for row, proposal in found.items()
        if proposal.key != tuple(keys[row]) and proposal.key not in taken
    }


class _Reader:
    def __init__(self, rows: KeyTable) -> None:
        self.rows = rows
        self.labels = rows.labels
        self.keys = [*rows.as_keys(), *rows.evidence.series]

    def proposal(self, key: Key) -> Proposal:
        """The key itself, if nothing in it says that it is an aggregate."""
        proposed = list(key)
        is_clear = True
        for chain in self.rows.chains:
            for depth, column in enumerate(chain):
                label = key[column]
                if not label or not self._varies[column] or self.labels.is_series(label):
                    continue
                above = tuple(key[each] for each in chain[:depth])
                finer = chain[depth + 1 :]
                ends_here = all(key[each] in ("", label) or self.labels.is_total(key[each]) for each in finer)
                may_have_parts = ends_here and (bool(finer) or "" in key or key.count(label) > 1)
                subtotal = self._subtotal(label, column, above) if may_have_parts else None
                if subtotal is None and not self.labels.is_total(label, self.rows.columns[column], above):
                    continue
                proposed[column], is_labelled = subtotal or ("", True)
                is_clear &= is_labelled
                for other in range(len(key)):
                    if (other in finer and ends_here) or (other != column and key[other] == label):
                        proposed[other] = ""
                break
        return Proposal(tuple(proposed), is_clear)

    def _subtotal(self, label: str, column: int, above: Key) -> tuple[str, bool] | None:
        """The sibling whose label this one repeats, as "N Total" does N's; and whether it adds a word for a total."""
        if self.labels.is_total(label):
            return None
        siblings = self._siblings[column, above]
        found = [
            (siblings[rest], self.labels.is_total(word))
            for word, rest in self.labels.splits(label)
            if rest in siblings and not self.labels.is_total(rest)
        ]
        return max(found, key=lambda pair: pair[1], default=None)

    @cached_property
    def _varies(self) -> list[bool]:
        """A column with one label, even "Total", only names the whole."""
        return [len(set(labels) - {""}) > 1 for labels in zip(*self.keys, strict=True)]

    @cached_property
    def _siblings(self) -> dict[tuple[int, Key], dict[str, str]]:
        """Group the labels by their column and the labels above them, and index each group by undecorated form."""
        siblings: dict[tuple[int, Key], dict[str, str]] = defaultdict(dict)
        for chain in self.rows.chains:
            for path in {tuple(key[column] for column in chain) for key in self.keys}:
                for depth, column in enumerate(chain):
                    siblings[column, path[:depth]][undecorated(path[depth])] = path[depth]
        return siblings

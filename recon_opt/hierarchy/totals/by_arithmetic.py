"""Whatever its label, find a row that equals the sum of its siblings."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...arrays import Array, Mask
from ...errors import DataError
from ..key_groups import group_numbers, group_sums
from .comparison import Comparison
from .key_table import NEAR_IF_FORECAST, KeyTable, shown

_LUCKY_SHARE = 0.1  # of the families. Among many, a few of small counts add up by chance


class _Branch(NamedTuple):
    """The rows that share a label and those above it, set against their siblings."""

    row: int  # one of them
    comparison: Comparison


def settle_by_arithmetic(rows: KeyTable, among: Mask) -> None:
    if rows.is_known[rows.bottom(among)].all() or (values := rows.values) is None:
        return
    for chain in rows.chains:
        for depth in reversed(range(len(chain))):
            _Generation(rows, chain[: depth + 1], [chain[depth]], chain[depth + 1 :]).settle(values, among)
    if len(rows.chains) > 1:  # a lone grand total has no siblings in any one column
        columns = list(range(len(rows.columns)))
        _Generation(rows, columns, columns, []).settle(values, among)


@dataclass(frozen=True)
class _Generation:
    """Siblings differ in the `varying` columns. `path` has those and the ones above, and `finer` the ones below."""

    rows: KeyTable
    path: list[int]
    varying: list[int]
    finer: list[int]

    def settle(self, values: Array, among: Mask) -> None:
        by_kind = defaultdict(list)
        for branch in self._like_their_siblings_sum(values, among):
            by_kind[self._kind(branch.row)].append(branch)
        parents = [column for column in self.path if column not in self.varying]
        families = group_numbers(self.rows.codes(), parents).max() + 1
        for branches in by_kind.values():
            # One that is plainly a total vouches for those labelled like it, which may have a single part.
            may_be_luck = len(branches) < _LUCKY_SHARE * families
            is_vouched = any(self._is_plainly_total(branch, may_be_luck) for branch in branches)
            for branch in branches:
                members, blanked = self._as_aggregates(branch.row)
                if blanked is not None and is_vouched:
                    self.rows.keys[members] = blanked
                elif blanked is not None and members.sum() == 1 and branch.comparison.active_parts > 1:
                    self._doubt(branch)

    def _like_their_siblings_sum(self, values: Array, among: Mask) -> Iterator[_Branch]:
        """Such a branch is half of its family's sum, which is quick to see. Crossed keys are summed over."""
        rows = self.rows
        bottom = np.flatnonzero(rows.bottom(among) & (rows.keys[:, self.path[-1]] != ""))
        codes = rows.codes()[bottom]
        filled = values[bottom]
        is_absent = np.isnan(filled)
        filled[is_absent] = 0.0
        others = [column for column in range(len(rows.columns)) if column not in self.finer]
        nodes = group_numbers(codes, others)
        families = group_numbers(codes, [column for column in others if column not in self.varying])
        branches = group_numbers(codes, self.path)

        first = np.unique(nodes, return_index=True)[1]
        has_siblings = np.bincount(families[first])[families[first]] > 1
        own = group_sums(nodes, filled)
        half_gaps = (group_sums(families, filled) / 2)[families[first]]
        half_gaps -= own
        gaps = np.bincount(branches[first], 2 * np.abs(half_gaps, out=half_gaps).sum(axis=1) * has_siblings)
        sizes = np.bincount(branches[first], np.abs(own, out=own).sum(axis=1) * has_siblings)
        is_open = np.bincount(branches, rows.is_known[bottom]) == 0
        candidates = np.flatnonzero(is_open & (sizes > 0) & (gaps <= 2 * NEAR_IF_FORECAST * sizes)).tolist()
        if not candidates:
            return
        by_branch = pd.Series(branches).groupby(branches).indices
        by_family = pd.Series(families).groupby(families).indices
        for branch in candidates:
            members = np.asarray(by_branch[branch])
            members = members[has_siblings[nodes[members]]]
            siblings = np.concatenate([by_family[family] for family in np.unique(families[members])])
            siblings = siblings[branches[siblings] != branch]
            total = np.where(is_absent[members].all(axis=0), np.nan, filled[members].sum(axis=0))
            parts = group_sums(pd.factorize(branches[siblings])[0], filled[siblings])
            parts[0, is_absent[siblings].any(axis=0) & ~np.isclose(parts.sum(axis=0), total)] = np.nan
            found = _Branch(int(bottom[members[0]]), Comparison(total, parts))
            if self._is_near(found) and not rows.labels.is_series(self._label(found.row)):
                yield found

    def _is_near(self, branch: _Branch) -> bool:
        comparison = branch.comparison
        is_near = comparison.distance <= NEAR_IF_FORECAST
        return (is_near and not self.rows.evidence.are_actuals) or comparison.adds_up

    def _label(self, row: int) -> str:
        return self.rows.keys[row, self.path[-1]]

    def _kind(self, row: int) -> str:
        """A row's label without its parent's, which a subtotal often repeats."""
        label = self._label(row)
        parent = self.rows.keys[row, self.path[-2]] if len(self.path) > 1 else ""
        return label.replace(parent, "", 1) if parent and parent in (label, *label.split()) else label

    def _is_plainly_total(self, branch: _Branch, may_be_luck: bool) -> bool:
        comparison = branch.comparison
        is_hinted = self.rows.labels.may_be_total(self._label(branch.row))
        is_proven = comparison.adds_up and (comparison.is_beyond_doubt if may_be_luck else comparison.is_telling)
        return (is_hinted or is_proven) if comparison.active_parts > 1 else is_proven and self._is_marker(branch.row)

    def _is_marker(self, row: int) -> bool:
        """Whether its label also fills every key of another row, as a total's does. Twin series have no such row."""
        labels = self.rows.keys[:, self.path]
        is_filled = (labels == self._label(row)).all(axis=1)
        return len(self.path) > 1 and bool(is_filled.any()) and not is_filled[row]

    def _as_aggregates(self, row: int) -> tuple[Mask, np.ndarray | None]:
        """The branch's rows, and their keys as aggregates. None if the table has those aggregates already."""
        keys = self.rows.keys
        members = (keys[:, self.path] == keys[row, self.path]).all(axis=1)
        blanked = keys[members]
        blanked[:, self.varying] = ""
        if len(set(map(tuple, blanked[:, self.finer].tolist()))) == 1:
            blanked[:, self.finer] = ""
        taken = keys[(keys[:, self.varying] == "").all(axis=1)]
        is_taken = not set(map(tuple, blanked.tolist())).isdisjoint(map(tuple, taken.tolist()))
        return members, None if is_taken else blanked

    def _doubt(self, branch: _Branch) -> None:
        rows = self.rows
        label = self._label(branch.row)
        if rows.evidence.series:
            raise DataError(
                f"{shown(rows.keys[branch.row])} is not a known series, and is about the sum of its siblings. If it "
                f"is their total, give `total_label={label!r}`. If it is a new series, give `not_total={label!r}`."
            )
        if not rows.evidence.are_actuals:
            rows.suspects[branch.row] = "its forecasts are only near the sum of the others"
        elif branch.comparison.is_exact:
            rows.suspects[branch.row] = "it equals the sum of the others, but that may be chance"

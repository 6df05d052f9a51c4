"""Find the rows of a table that are aggregates, from their labels, the user's word and the arithmetic."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..errors import DataError
from ..solvers.numerics.maps import Array, Indices, Mask
from .key_groups import group_numbers, group_sums, has_parts
from .sums import Comparison
from .total_labels import Key, Proposal, TotalLabels, folded, undecorated

_NEAR_IF_ACTUAL = 0.05  # a labelled row this near its parts' sum is too like a total to be taken as a series
_NEAR_IF_FORECAST = 0.2
_LEAST_FORECAST = 0.5  # of the sum. A smaller forecast is not a total's


class Totals(NamedTuple):
    """Each row's keys, blank where it sums over one; and the rows that stay series, though they look like totals."""

    keys: list[Key]
    suspects: dict[int, str]  # with the reason


@dataclass(frozen=True)
class Evidence:
    """What there is to go by, beside the keys."""

    values: Array | None = None  # rows × periods, with NaN in gaps
    are_actuals: bool = False  # then an aggregate must add up
    labels: TotalLabels = field(default_factory=TotalLabels)
    series: Collection[Key] = ()  # those that are known to be bottom series


class _Branch(NamedTuple):
    """The rows that share a label and those above it, set against their siblings."""

    row: int
    comparison: Comparison


def find_totals(keys: Sequence[Key], chains: Sequence[Sequence[str]], evidence: Evidence) -> Totals:
    """`keys` has a label for each column of the `chains`, which nest from coarse to fine."""
    return _Search(keys, chains, evidence).run()


def shown(key: Key) -> str:
    return repr("/".join(dict.fromkeys(filter(None, key))))


class _Search:
    def __init__(self, keys: Sequence[Key], chains: Sequence[Sequence[str]], evidence: Evidence) -> None:
        self.evidence = evidence
        self.labels = evidence.labels
        self.columns = tuple(column for chain in chains for column in chain)
        self.chains = [[self.columns.index(column) for column in chain] for chain in chains]
        self.keys = np.array(keys, dtype=object).reshape(len(keys), len(self.columns))
        distinct = pd.unique(self.keys.ravel())
        self.keys[np.isin(self.keys, list(filter(self.labels.is_marker, distinct)))] = ""
        known = {tuple(map(folded, key)) for key in evidence.series}
        self.is_known = np.array([bool(known) and tuple(map(folded, key)) in known for key in keys])
        self.suspects: dict[int, str] = {}

    def run(self) -> Totals:
        proposals = self._proposals()
        pending = np.isin(np.arange(len(self.keys)), list(proposals))
        self._by_arithmetic(~pending)
        if self._by_labels(self._proposals() if pending.any() else {}):  # those that stay series are parts of others
            self._by_arithmetic(np.ones(len(self.keys), bool))
        self._suspect_by_label()
        bottom = self._bottom()
        suspects = {row: reason for row, reason in self.suspects.items() if bottom[row] and self.keys[row].any()}
        return Totals(list(map(tuple, self.keys.tolist())), suspects)

    def _codes(self) -> Indices:
        codes = np.column_stack([pd.factorize(column)[0] for column in self.keys.T])
        return np.where(self.keys == "", -1, codes)

    def _bottom(self, among: Mask | None = None) -> Mask:
        """The rows, of those, that have no parts."""
        bottom = np.ones(len(self.keys), bool) if among is None else among.copy()
        bottom[bottom] = ~has_parts(self._codes()[bottom])
        return bottom & (self.keys != "").any(axis=1)

    def _proposals(self) -> dict[int, Proposal]:
        known = np.array(list(self.evidence.series), dtype=object).reshape(-1, len(self.columns))
        labels = [
            {undecorated(label): label for label in pd.unique(column) if label}
            for column in np.vstack([self.keys, known]).T
        ]
        hinted = [label for label in pd.unique(self.keys.ravel()) if self.labels.may_be_total(label)]
        ends_early = (self.keys == "").any(axis=1) | (self.keys[:, 1:] == self.keys[:, :-1]).any(axis=1)
        rows = np.flatnonzero((np.isin(self.keys, hinted).any(axis=1) | ends_early) & ~self.is_known)
        found = {
            int(row): self.labels.proposal(tuple(self.keys[row]), self.columns, self.chains, labels) for row in rows
        }
        taken = set(map(tuple, self.keys.tolist()))  # an aggregate that has a row already needs no other
        return {row: proposal for row, proposal in found.items() if proposal and proposal.key not in taken}

    def _by_labels(self, proposals: dict[int, Proposal]) -> bool:
        """Settle each proposal, the finest first. Says whether any was turned down."""
        is_part = self._bottom(~np.isin(np.arange(len(self.keys)), list(proposals)))
        rivals = Counter(proposal.key for proposal in proposals.values())
        places = {
            (column, label): rows for column in range(len(self.columns)) for label, rows in self._rows_by_label(column)
        }
        any_refused = False
        for row, proposal in sorted(proposals.items(), key=lambda item: item[1].key.count("")):
            under = [places.get((column, label), []) for column, label in enumerate(proposal.key) if label]
            rows = min(under, key=len, default=np.arange(len(self.keys)))
            wanted = np.array(proposal.key, dtype=object)
            parts = [each for each in rows if is_part[each]]
            parts = np.array(parts, np.intp)[((self.keys[parts] == wanted) | (wanted == "")).all(axis=1)]
            if self._is_total(row, parts, proposal.is_clear, has_rival=rivals[proposal.key] > 1):
                self.keys[row] = proposal.key
            else:
                is_part[row] = any_refused = True
        return any_refused

    def _rows_by_label(self, column: int) -> Iterator[tuple[str, Indices]]:
        yield from pd.Series(self.keys[:, column]).groupby(self.keys[:, column]).indices.items()  # type: ignore[misc]

    def _is_total(self, row: int, parts: Indices, is_clear: bool, has_rival: bool) -> bool:
        values = self.evidence.values
        if is_clear and self.evidence.series:
            return True
        if values is None or not len(parts) or np.isnan(values[row]).all():
            return is_clear and bool(len(parts))
        comparison = Comparison(values[row], values[parts])
        if not is_clear:
            return comparison.adds_up and comparison.active_parts > 0 and (comparison.is_telling or comparison.is_exact)
        if comparison.adds_up:
            return True
        if not self.evidence.are_actuals:
            return comparison.ratio >= _LEAST_FORECAST and not (has_rival and comparison.distance > _NEAR_IF_FORECAST)
        self._refuse_if_nearly(row, comparison)
        self.suspects[row] = "it is not the sum of the others"
        return False

    def _refuse_if_nearly(self, row: int, comparison: Comparison) -> None:
        name = shown(tuple(self.keys[row]))
        label = next(label for label in self.keys[row] if self.labels.may_be_total(label))
        own_series = f"If it is a series of its own, give --not-total {label!r}."
        agreeing = comparison.agrees & (comparison.own != 0)
        if comparison.distance <= _NEAR_IF_ACTUAL or 2 * agreeing.sum() > comparison.known.sum():
            worst = np.nanargmax(np.abs(comparison.own - comparison.sums))
            raise DataError(
                f"{name} is labelled as a total, and nearly is one, but is {comparison.own[worst]:.10g} where its parts "
                f"sum to {comparison.sums[worst]:.10g}. If it is their total, correct it, or remove its rows so that "
                f"it is summed afresh. {own_series}"
            )
        times = round(1 / comparison.ratio) if comparison.ratio else 0
        repeated = Comparison(times * comparison.own, comparison.parts)
        if times > 1 and repeated.adds_up and (repeated.is_telling or self._has_subtotal_labels()):
            raise DataError(
                f"The series beside {name} sum to {times} times as much, so some of them are subtotals. Give the column "
                f"that groups them in the structure, or a parent–child table as the structure. {own_series}"
            )

    def _has_subtotal_labels(self) -> bool:
        labels = pd.unique(self.keys.ravel())
        return any(self.labels.mentions_total(label) and not self.labels.is_total(label) for label in labels)

    def _by_arithmetic(self, among: Mask) -> None:
        """Whatever its label, a row that equals the sum of its siblings."""
        if self.evidence.values is None:
            return
        for chain in self.chains:
            for depth in reversed(range(len(chain))):
                self._among_siblings(chain[: depth + 1], chain[depth + 1 :], among)
        if len(self.chains) > 1:  # a lone grand total has no siblings in any one column
            self._among_siblings(list(range(len(self.columns))), [], among, are_all_siblings=True)

    def _among_siblings(self, path: list[int], finer: list[int], among: Mask, are_all_siblings: bool = False) -> None:
        """`path` holds the columns down to the one in which the siblings differ."""
        varying = path if are_all_siblings else path[-1:]
        by_kind = defaultdict(list)
        for branch in self._halves(path, varying, finer, among):
            by_kind[self._kind(branch.row, path)].append(branch)
        for branches in by_kind.values():
            # One that is plainly a total vouches for those labelled like it, which may have a single part.
            is_vouched = any(self._is_plainly_total(branch, path[-1]) for branch in branches)
            for branch in branches:
                if is_vouched:
                    self._blank(branch.row, path, varying, finer)
                elif branch.comparison.active_parts > 1:
                    self._doubt(branch, path, varying, finer)

    def _halves(self, path: list[int], varying: list[int], finer: list[int], among: Mask) -> Iterator[_Branch]:
        """The branches that are about half of their family's sum, over all the crossed keys."""
        assert self.evidence.values is not None
        rows = np.flatnonzero(self._bottom(among) & (self.keys[:, path[-1]] != ""))
        codes = self._codes()[rows]
        values = self.evidence.values[rows]
        filled = np.nan_to_num(values)
        others = [column for column in range(len(self.columns)) if column not in finer]
        nodes = group_numbers(codes, others)
        families = group_numbers(codes, [column for column in others if column not in varying])
        branches = group_numbers(codes, path)
        first = np.unique(nodes, return_index=True)[1]
        has_siblings = np.bincount(families[first])[families[first]] > 1
        own = group_sums(nodes, filled)
        gaps = np.abs(2 * own - group_sums(families, filled)[families[first]]).sum(axis=1)
        branch_gaps = np.bincount(branches[first], gaps * has_siblings)
        sizes = np.bincount(branches[first], np.abs(own).sum(axis=1) * has_siblings)
        for branch in np.flatnonzero((sizes > 0) & (branch_gaps <= 2 * _NEAR_IF_FORECAST * sizes)):
            members = (branches == branch) & has_siblings[nodes]
            siblings = np.isin(families, families[members]) & ~members
            row = int(rows[np.argmax(members)])
            if self.is_known[rows[members]].any() or self.labels.is_series(self.keys[row, path[-1]]):
                continue
            total = np.where(np.isnan(values[members]).all(axis=0), np.nan, filled[members].sum(axis=0))
            parts = group_sums(pd.factorize(branches[siblings])[0], filled[siblings])
            parts[0, np.isnan(values[siblings]).any(axis=0) & ~np.isclose(parts.sum(axis=0), total)] = np.nan
            comparison = Comparison(total, parts)
            if comparison.adds_up or (not self.evidence.are_actuals and comparison.distance <= _NEAR_IF_FORECAST):
                yield _Branch(row, comparison)

    def _kind(self, row: int, path: list[int]) -> str:
        """Its label without its parent's, which a subtotal often repeats."""
        label = self.keys[row, path[-1]]
        parent = self.keys[row, path[-2]] if len(path) > 1 else ""
        return label.replace(parent, "", 1) if parent and parent in (label, *label.split()) else label

    def _is_plainly_total(self, branch: _Branch, column: int) -> bool:
        comparison = branch.comparison
        is_hinted = self.labels.may_be_total(self.keys[branch.row, column])
        return comparison.active_parts > 1 and (is_hinted or (comparison.adds_up and comparison.is_telling))

    def _blanked(
        self, row: int, path: list[int], varying: list[int], finer: list[int]
    ) -> tuple[Mask, np.ndarray] | None:
        """The branch's rows, and their keys as aggregates. None if the table has those aggregates already."""
        rows = (self.keys[:, path] == self.keys[row, path]).all(axis=1)
        keys = self.keys[rows]
        keys[:, varying] = ""
        if len(set(map(tuple, keys[:, finer].tolist()))) == 1:
            keys[:, finer] = ""
        taken = self.keys[(self.keys[:, varying] == "").all(axis=1)]
        return None if set(map(tuple, keys.tolist())) & set(map(tuple, taken.tolist())) else (rows, keys)

    def _blank(self, row: int, path: list[int], varying: list[int], finer: list[int]) -> None:
        if blanked := self._blanked(row, path, varying, finer):
            self.keys[blanked[0]] = blanked[1]

    def _doubt(self, branch: _Branch, path: list[int], varying: list[int], finer: list[int]) -> None:
        comparison = branch.comparison
        is_single = (self.keys[:, path] == self.keys[branch.row, path]).all(axis=1).sum() == 1
        if not is_single or self._blanked(branch.row, path, varying, finer) is None:
            return
        label = self.keys[branch.row, path[-1]]
        if self.evidence.series:
            raise DataError(
                f"{shown(tuple(self.keys[branch.row]))} is no known series, and is about the sum of those beside it. "
                f"If it is their total, give --total-label {label!r}. If it is a new series, give --not-total {label!r}."
            )
        if not self.evidence.are_actuals:
            self.suspects[branch.row] = "its forecasts are only near the sum of the others"
        elif comparison.is_exact:
            self.suspects[branch.row] = "it equals the sum of the others, but that may be chance"

    def _suspect_by_label(self) -> None:
        labels = [label for label in pd.unique(self.keys.ravel()) if self.labels.mentions_total(label)]
        varied = [column for column in self.keys.T if len(set(column) - {""}) > 1]
        is_labelled = np.isin(np.array(varied, dtype=object).reshape(-1, len(self.keys)), labels).any(axis=0)
        for row in np.flatnonzero(is_labelled & ~self.is_known).tolist():
            self.suspects.setdefault(row, "nothing but its label says that it is a total")

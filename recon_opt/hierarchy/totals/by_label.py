"""Settle the rows that are labelled as totals, by setting each against its parts."""

from collections import Counter

import numpy as np
import pandas as pd

from ...arrays import Indices
from ...errors import DataError, listing
from ..key_groups import group_numbers, group_sums
from .comparison import Comparison
from .key_table import NEAR_IF_FORECAST, KeyTable, shown
from .labels import MARKERS
from .proposals import Proposal

_NEAR_IF_ACTUAL = 0.05  # a labelled row this near its parts' sum is too like a total to be taken as a series
_LEAST_FORECAST = 0.5  # of the sum. A smaller forecast is not a total's
_LEAST_RATIO = 0.7  # of the smaller to the larger, of an aggregate's forecasts and the sum of its parts'


def settle_by_label(rows: KeyTable, proposals: dict[int, Proposal]) -> bool:
    """The finest first, since one that stays a series is a part of the coarser ones. Says whether all were totals."""
    keys = rows.keys
    everything = np.arange(len(keys))
    is_part = rows.bottom(~np.isin(everything, list(proposals)))
    rivals = Counter(proposal.key for proposal in proposals.values())
    with_label = [pd.Series(everything).groupby(column).indices for column in keys.T]
    all_are_totals = True
    for row, proposal in sorted(proposals.items(), key=lambda item: item[1].key.count("")):
        wanted = np.array(proposal.key, dtype=object)
        sharing = [with_label[column].get(label, everything[:0]) for column, label in enumerate(wanted) if label]
        near = np.asarray(min(sharing, key=len, default=everything))
        parts = near[is_part[near] & ((keys[near] == wanted) | (wanted == "")).all(axis=1)]
        if _is_total(rows, row, parts, proposal.is_clear, has_rival=rivals[proposal.key] > 1):
            keys[row] = proposal.key
        else:
            is_part[row] = True
            all_are_totals = False
    return all_are_totals


def _is_total(rows: KeyTable, row: int, parts: Indices, is_clear: bool, has_rival: bool) -> bool:
    evidence = rows.evidence
    values = rows.values
    if is_clear and evidence.series:  # the bottom series are known, and it is none of them
        return True
    if values is None or not len(parts) or np.isnan(values[row]).all():
        return is_clear and bool(len(parts))
    comparison = Comparison(values[row], values[parts])
    if not is_clear:
        return comparison.adds_up and comparison.active_parts > 0 and (comparison.is_telling or comparison.is_exact)
    if comparison.adds_up:
        return True
    if not evidence.are_actuals:
        return comparison.ratio >= _LEAST_FORECAST and not (has_rival and comparison.distance > NEAR_IF_FORECAST)
    _refuse_if_nearly(rows, row, parts, comparison)
    rows.suspects[row] = "it is not the sum of the others"
    return False


def _refuse_if_nearly(rows: KeyTable, row: int, parts: Indices, comparison: Comparison) -> None:
    labels = rows.labels
    name = shown(rows.keys[row])
    label = next(label for label in rows.keys[row] if labels.may_be_total(label))
    own_series = f"If it is a series of its own, give `not_total={label!r}`."
    times = round(1 / comparison.ratio) if comparison.ratio else 0
    repeated = Comparison(times * comparison.own, comparison.parts)
    has_subtotals = rows.where(lambda each: labels.mentions_total(each) and not labels.is_total(each)).any()
    regroup = "give the column that groups them in the structure, or a parent–child table as the structure"
    if times > 1 and repeated.adds_up and (repeated.is_telling or has_subtotals):
        raise DataError(
            f"The series beside {name} sum to {times} times as much, so some of them are subtotals: {regroup}. "
            f"{own_series}"
        )
    if len(surplus := comparison.surplus_parts):
        raise DataError(
            f"{name} is the sum of the series beside it, but for {listing(map(shown, rows.keys[parts[surplus]]))}. If "
            f"that is not a series, remove it, or leave its column out with `ignore`. If it is a subtotal, {regroup}. "
            f"{own_series}"
        )
    agreeing = comparison.agrees & (comparison.own != 0)
    if comparison.distance <= _NEAR_IF_ACTUAL or 2 * agreeing.sum() > comparison.known.sum():
        worst = np.nanargmax(np.abs(comparison.own - comparison.sums))
        raise DataError(
            f"{name} is labelled as a total, and nearly is one, but is {comparison.own[worst]:.10g} where its parts "
            f"sum to {comparison.sums[worst]:.10g}. If it is their total, correct it, or remove its rows so that it "
            f"is summed afresh. {own_series}"
        )


def suspect_by_label(rows: KeyTable) -> None:
    varies = [len(set(column) - {""}) > 1 for column in rows.keys.T]
    is_labelled = rows.unknown_where(rows.labels.mentions_total)[:, varies].any(axis=1)
    for row in np.flatnonzero(is_labelled).tolist():
        rows.suspects.setdefault(row, "only its label suggests that it is a total")


def doubtful_aggregates(rows: KeyTable, typed: np.ndarray) -> list[int]:
    """Such as a product called "All", or a blank that means "uncategorised". `typed` has the keys as they came."""
    if rows.evidence.are_actuals or rows.evidence.series:
        return []
    is_bottom = rows.bottom()
    is_blank = rows.keys == ""
    candidates = np.array([row for row in np.flatnonzero(~is_bottom) if _is_ambiguous(rows, typed[row], is_blank[row])])
    if not len(candidates) or (values := rows.values) is None:
        return []
    codes = rows.codes()
    found = []
    for pattern in np.unique(is_blank[candidates], axis=0):
        families = group_numbers(codes, np.flatnonzero(~pattern).tolist())
        sums = group_sums(families, np.where(is_bottom[:, None], np.nan_to_num(values), 0.0))
        own = candidates[(is_blank[candidates] == pattern).all(axis=1)]
        is_known = ~np.isnan(values[own])
        sizes = [np.abs(each).sum(axis=1, where=is_known) for each in (values[own], sums[families[own]])]
        found += own[np.minimum(*sizes) < _LEAST_RATIO * np.maximum(*sizes)].tolist()
    return sorted(found)


def _is_ambiguous(rows: KeyTable, typed: np.ndarray, is_blank: np.ndarray) -> bool:
    labels = rows.labels
    is_changed = any(typed[is_blank])
    words = typed[is_blank & (typed != "")] if is_changed else [""]
    is_plain = [labels.is_given(word) or word in MARKERS[1:] or labels.mentions_total(word) for word in words]
    return bool(is_blank.any()) and not any(is_plain) and not any(map(labels.mentions_total, typed[~is_blank]))

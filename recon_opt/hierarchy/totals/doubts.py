"""Find forecasts that are taken as an aggregate's by a label that a series could have too, and do not look so."""

import numpy as np

from ..key_groups import group_numbers, group_sums
from .labels import MARKERS
from .rows import Rows

_LEAST_RATIO = 0.7  # of the smaller to the larger, of an aggregate's forecasts and the sum of its parts'


def doubtful_aggregates(rows: Rows, typed: np.ndarray) -> list[int]:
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


def _is_ambiguous(rows: Rows, typed: np.ndarray, is_blank: np.ndarray) -> bool:
    labels = rows.labels
    is_changed = any(typed[is_blank])
    words = typed[is_blank & (typed != "")] if is_changed else [""]
    is_plain = [labels.is_given(word) or word in MARKERS[1:] or labels.mentions_total(word) for word in words]
    return bool(is_blank.any()) and not any(is_plain) and not any(map(labels.mentions_total, typed[~is_blank]))

"""Find the rows of a table that are aggregates, from their labels, the user's word and the arithmetic."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .by_arithmetic import settle_by_arithmetic
from .by_label import doubtful_aggregates, settle_by_label, suspect_by_label
from .key_table import Evidence, KeyTable, shown
from .labels import Key
from .proposals import proposals_for

__all__ = ["Evidence", "Totals", "find_totals", "shown"]


class Totals(NamedTuple):
    """Each row's keys, blank where it sums over one; and the rows that stay series, though they look like totals."""

    keys: list[Key]
    suspects: dict[int, str]  # with the reason
    doubtful: list[int]  # the rows that are taken as aggregates, though they look like series


def find_totals(keys: Sequence[Key], chains: Sequence[Sequence[str]], evidence: Evidence) -> Totals:
    """Find the rows that are totals. `keys` has a label for each column of the `chains`, which nest coarse to fine."""
    rows = KeyTable(keys, chains, evidence)
    everything = np.arange(len(keys))
    is_proposed = np.isin(everything, list(proposals_for(rows)))
    # Unlabelled totals come first, as they would spoil the sums that labelled ones are checked against.
    settle_by_arithmetic(rows, ~is_proposed)
    if is_proposed.any() and not settle_by_label(rows, proposals_for(rows)):
        settle_by_arithmetic(rows, everything >= 0)  # a row that stays a series is a part of other sums
    suspect_by_label(rows)
    is_bottom = rows.bottom()
    suspects = {row: reason for row, reason in rows.suspects.items() if is_bottom[row]}
    typed = np.array(keys, dtype=object).reshape(rows.keys.shape)
    return Totals(rows.as_keys(), suspects, doubtful_aggregates(rows, typed))

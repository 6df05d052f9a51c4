"""Work out which series the tables hold, and find each table's rows among them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from ...arrays import Array, Indices
from ...errors import DataError, HierarchyError, Notes, ReconError, listing
from ...hierarchy import Hierarchy
from ...hierarchy.key_groups import codes_of, has_parts, texts_of
from ...hierarchy.keys import build_from_keys, describe_keys
from ...hierarchy.levels import aggregates_of
from ...hierarchy.parts import bottom_names
from ...hierarchy.structure import key_columns, parse_structure
from ...hierarchy.totals import Evidence, find_totals, shown
from ...hierarchy.totals.labels import Key, TotalLabels, folded, undecorated
from ..options import ReadOptions, kind_of
from .panel import Panel, sampled_values

SeriesLabel = Key | str  # a series' keys, blank where it sums over one; or only its name


def chains_of(structure: str | Hierarchy) -> list[list[str]]:
    """The key columns, nested from coarse to fine within each chain."""
    if isinstance(structure, str):
        return parse_structure(structure)
    if structure.keys is None:
        return []
    filled = structure.keys.notna()
    chains = [[str(filled.columns[0])]]
    for coarse, fine in pairwise(filled.columns):
        if (filled[fine] & ~filled[coarse]).any():
            chains.append([])
        chains[-1].append(fine)
    return chains


def match_series(
    structure: str | Hierarchy, panels: Mapping[str, Panel], options: ReadOptions, notes: Notes, may_grow: bool = False
) -> tuple[Hierarchy, dict[str, Panel], dict[str, Indices]]:
    """The hierarchy; the panels, less any columns that are no series; and the position of each panel's series.

    A formula's bottom series are those of the history and the forecasts together. So are those of a hierarchy with
    keys that `may_grow`, if the tables have series that it lacks.
    """
    chains = chains_of(structure)
    known = [] if isinstance(structure, str) else _bottom_keys([*_keys_of(structure)])
    identities: dict[str, list[SeriesLabel]] = {}
    renamed: dict[Key, Key] = {}
    for role in _in_order_of_trust(panels):
        typed = _typed(panels[role], chains, isinstance(structure, str))
        evidence = Evidence(are_actuals=role == "history", labels=options.total_labels, series=known)
        identities[role] = _without_totals(panels[role], typed, chains, evidence, renamed, notes)
        known = known or _bottom_keys(identities[role])
    hierarchy = _hierarchy_of(structure, panels, identities, notes) if isinstance(structure, str) else structure
    kept = {}
    places = {}
    exact: dict[SeriesLabel, int] = {name: i for i, name in enumerate(hierarchy.names)}
    exact |= {key: i for i, key in enumerate(_keys_of(hierarchy))}
    for role, panel in panels.items():
        found = _locate(identities[role], exact, hierarchy, options.total_labels, panel, notes)
        if may_grow and hierarchy.keys is not None and kind_of(role) != "fitted" and _has_new(panel, found, hierarchy):
            return match_series(" * ".join(map("/".join, chains)), panels, options, notes)
        kept[role], places[role] = _without_unknown(panel, found, hierarchy, notes)
    return hierarchy, kept, places


def _has_new(panel: Panel, places: Indices, hierarchy: Hierarchy) -> bool:
    """Whether a series that was not found has keys, or a name that is made of them."""
    chains = chains_of(hierarchy)
    if not panel.roles.keys and len(key_columns(chains)) == 1 and np.isin(hierarchy.bottom, places).all():
        return False  # with one key, a further column may be anything, such as a price
    typed = _typed(panel, chains, splits_names=True)
    return any(isinstance(typed[row], tuple) for row in np.flatnonzero(places < 0))


def _in_order_of_trust(panels: Mapping[str, Panel]) -> list[str]:
    """The roles, from the table that best shows the bottom series. Of several with forecasts, that has the most."""
    kinds = ["history", "forecasts", "fitted"]
    return sorted(panels, key=lambda role: (kinds.index(kind_of(role)), -len(panels[role].keys)))


def _keys_of(hierarchy: Hierarchy) -> list[Key]:
    return [] if hierarchy.keys is None else texts_of(hierarchy.keys)


def _typed(panel: Panel, chains: list[list[str]], splits_names: bool) -> list[SeriesLabel]:
    """Each series' keys or name, as typed. Under a formula, a bottom series' name is its keys joined by /."""
    if not panel.roles.named:
        return list(map(tuple, panel.keys.to_numpy().tolist()))
    count = len(key_columns(chains))
    names = panel.keys.iloc[:, 0].tolist()
    if not splits_names:
        return names
    keys = [tuple(part.strip() for part in name.split("/")) if count > 1 else (name,) for name in names]
    return [key if len(key) == count else name for name, key in zip(names, keys, strict=True)]


def _without_totals(
    panel: Panel,
    typed: list[SeriesLabel],
    chains: list[list[str]],
    evidence: Evidence,
    renamed: dict[Key, Key],
    notes: Notes,
) -> list[SeriesLabel]:
    """Blank each key that a row sums over. `renamed` carries that from one table to the next."""
    rows = [i for i, identity in enumerate(typed) if isinstance(identity, tuple)]
    if not rows:
        return typed
    source = panel.cells.source
    spelled = spelled_once([tuple(typed[i]) for i in rows], rows, list(evidence.series), panel)
    spelled = [renamed.get(tuple(map(folded, key)), key) for key in spelled] if renamed else spelled
    given = list(dict.fromkeys(spelled))
    panel.numbers(panel.value_columns[0])  # a fault in them names its own place

    def values() -> Array:
        if len(given) == len(typed):
            return sampled_values(panel, None, len(typed))
        place = {key: i for i, key in enumerate(given)}
        places = np.full(len(typed), len(given))  # those without keys go to one more row
        places[rows] = [place[key] for key in spelled]
        return sampled_values(panel, places[panel.series], len(given) + 1)[:-1]

    try:
        totals = find_totals(given, chains, replace(evidence, values=values))
    except ReconError as error:
        raise type(error)(f"{source}: {error}") from None
    changed = {old: new for old, new in zip(given, totals.keys, strict=True) if old != new}
    renamed |= {tuple(map(folded, old)): new for old, new in changed.items()}
    labels = evidence.labels
    guessed = [
        old
        for old, new in changed.items()
        if not all(labels.is_marker(a) for a, b in zip(old, new, strict=True) if a != b)
    ]

    def has_total_label(key: Key) -> bool:
        return any(labels.is_total(label) or labels.mentions_total(label) for label in key)

    if named := [key for key in guessed if has_total_label(key)]:
        notes.add(f"{source}: {listing(map(shown, named))} taken as aggregates, by their labels (`not_total`)")
    if unnamed := [key for key in guessed if not has_total_label(key)]:
        notes.warn(f"{source}: {listing(map(shown, unnamed))} taken as aggregates, by their values (`not_total`)")
    for reason in dict.fromkeys(totals.suspects.values()):
        suspects = listing(shown(given[row]) for row, own in totals.suspects.items() if own == reason)
        notes.warn(
            f"{source}: {suspects} taken as a bottom series, as {reason} (`total_label`, or `not_total` to confirm)"
        )
    if totals.doubtful:
        notes.warn(
            f"{source}: {listing(_shown_whole(given[row]) for row in totals.doubtful)} taken as aggregates, though far "
            "from the sums of their parts. If one is a series of its own, give `not_total`, or a label in place of its "
            "blank (`total_label` to confirm)"
        )
    settled = list(typed)
    for row, key in zip(rows, spelled, strict=True):
        settled[row] = changed.get(key, key)
    return settled


def _shown_whole(key: Key) -> str:
    return repr("/".join(label or "(blank)" for label in key))


def _bottom_keys(identities: list[SeriesLabel]) -> list[Key]:
    keys = [identity for identity in identities if isinstance(identity, tuple) and any(identity)]
    if not keys:
        return []
    codes = codes_of(np.array(keys, dtype=object))
    return [key for key, is_aggregate in zip(keys, has_parts(codes), strict=True) if not is_aggregate]


def _hierarchy_of(
    formula: str, panels: Mapping[str, Panel], identities: Mapping[str, list[SeriesLabel]], notes: Notes
) -> Hierarchy:
    columns = key_columns(parse_structure(formula))
    roles = [role for role in _in_order_of_trust(panels) if kind_of(role) != "fitted"] or ["fitted"]
    source = panels[roles[0]].cells.source
    keys = pd.DataFrame(columns=columns, dtype=object)
    for role in roles:
        own = [identity for identity in identities[role] if isinstance(identity, tuple)]
        keys = pd.concat([keys, pd.DataFrame(own, columns=columns, dtype=object)], ignore_index=True)
    if keys.empty:
        raise HierarchyError(
            f"{source} has no key columns {listing(columns)}, and no series named like {'/'.join(columns)}. "
            "Add the columns, or give a parent–child table or a summing matrix as the structure."
        )
    try:
        hierarchy = Hierarchy(*build_from_keys(keys, formula, None))
    except HierarchyError as error:
        raise HierarchyError(f"{' and '.join(panels[role].cells.source for role in roles)}: {error}") from None
    assert hierarchy.keys is not None
    ends_early = hierarchy.keys.iloc[hierarchy.bottom].isna().any(axis=1).to_numpy()
    if short := bottom_names(hierarchy, ends_early):
        notes.warn(f"{listing(map(repr, short))} taken as bottom series, as no row lies under them (`total_label`)")
    return hierarchy


def _locate(
    identities: list[SeriesLabel],
    exact: dict[SeriesLabel, int],
    hierarchy: Hierarchy,
    labels: TotalLabels,
    panel: Panel,
    notes: Notes,
) -> Indices:
    """Find each series in the hierarchy, or −1. Case and spacing count only where they tell two series apart."""
    places = np.array([exact.get(identity, -1) for identity in identities])
    if (places >= 0).all():
        return places
    loose: dict[SeriesLabel, int] = {}
    for identity, i in exact.items():
        loose[_folded(identity)] = -1 if _folded(identity) in loose else i
    for row in np.flatnonzero(places < 0):
        places[row] = loose.get(_folded(identities[row]), -1)
    totals = {}
    for row in np.flatnonzero(places < 0):
        name = identities[row]
        if isinstance(name, str) and (place := named_total(name, hierarchy, labels)) not in (-1, *places):
            places[row] = totals[name] = place
    if totals:
        pairs = listing(f"{name!r} is {hierarchy.names[place]!r}" for name, place in totals.items())
        notes.add(f"{panel.cells.source}: {pairs} (`not_total`)")
    return places


def _folded(identity: SeriesLabel) -> SeriesLabel:
    return folded(identity) if isinstance(identity, str) else tuple(map(folded, identity))


def named_total(name: str, hierarchy: Hierarchy, labels: TotalLabels) -> int:
    """The aggregate that a name such as "Grand Total" or "N Total" stands for, or −1."""
    aggregates = aggregates_of(hierarchy)
    if all(labels.is_marker(part) or labels.is_total(part) for part in name.split("/")):
        roots = aggregates[np.diff(hierarchy.S.indptr)[aggregates] == hierarchy.n_bottom]
        return int(roots[0]) if len(roots) else -1
    rests = set(labels.qualifiers(name)) if not labels.is_series(name) else set()
    return next((int(i) for i in aggregates if undecorated(hierarchy.names[i]) in rests), -1) if rests else -1


def _without_unknown(panel: Panel, places: Indices, hierarchy: Hierarchy, notes: Notes) -> tuple[Panel, Indices]:
    """A wide table that has all the bottom series may have other columns too. Any other unknown series is an error."""
    is_known = places >= 0
    if is_known.all():
        return panel, places
    roles = panel.roles
    source = panel.cells.source
    if not roles.keys and np.isin(hierarchy.bottom, places).all():
        others = [name for name, known in zip(roles.values, is_known, strict=True) if not known]
        notes.warn(f"{source}: left out {listing(map(repr, others))}, which the structure does not name (`structure`)")
        roles = replace(roles, values=[name for name, known in zip(roles.values, is_known, strict=True) if known])
        rows = np.arange(len(panel.cells.lines))
        times = panel.times.of_entries(rows)
        cutoffs = panel.cutoffs and panel.cutoffs.of_entries(rows)
        return Panel.of(panel.cells, roles, times, cutoffs, panel.decimal), places[is_known]
    where = panel.where(int(np.argmax(~is_known[panel.series]))) if roles.keys else source
    raise DataError(
        f"{where}: unknown series {listing(describe_keys(panel.keys[~is_known]))}. If it is misspelt, correct it. If "
        "it is a total, give its label as `total_label`. If it is a column to leave out, give `ignore`. If it is "
        "new, add it to the structure."
    )


def spelled_once(keys: list[Key], rows: list[int], earlier: Sequence[Key], panel: Panel) -> list[Key]:
    """Labels that fold alike are one label, unless that would put two values in one cell.

    `keys` are those `rows` of the panel's keys. A spelling among the `earlier` keys wins, or else the commonest.
    """
    settled = pd.DataFrame(keys, dtype=object)
    before = pd.DataFrame(list(earlier), columns=settled.columns, dtype=object)
    for column in settled:
        spellings = _spellings(settled[column], before[column])
        if spellings:
            merged = settled.copy()
            merged[column] = settled[column].map(lambda label, known=spellings: known.get(label, label))
            settled = merged if _count_cells(merged, rows, panel) == _count_cells(settled, rows, panel) else settled
    return list(map(tuple, settled.to_numpy().tolist()))


def _spellings(labels: "pd.Series[str]", earlier: "pd.Series[str]") -> dict[str, str]:
    """Map each label that an earlier table spells differently to that spelling."""
    exact = dict.fromkeys(earlier)
    own = labels.value_counts(sort=False).sort_values(ascending=False, kind="stable").index.tolist()
    first = {folded(label): label for label in reversed([*exact, *own])}
    return {label: first[folded(label)] for label in own if label not in exact and first[folded(label)] != label}


def _count_cells(keys: pd.DataFrame, rows: list[int], panel: Panel) -> int:
    """The distinct combinations of series, period and groups."""
    numbers = np.arange(len(panel.keys)) + len(panel.keys)
    numbers[rows] = keys.groupby(list(keys.columns), sort=False).ngroup()
    cells = panel.labels(panel.times)
    cells[:, 0] = numbers[panel.series]
    return int(np.sum(~pd.DataFrame(cells).duplicated()))

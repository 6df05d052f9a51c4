"""The models in one or several tables of forecasts, each with its name and its fitted values."""

from collections import Counter
from collections.abc import Mapping
from pathlib import PurePath
from typing import NamedTuple

from ...errors import DataError, Notes, listing
from ...hierarchy.totals.labels import folded
from ..options import kind_of
from ..series.located import Located
from ..series.panel import ModelColumn
from .past import fitted_model


class Source(NamedTuple):
    name: str
    model: ModelColumn
    tables: Mapping[str, Located]  # by role, with its own as "forecasts" and "fitted"
    fitted: ModelColumn | None


class _Column(NamedTuple):
    table: Located
    model: ModelColumn


def sources_in(tables: Mapping[str, Located], notes: Notes) -> list[Source]:
    """Fitted values go with the model of their name. Tables with one model each, and no such match, pair in order."""
    forecasts = _named_columns(tables, "forecasts")
    unmatched = _named_columns(tables, "fitted")
    by_folded = {folded(name): name for name in unmatched}
    pairs = {}
    for name in forecasts:
        if (own := name if name in unmatched else by_folded.get(folded(name))) in unmatched:
            pairs[name] = unmatched.pop(own)

    lone = [name for name, each in forecasts.items() if name not in pairs and len(each.table.panel.models) == 1]
    lone_past = [each for each in unmatched.values() if len(each.table.panel.models) == 1]
    if len(lone) > len(lone_past):
        covered = [set(each.table.places) for each in lone_past]
        lone = [name for name in lone if set(forecasts[name].table.places) in covered] or lone
    for name, past in zip(lone, lone_past, strict=False):
        if fitted_model({"forecasts": forecasts[name].table, "fitted": past.table}, forecasts[name].model.name)[0]:
            pairs[name] = past
            say = notes.add if len(lone) == len(lone_past) else notes.warn
            say(
                f"{past.table.source} holds the fitted values of {name!r}, by the files' order (to pair them "
                "otherwise, give their value columns the same name)"
            )
    if untried := [repr(name) for name in forecasts if name not in pairs and "fitted" in tables]:
        spare = [repr(name) for name, each in unmatched.items() if all(each is not used for used in pairs.values())]
        line = f"no fitted values for {listing(untried)}: each counts as one more model of the same accuracy"
        if spare:
            notes.warn(f"{line}. Those of {listing(spare)} are left out, as no forecasts have that name")
        else:
            notes.add(line)

    sources = []
    for name, (table, model) in forecasts.items():
        own_tables = {**tables, "forecasts": table} | ({"fitted": pairs[name].table} if name in pairs else {})
        sources.append(Source(name, model, own_tables, pairs[name].model if name in pairs else None))
    return sources


def _named_columns(tables: Mapping[str, Located], kind: str) -> dict[str, _Column]:
    """A model has its own name. Where tables share a name, or a wide one has none, the file's name tells them apart."""
    own_tables = [table for role, table in tables.items() if kind_of(role) == kind]
    columns = [_Column(table, model) for table in own_tables for model in table.panel.models]
    counts = Counter(each.model.name for each in columns)
    stems = Counter(PurePath(table.source).stem for table in own_tables)
    named = {}
    for table, model in columns:
        name = model.name
        if counts[name] > 1 or (len(own_tables) > 1 and not table.panel.roles.is_long):
            stem = PurePath(table.source).stem
            file = stem if stems[stem] == 1 else f"{table.source} {own_tables.index(table) + 1}"
            name = file if len(table.panel.models) == 1 else f"{file} {name}"
        name = name.replace(" [", " (").replace("]", ")") if " [" in name else name
        if name in named:
            raise DataError(f"{table.source}: another model is also named {name!r}. Rename its column, or its file.")
        named[name] = _Column(table, model)
    return named

"""The structure formula: key columns joined by / (nested) and * (crossed)."""

import re
from collections import Counter
from itertools import product

from ..errors import HierarchyError

_TOKEN = re.compile(r'\s*(?:"([^"]*)"|([^/*]*?))\s*([/*]|$)')


def parse_structure(structure: str) -> list[list[str]]:
    """The crossed groups, each a chain of columns from coarse to fine. Quote a name that holds / or *."""
    example = 'Write it like "state/zone/region" or "state/zone * purpose".'
    if not isinstance(structure, str):
        raise HierarchyError(f"The structure must be text, not {type(structure).__name__}. {example}")
    chains: list[list[str]] = [[]]
    for token in _TOKEN.finditer(structure):
        quoted, plain, separator = token.groups()
        if not (quoted or plain):
            raise HierarchyError(f"The structure {structure!r} lacks a column name. {example}")
        chains[-1].append(quoted or plain)
        if not separator:
            break
        if separator == "*":
            chains.append([])
    for chain in chains:
        if chain[0].startswith("(") and chain[-1].endswith(")"):
            chain[0] = chain[0][1:].strip()
            chain[-1] = chain[-1][:-1].strip()
    column, times = Counter(column for chain in chains for column in chain).most_common(1)[0]
    if times > 1:
        raise HierarchyError(f"The structure names the column {column!r} {times} times. Name each once.")
    return chains


def key_columns(chains: list[list[str]]) -> list[str]:
    return [column for chain in chains for column in chain]


def level_columns(chains: list[list[str]]) -> dict[str, list[str]]:
    """Each level's name and the columns that it keeps, from the total down."""
    levels: dict[str, list[str]] = {}
    depths = product(*(range(len(chain) + 1) for chain in chains))
    for depth in sorted(depths, key=lambda depth: (sum(depth), depth[::-1])):
        kept = [chain[:count] for chain, count in zip(chains, depth, strict=True) if count]
        name = " * ".join(chain[-1] for chain in kept) or "Total"
        levels[f'"{name}"' if name in levels else name] = key_columns(kept)
    return levels

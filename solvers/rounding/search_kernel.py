"""A local search for whole bottom values whose sums lie within limits.

Each step takes a sum that is out of its limits, and moves one of its parts by a unit: the one that does the most for
all the sums. A sum that cannot be helped without harm gains weight, so the fault is passed on until some sum has room.
"""

from typing import NamedTuple

import numpy as np

from ..numerics.compilation import compiled, inner
from ..numerics.maps import Array, Indices, Mask

_CANDIDATES = 96  # of a larger sum's parts, this many are drawn
_REST = 3  # steps for which a part is left alone after it has moved
_MODULUS = 2**31 - 1  # of Lehmer's generator
_MULTIPLIER = 48271


class Lists(NamedTuple):
    """S by rows or by columns: list i has the `places` and `weights` from `starts[i]` to `starts[i + 1]`."""

    starts: Indices
    places: Indices
    weights: Array


class Row(NamedTuple):
    """One period of all m series."""

    values: Array
    targets: Array
    low: Array
    high: Array


@inner
def _excess(row: Row, series: int, value: float) -> float:
    return max(row.low[series] - value, value - row.high[series], 0.0)


@inner
def _harm(sums_of: Lists, row: Row, urgency: Array, part: int, move: float) -> float:
    """The weighted change in the excesses. The distance from the targets, at under half a unit, settles ties."""
    excess = 0.0
    distance = 0.0
    size = 0.0
    for entry in range(sums_of.starts[part], sums_of.starts[part + 1]):
        series = sums_of.places[entry]
        before = row.values[series]
        after = before + move * sums_of.weights[entry]
        excess += urgency[series] * (_excess(row, series, after) - _excess(row, series, before))
        distance += abs(after - row.targets[series]) - abs(before - row.targets[series])
        size += abs(sums_of.weights[entry])
    return excess + 0.4 * distance / size


@inner
def _search(parts_of: Lists, sums_of: Lists, bottom: Indices, row: Row, most_steps: int) -> bool:
    m = len(row.values)
    urgency = np.ones(m)
    free_from = np.zeros(len(bottom), np.intp)
    suspects = np.arange(m)  # the first `count` of them include every series that is out of its limits
    is_suspect = np.ones(m, np.bool_)
    count = m
    random = 1
    step = 0
    while count and step < most_steps:
        random = random * _MULTIPLIER % _MODULUS
        place = random % count
        series = suspects[place]
        if _excess(row, series, row.values[series]) == 0:
            count -= 1
            suspects[place] = suspects[count]
            is_suspect[series] = False
            continue

        step += 1
        direction = 1.0 if row.values[series] < row.low[series] else -1.0
        first = parts_of.starts[series]
        size = parts_of.starts[series + 1] - first
        best = -1
        best_move = 0.0
        least_harm = np.inf
        for tried in range(min(size, _CANDIDATES)):
            random = random * _MULTIPLIER % _MODULUS
            entry = first + (tried if size <= _CANDIDATES else random % size)
            part = parts_of.places[entry]
            move = direction if parts_of.weights[entry] > 0 else -direction
            if free_from[part] > step or _excess(row, bottom[part], row.values[bottom[part]] + move) > 0:
                continue
            harm = _harm(sums_of, row, urgency, part, move)
            if harm < least_harm:
                best = part
                best_move = move
                least_harm = harm
        if least_harm > -0.5:
            urgency[series] += 1
        if best < 0:
            continue

        free_from[best] = step + 1 + random % _REST
        for entry in range(sums_of.starts[best], sums_of.starts[best + 1]):
            moved = sums_of.places[entry]
            row.values[moved] += best_move * sums_of.weights[entry]
            if not is_suspect[moved]:
                is_suspect[moved] = True
                suspects[count] = moved
                count += 1
    return count == 0


@compiled
def search_rows(parts_of: Lists, sums_of: Lists, bottom: Indices, rows: Row, most_steps: int) -> Mask:
    """Change the values of the `rows`, each array of which is periods × m, in place. Returns which succeeded."""
    is_met = np.zeros(len(rows.values), np.bool_)
    for i in range(len(is_met)):
        row = Row(rows.values[i], rows.targets[i], rows.low[i], rows.high[i])
        is_met[i] = _search(parts_of, sums_of, bottom, row, most_steps)
    return is_met

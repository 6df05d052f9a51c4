"""Draw the bottom series b from p(b) ∝ Π p_i((Sb)_i), where i runs over all the series that have a distribution.

On a tree the draws are exact. Otherwise the largest tree gives them, and the other series weigh them.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..arrays import Array, Indices
from ..errors import ConflictError, DataError, SampleSizeWarning, listing, warn
from ..hierarchy import Hierarchy
from ..hierarchy.levels import Forest, largest_forest
from ..solvers.numerics.linalg import orthogonal_complement
from .convolution import Node, share_out, sum_of
from .marginals import Marginals
from .tilting import Windows

_AMPLE = 2.0  # effective draws for each path, so that resampling repeats few
_MOST_DRAWS = 200  # for each path
_MOST_ENTRIES = 3e7
_LEAST_BATCH = 1000

# From the values of all m series (draws × m), the log of any factor that their distributions leave out.
Dependence = Callable[[Array], Array]


class Draws(NamedTuple):
    bottom: Indices  # paths × n
    effective_size: float


def conditioned(
    hierarchy: Hierarchy,
    marginals: Marginals,
    paths: int,
    random: np.random.Generator,
    dependence: Dependence | None = None,
) -> Draws:
    require_at_bottom(marginals.of_series(hierarchy.bottom))
    given = np.flatnonzero(marginals.numbers >= 0)
    S = hierarchy.S[given]
    bottom = np.searchsorted(given, hierarchy.bottom)
    windows = Windows(marginals.of_series(given, ~np.isin(given, hierarchy.bottom)))
    if len(given) > len(bottom):
        C = orthogonal_complement(S, bottom)
        windows.centre(C, np.zeros(C.shape[1]), partial(_caps, S, bottom))
    forest = largest_forest(S, bottom)
    draw = partial(_draw, _roots(forest, S, bottom, windows), hierarchy.n_bottom, random)
    crossing = np.setdiff1d(np.arange(len(given)), forest.series)
    if not len(crossing) and dependence is None:
        return Draws(draw(paths), paths)

    def log_weights(drawn: Indices) -> Array:
        """For each draw, a column for each crossing series, and one for the dependence."""
        counts = drawn @ S[crossing].T
        logs = windows.marginals.log_masses(np.tile(crossing, len(drawn)), counts.ravel()).reshape(counts.shape)
        joint = np.zeros(len(drawn)) if dependence is None else dependence(drawn @ hierarchy.S.T)
        return np.column_stack([logs + windows.tilts[crossing] * counts, joint])

    names = [repr(windows.marginals.names[i]) for i in crossing] + ["the upper series' joint distribution"]
    return _weighted(draw, log_weights, names, paths, random)


def require_at_bottom(marginals: Marginals) -> None:
    if len(lacking := np.flatnonzero(marginals.numbers < 0)):
        names = listing([repr(marginals.names[i]) for i in lacking])
        raise DataError(f"Conditioning needs a forecast of every bottom series, and has none for {names}. Add them.")


def _caps(S: sparse.csr_array, bottom: Indices, tops: Array) -> Array:
    """A sum cannot be above its parts' greatest counts, nor a part above those of its sums."""
    by_part = S.tocsc()
    of_sums = np.where(np.isin(by_part.indices, bottom), np.inf, tops[by_part.indices])
    caps = S @ tops[bottom]
    caps[bottom] = np.minimum.reduceat(of_sums, by_part.indptr[:-1])
    return caps


def _roots(forest: Forest, S: sparse.csr_array, bottom: Indices, windows: Windows) -> list[Node]:
    """From the bottom up, each aggregate's distribution is its own times that of the sum of its children."""
    columns = dict(zip(bottom.tolist(), range(len(bottom)), strict=True))
    children: list[list[Node]] = [[] for _ in range(len(forest.series) + 1)]  # the last are the roots
    for place in np.argsort(-forest.depth, kind="stable").tolist():
        series = int(forest.series[place])
        if series in columns:
            node = Node(windows.masses(series), columns[series])
        elif children[place]:
            node = sum_of(children[place])
            node = node._replace(masses=node.masses.times(windows.masses(series)))
        else:
            continue  # it is the sum of nothing
        if not len(node.masses.values):
            raise _impossible(series, bottom[S[[series]].indices], windows)
        children[forest.parent[place]].append(node)
    return children[-1]


def _impossible(series: int, parts: Indices, windows: Windows) -> ConflictError:
    names = windows.marginals.names
    low, high = windows.possible(series)
    least, most = np.sum([windows.possible(part) for part in parts], axis=0)
    return ConflictError(
        f"No value of {names[series]!r} is possible under both its own forecast ({low:.0f} to {high:.0f}) and those of "
        f"the series under it, whose bottom series {listing([repr(names[i]) for i in parts])} sum to between "
        f"{least:.0f} and {most:.0f}. Widen these distributions, or condition from the top down."
    )


def _draw(roots: list[Node], n: int, random: np.random.Generator, size: int) -> Indices:
    drawn = np.empty((n, size), np.intp)
    for root in roots:
        for column, counts in share_out(root, root.masses.draw(size, random), random):
            drawn[column] = counts
    return drawn.T


def _weighted(
    draw: Callable[[int], Indices],
    log_weights: Callable[[Indices], Array],
    names: list[str],
    paths: int,
    random: np.random.Generator,
) -> Draws:
    """Draw until the weights are worth the paths, or the budget is spent. Then resample systematically."""
    drawn = draw(max(paths, _LEAST_BATCH))
    logs = log_weights(drawn)
    most = max(min(_MOST_DRAWS * len(drawn), int(_MOST_ENTRIES / (drawn.shape[1] + logs.shape[1]))), len(drawn))
    while True:
        weights = _normalised(logs.sum(axis=1))
        effective_size = 1 / float(weights @ weights) if weights.any() else 0.0
        if effective_size >= _AMPLE * paths or len(drawn) >= most:
            break
        wanted = 1.1 * len(drawn) * _AMPLE * paths / max(effective_size, 1.0)
        more = draw(int(min(wanted, most)) - len(drawn))
        drawn = np.vstack([drawn, more])
        logs = np.vstack([logs, log_weights(more)])

    if not effective_size:
        refusals = np.isinf(logs).mean(axis=0)
        refusing = [
            name for name, share in zip(names, refusals, strict=True) if share == 1 or 0 < share <= refusals.max() < 1
        ]
        raise ConflictError(
            f"None of {len(drawn):,} draws that suit the other series is possible under the forecasts of "
            f"{listing(refusing)}. Widen these distributions, or condition from the top down."
        )
    if effective_size < paths / 2:
        warn(
            f"The {paths:,} paths have an effective sample size of only {effective_size:,.0f}, as many series cross "
            "each other. Condition from the top down, or leave some aggregates' forecasts out.",
            SampleSizeWarning,
        )
    cumulative = np.cumsum(weights)
    chosen = np.searchsorted(cumulative, (random.random() + np.arange(paths)) / paths * cumulative[-1], side="right")
    return Draws(drawn[random.permutation(chosen)], min(effective_size, paths))


def _normalised(logs: Array) -> Array:
    if logs.max() == -np.inf:
        return np.zeros(len(logs))
    weights = np.exp(logs - logs.max())
    return weights / weights.sum()

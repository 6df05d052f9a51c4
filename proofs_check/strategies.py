"""Random hierarchies, and histories on them."""

import numpy as np
import pandas as pd
from hypothesis import strategies as st

from ..hierarchy import Hierarchy
from ..solvers.maps import Array

_SEEDS = st.integers(0, 2**32 - 1)
_POWERS = st.integers(-8, 8)


@st.composite
def _trees(draw: st.DrawFn) -> Hierarchy:
    """Unbalanced, with only children, and with rows in any order."""
    parents = [draw(st.integers(0, node)) for node in range(draw(st.integers(1, 11)))]
    below = np.eye(len(parents) + 1)
    for node, parent in reversed(list(enumerate(parents, start=1))):
        below[parent] += below[node]
    S = np.delete(below, parents, axis=1)
    return Hierarchy.from_summing_matrix(S[draw(st.permutations(range(len(S))))])


@st.composite
def _crossed(draw: st.DrawFn) -> Hierarchy:
    cells = st.tuples(st.sampled_from("AB"), st.sampled_from("xy"), st.sampled_from("12"))
    keys = pd.DataFrame(draw(st.lists(cells, min_size=2, max_size=5, unique=True)), columns=["a", "b", "c"])
    return Hierarchy.from_keys(keys, draw(st.sampled_from(["a * b", "a/b * c"])))


@st.composite
def _signed(draw: st.DrawFn) -> Hierarchy:
    """Any linear constraints, one of them redundant."""
    m = draw(st.integers(2, 8))
    A = np.random.default_rng(draw(_SEEDS)).integers(-3, 4, (draw(st.integers(1, m - 1)), m))
    return Hierarchy.from_constraints(np.vstack([A, A.sum(axis=0)]))


def hierarchies() -> st.SearchStrategy[Hierarchy]:
    """Small trees, crossed groups and general signed constraints."""
    return st.one_of(_trees(), _crossed(), _signed())


@st.composite
def histories(draw: st.DrawFn) -> tuple[Hierarchy, Array, Array]:
    """A hierarchy, coherent actuals, and regressors that may outnumber the periods, repeat or be constant.

    Actuals and regressors each get a unit from 1e-8 to 1e8, and series differ in size by up to 1e4 besides.
    """
    hierarchy, T, k = draw(hierarchies()), draw(st.integers(4, 20)), draw(st.integers(1, 14))
    random, spread = np.random.default_rng(draw(_SEEDS)), draw(st.sampled_from([0, 2]))
    bottom = random.normal(draw(st.sampled_from([0, 5])), 1, (T, hierarchy.n_bottom))
    X = bottom @ random.normal(size=(hierarchy.n_bottom, k)) + random.normal(size=(T, k))
    X *= 10 ** random.uniform(-spread, spread, k)
    if k > 1 and draw(st.booleans()):
        X[:, 1] = X[:, 0]
    if k > 2 and draw(st.booleans()):
        X[:, 2] = 1.0
    bottom *= 10 ** random.uniform(-spread, spread, hierarchy.n_bottom)
    return hierarchy, hierarchy.aggregate(bottom * 10.0 ** draw(_POWERS)), X * 10.0 ** draw(_POWERS)

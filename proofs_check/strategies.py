"""Hypothesis strategies: random hierarchies, and data on them."""

import numpy as np
import pandas as pd
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from ..arrays import Array
from ..hierarchy import Hierarchy

History = tuple[Hierarchy, Array, Array]

_SEEDS = st.integers(0, 2**32 - 1)


@st.composite
def trees(draw: st.DrawFn, max_series: int = 12) -> Hierarchy:
    """Draw trees: unbalanced, with only children, and with rows in any order.

    Parameters
    ----------
    max_series : int

    Returns
    -------
    strategy of Hierarchy

    Examples
    --------
    >>> from hypothesis import given
    >>> @given(trees())
    ... def test(tree):
    ...     assert tree.n_series > tree.n_bottom
    >>> test()
    """
    parents = [draw(st.integers(0, node)) for node in range(draw(st.integers(1, max_series - 1)))]
    below = np.eye(len(parents) + 1)
    for node, parent in reversed(list(enumerate(parents, start=1))):
        below[parent] += below[node]
    S = np.delete(below, parents, axis=1)
    return Hierarchy.from_summing_matrix(S[draw(st.permutations(range(len(S))))])


@st.composite
def crossed_groups(draw: st.DrawFn) -> Hierarchy:
    """Draw crossed and nested keys, with some combinations absent.

    Returns
    -------
    strategy of Hierarchy

    Examples
    --------
    >>> from hypothesis import given
    >>> @given(crossed_groups())
    ... def test(groups):
    ...     assert groups.S.shape == (groups.n_series, groups.n_bottom)
    >>> test()
    """
    cells = st.tuples(st.sampled_from("AB"), st.sampled_from("xy"), st.sampled_from("12"))
    keys = pd.DataFrame(draw(st.lists(cells, min_size=2, max_size=5, unique=True)), columns=["a", "b", "c"])
    return Hierarchy.from_keys(keys, draw(st.sampled_from(["a * b", "a/b * c"])))


@st.composite
def temporal_hierarchies(draw: st.DrawFn) -> Hierarchy:
    """Draw the periods of one cycle and their sums, which overlap when the season is 6.

    Returns
    -------
    strategy of Hierarchy

    Examples
    --------
    >>> from hypothesis import given
    >>> @given(temporal_hierarchies())
    ... def test(cycle):
    ...     assert cycle.n_series > cycle.n_bottom
    >>> test()
    """
    season = draw(st.sampled_from([2, 3, 4, 6]))
    return Hierarchy.from_summing_matrix(Hierarchy.temporal(season).S)


@st.composite
def signed_constraints(draw: st.DrawFn) -> Hierarchy:
    """Draw any linear constraints, one of them redundant.

    Returns
    -------
    strategy of Hierarchy

    Examples
    --------
    >>> from hypothesis import given
    >>> @given(signed_constraints())
    ... def test(constraints):
    ...     assert np.allclose((constraints.S_perp.T @ constraints.S).toarray(), 0)
    >>> test()
    """
    m = draw(st.integers(2, 8))
    A = np.random.default_rng(draw(_SEEDS)).integers(-3, 4, (draw(st.integers(1, m - 1)), m))
    return Hierarchy.from_constraints(np.vstack([A, A.sum(axis=0)]))


def hierarchies() -> st.SearchStrategy[Hierarchy]:
    """Draw trees, crossed groups, temporal hierarchies and signed constraints.

    Returns
    -------
    strategy of Hierarchy

    Examples
    --------
    >>> from hypothesis import given
    >>> @given(hierarchies())
    ... def test(each):
    ...     assert np.allclose((each.S_perp.T @ each.S).toarray(), 0)
    >>> test()
    """
    return st.one_of(trees(), crossed_groups(), temporal_hierarchies(), signed_constraints())


def scalings() -> st.SearchStrategy[float]:
    """Draw units from 1e-8 to 1e8.

    Returns
    -------
    strategy of float

    Examples
    --------
    >>> from hypothesis import given
    >>> @given(scalings())
    ... def test(unit):
    ...     assert unit > 0
    >>> test()
    """
    return st.integers(-8, 8).map(lambda power: 10.0**power)


@st.composite
def coherent_data(draw: st.DrawFn, hierarchy: Hierarchy, periods: int) -> Array:
    """Draw values that add up, about zero or about a mean. Series may differ in size by up to 1e4.

    Parameters
    ----------
    hierarchy : Hierarchy
    periods : int

    Returns
    -------
    strategy of ndarray of shape (periods, m)

    Examples
    --------
    >>> from hypothesis import given
    >>> @given(coherent_data(hierarchy, 5))
    ... def test(values):
    ...     assert values.shape == (5, hierarchy.n_series)
    >>> test()
    """
    random = np.random.default_rng(draw(_SEEDS))
    spread = draw(st.sampled_from([0, 2]))
    bottom = random.normal(draw(st.sampled_from([0, 5])), 1, (periods, hierarchy.n_bottom))
    return hierarchy.aggregate(bottom * 10 ** random.uniform(-spread, spread, hierarchy.n_bottom))


@st.composite
def regressors(draw: st.DrawFn, actual: Array, max_columns: int = 14) -> Array:
    """Draw noisy mixtures of the actuals. They may outnumber the periods, be collinear, repeat or be constant.

    Parameters
    ----------
    actual : ndarray of shape (T, m)
    max_columns : int

    Returns
    -------
    strategy of ndarray of shape (T, k)

    Examples
    --------
    >>> from hypothesis import given
    >>> @given(regressors(actual))
    ... def test(X):
    ...     assert len(X) == len(actual)
    >>> test()
    """
    random = np.random.default_rng(draw(_SEEDS))
    spread = draw(st.sampled_from([0, 2]))
    T, m = actual.shape
    k = draw(st.integers(1, max_columns))
    signal = actual / np.where(actual.any(axis=0), np.abs(actual).max(axis=0), 1.0)
    X = signal @ random.normal(size=(m, k)) + draw(st.sampled_from([1, 0.05])) * random.normal(size=(T, k))
    X *= 10 ** random.uniform(-spread, spread, k)
    if k > 1 and draw(st.booleans()):
        X[:, 1] = X[:, 0]
    if k > 2 and draw(st.booleans()):
        X[:, 2] = 1.0
    if k > 4 and draw(st.booleans()):
        X[:, 4] = X[:, 0] + X[:, 3]
    return X


@st.composite
def histories(draw: st.DrawFn) -> History:
    """Draw a hierarchy, coherent actuals and any regressors, each of the two in its own units.

    Returns
    -------
    strategy of (Hierarchy, ndarray of shape (T, m), ndarray of shape (T, k))

    Examples
    --------
    >>> from hypothesis import given
    >>> @given(histories())
    ... def test(history):
    ...     assert len(history[1]) == len(history[2])
    >>> test()
    """
    hierarchy = draw(hierarchies())
    actual = draw(coherent_data(hierarchy, draw(st.integers(4, 20))))
    return hierarchy, actual * draw(scalings()), draw(regressors(actual)) * draw(scalings())


@st.composite
def forecast_histories(draw: st.DrawFn, units: st.SearchStrategy[float] | None = None) -> History:
    """Draw a hierarchy, coherent actuals, and a forecast of each series with heavy-tailed errors. T exceeds m.

    Parameters
    ----------
    units : strategy of float, optional
        By default `scalings()`.

    Returns
    -------
    strategy of (Hierarchy, ndarray of shape (T, m), ndarray of shape (T, m))

    Examples
    --------
    >>> from hypothesis import given
    >>> @given(forecast_histories())
    ... def test(history):
    ...     assert history[1].shape == history[2].shape
    >>> test()
    """
    hierarchy = draw(hierarchies())
    random = np.random.default_rng(draw(_SEEDS))
    T = hierarchy.n_series + draw(st.integers(6, 20))
    unit = draw(scalings() if units is None else units)
    actual = hierarchy.aggregate(random.normal(5, 2, (T, hierarchy.n_bottom)))
    return hierarchy, unit * actual, unit * (actual + random.standard_t(3, actual.shape))


@st.composite
def whole_histories(
    draw: st.DrawFn, square: bool = False, among: st.SearchStrategy[Hierarchy] | None = None
) -> History:
    """Draw histories of small whole numbers, which shrink to cases that can be checked by hand.

    Parameters
    ----------
    square : bool
        Whether there are m regressors.
    among : strategy of Hierarchy, optional
        The hierarchies to draw from.

    Returns
    -------
    strategy of (Hierarchy, ndarray of shape (T, m), ndarray of shape (T, k))

    Examples
    --------
    >>> from hypothesis import given
    >>> @given(whole_histories())
    ... def test(history):
    ...     assert (history[2] == history[2].round()).all()
    >>> test()
    """
    hierarchy = draw(hierarchies().filter(lambda each: each.n_series <= 8) if among is None else among)
    k = hierarchy.n_series if square else draw(st.integers(1, 4))
    T = k + draw(st.integers(1, 4))
    bottom, X = (
        draw(arrays(np.float64, (T, columns), elements=st.integers(-9, 9), fill=st.nothing()))
        for columns in (hierarchy.n_bottom, k)
    )
    return hierarchy, hierarchy.aggregate(bottom), X

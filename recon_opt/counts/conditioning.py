"""`condition`, which reconciles one period's distributions."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import as_pandas, as_table, labels_of
from ..errors import DataError, HierarchyError, OptionError, listing
from ..hierarchy import Hierarchy, require_hierarchy
from ..hierarchy.levels import Level, aggregates_of, require_whole_weights
from ..hierarchy.parts import bottom_names
from ..options import require_count, require_flag
from ..solvers.numerics.memory import require_memory_for_paths
from .draws import Draws, conditioned
from .joint_normal import is_joint_normal, normal_totals, with_joint_normal
from .marginals import Marginals, read_marginals
from .top_down import Groups, shared_among_items


def condition(
    hierarchy: Hierarchy,
    distributions: Any,
    paths: int = 1000,
    seed: int = 0,
    *,
    upper: Any = None,
    top_down: bool = False,
    level: Level | None = None,
    return_effective_size: bool = False,
) -> Any:
    """Reconcile distributions of counts: restrict them to the whole numbers that add up.

    The bottom series b get the probability p(b) ∝ Π p_i((Sb)_i), over all the series i. On a tree the draws are exact
    and independent. With crossed keys they are weighted and resampled, with a `SampleSizeWarning` if that leaves few.

    Parameters
    ----------
    hierarchy : Hierarchy
    distributions : list of m, or dict or data frame by name
        For one period, each series' SciPy distribution or array of samples. An aggregate may have None. A fraction
        counts as the nearest whole number, and a negative value as zero.
    paths, seed : int
        The number of draws. The same seed gives the same ones.
    upper : scipy.stats.multivariate_normal, or array or data frame of shape (draws, m), optional
        The aggregates' joint forecast, in the hierarchy's order, in place of their `distributions`. Those may then be
        the bottom series' alone. Draws are for `top_down`, and come from any method, as in `model.sample(base)[:, 0]`.
    top_down : bool
        Reconcile the aggregates among themselves, and let the bottom series' distributions only share out their totals.
        Use it for hundreds of items or more, whose sum would otherwise be too narrow.
    level : str, int or list of str, optional
        For `top_down`, the level whose totals are shared out. By default it is the lowest above the bottom.
    return_effective_size : bool
        Also return the number of independent draws that the paths are worth.

    Returns
    -------
    ndarray of shape (paths, m)
        Whole numbers that add up. Or, if it is asked for, a tuple of that and the effective sample size.

    References
    ----------
    Corani, Azzimonti and Rubattu (2024); Zambon, Azzimonti, Rubattu and Corani (2024).

    Examples
    --------
    >>> from scipy.stats import poisson
    >>> condition(hierarchy, [[12], poisson(1), poisson(3)], paths=10_000).mean(axis=0).round()
    array([12.,  3.,  9.])
    """
    require_counts(require_hierarchy(hierarchy))
    paths = require_count("paths", paths)
    require_memory_for_paths((paths, hierarchy.n_series))
    random = np.random.default_rng(require_count("seed", seed, 0))
    is_normal = is_joint_normal(upper)
    if not is_normal:
        _require_no_distribution(upper)
    if not require_flag("top_down", top_down) and (level is not None or not (upper is None or is_normal)):
        raise OptionError("level, and draws of the upper series, are for top-down conditioning. Give top_down=True.")
    listed = _in_order(distributions, hierarchy, upper is not None)
    aggregates = aggregates_of(hierarchy)
    if is_normal and np.size(upper.mean) != len(aggregates):
        raise DataError(f"upper has {np.size(upper.mean)} variables, but there are {len(aggregates)} aggregates.")

    if top_down:
        draws = _top_down(hierarchy, read_marginals(listed, hierarchy.names), upper, level, paths, random)
    elif is_normal:
        draws = with_joint_normal(hierarchy, listed, aggregates, upper, paths, random)
    else:
        draws = conditioned(hierarchy, read_marginals(listed, hierarchy.names), paths, random)
    drawn = (draws.bottom @ hierarchy.S.T).astype(np.int64)
    return (drawn, float(draws.effective_size)) if return_effective_size else drawn


def require_counts(hierarchy: Hierarchy) -> None:
    require_whole_weights(hierarchy, "Use a method that is not for counts")
    if len(differences := np.flatnonzero(hierarchy.S.minimum(0).sum(axis=1))):
        raise HierarchyError(
            f"{hierarchy.names[differences[0]]!r} subtracts some of its parts, so it is no count. Leave it out."
        )


def _require_no_distribution(upper: Any) -> None:
    is_pair = isinstance(upper, list | tuple) and len(upper) == 2
    is_mean_and_covariance = is_pair and (isinstance(upper, tuple) or np.asarray(upper[1], object).ndim == 2)
    if hasattr(upper, "logpdf") or hasattr(upper, "logpmf") or is_mean_and_covariance:
        raise DataError(
            "upper must be scipy.stats.multivariate_normal(mean, cov), or an array of draws. Give draws of any other "
            "joint distribution, with top_down=True. A single series' distribution goes among the distributions."
        )


def _in_order(distributions: Any, hierarchy: Hierarchy, has_upper: bool) -> list[Any]:
    """One for each of the m series. Where the aggregates have a joint forecast, theirs are None."""
    names = hierarchy.names
    given = as_pandas(distributions)
    if isinstance(given, Mapping | pd.DataFrame | pd.Series):
        by_name = {str(name): each for name, each in given.items()}
        if unknown := by_name.keys() - set(names):
            raise DataError(f"The distributions name {listing(sorted(map(repr, unknown)))}, which the hierarchy lacks.")
    elif not hasattr(given, "__len__"):
        raise DataError(
            f"Give a list of {len(names)} distributions, one for each series, not a {type(given).__name__}."
        )
    else:
        is_transposed = isinstance(given, np.ndarray) and len(given) != len(names) and given.shape[1:] == (len(names),)
        given = given.T if is_transposed else given
        own_names = bottom_names(hierarchy) if has_upper and len(given) == hierarchy.n_bottom else names
        if len(given) != len(own_names):
            raise DataError(f"There are {len(given)} distributions for {len(names)} series. Give one for each.")
        by_name = dict(zip(own_names, given, strict=True))
    wanted = set(bottom_names(hierarchy) if has_upper else names)
    return [by_name.get(name) if name in wanted else None for name in names]


def _top_down(
    hierarchy: Hierarchy, marginals: Marginals, upper: Any, level: Level | None, paths: int, random: np.random.Generator
) -> Draws:
    is_candidate = marginals.numbers >= 0 if upper is None else np.ones(hierarchy.n_series, bool)
    groups = Groups.of(hierarchy, level, np.flatnonzero(is_candidate))
    if upper is None:
        totals, effective_size = conditioned(groups.upper, marginals.of_series(groups.series), paths, random)
    elif is_joint_normal(upper):
        totals, effective_size = normal_totals(hierarchy, groups, marginals, upper, paths, random), paths
    else:
        given = _given_totals(hierarchy, groups, upper)
        totals, effective_size = np.resize(given, (paths, given.shape[1])), min(paths, len(given))
    items = marginals.of_series(hierarchy.bottom)
    return Draws(shared_among_items(groups, totals, items, random), effective_size)


def _given_totals(hierarchy: Hierarchy, groups: Groups, upper: Any) -> Any:
    """The groups' columns, among those of all the series or of the aggregates."""
    aggregates = [hierarchy.names[i] for i in aggregates_of(hierarchy)]
    names = labels_of(upper) or (aggregates if np.shape(upper)[-1:] == (len(aggregates),) else hierarchy.names)
    table = as_table(upper, "draws of the upper series", names)
    wanted = bottom_names(groups.upper)
    if lacking := pd.Index(wanted).difference(names).tolist():
        raise DataError(f"upper has no draws of {listing(map(repr, lacking))}. Add them, or choose another level.")
    return table.values[:, pd.Index(names).get_indexer(pd.Index(wanted))]

"""Conditioning on a joint normal forecast of the aggregates."""

from typing import Any

import numpy as np

from ..arrays import Array, Indices
from ..errors import ConflictError, DataError, listing
from ..hierarchy import Hierarchy
from ..hierarchy.levels import aggregates_of
from .draws import Draws, conditioned, require_at_bottom
from .marginals import Marginals, read_marginals
from .tilting import Windows
from .top_down import Groups

_NO_VARIANCE = 1e-12  # of a sum's gap from its parts, relative to their own variances


def is_joint_normal(upper: Any) -> bool:
    return hasattr(upper, "logpdf") and hasattr(upper, "cov") and not callable(upper.cov)


def with_joint_normal(
    hierarchy: Hierarchy, listed: list[Any], aggregates: Indices, upper: Any, paths: int, random: np.random.Generator
) -> Draws:
    """Independent normals stand in for it, and weights correct that. They are just wide enough to bound the weights."""
    from scipy.stats import norm

    deviations = np.sqrt(np.diag(upper.cov))
    if len(certain := aggregates[deviations == 0]):
        raise DataError(
            f"upper has no variance for {listing(repr(hierarchy.names[i]) for i in certain)}. Give it some, or give "
            "top_down=True."
        )
    widths = deviations * np.sqrt(np.linalg.eigvalsh(upper.cov / np.outer(deviations, deviations))[-1])
    stand_ins = dict(zip(aggregates.tolist(), map(norm, upper.mean, widths), strict=True))
    marginals = read_marginals([stand_ins.get(i, each) for i, each in enumerate(listed)], hierarchy.names)

    def dependence(values: Array) -> Array:
        own = values[:, aggregates]
        return upper.logpdf(own) - norm.logpdf(own, upper.mean, widths).sum(axis=1)

    return conditioned(hierarchy, marginals, paths, random, dependence)


def normal_totals(
    hierarchy: Hierarchy, groups: Groups, marginals: Marginals, upper: Any, paths: int, random: np.random.Generator
) -> Any:
    """Conditioning a normal distribution is MinT. An item that is a group of its own counts as normal too."""
    from scipy.linalg import block_diag

    is_item = np.isin(groups.series, hierarchy.bottom)
    own = np.searchsorted(aggregates_of(hierarchy), groups.series[~is_item])
    items = marginals.of_series(groups.series[is_item])
    require_at_bottom(items)
    means, variances = Windows(items).moments() if is_item.any() else (np.zeros(0), np.zeros(0))
    of_aggregates = upper.rvs(paths, random_state=random).reshape(paths, -1)[:, own]
    of_items = random.normal(means, np.sqrt(variances.clip(min=0)), (paths, len(means)))
    W = block_diag(upper.cov[np.ix_(own, own)], np.diag(variances))
    order = np.argsort(np.argsort(is_item, kind="stable"))
    drawn = np.hstack([of_aggregates, of_items])[:, order]
    return _projected(groups.upper, drawn, W[np.ix_(order, order)])[:, groups.upper.bottom]


def _projected(hierarchy: Hierarchy, drawn: Array, W: Array) -> Array:
    """y − y S⊥ (S⊥'W S⊥)⁺ S⊥'W, which needs no inverse of W. That is singular if the errors already add up."""
    from scipy.linalg import pinvh

    S_perp = hierarchy.S_perp.toarray()
    scales = np.sqrt(np.diag(W) @ S_perp**2)
    scaled = S_perp / np.where(scales > 0, scales, 1.0)
    projected = drawn - drawn @ scaled @ pinvh(scaled.T @ W @ scaled, atol=_NO_VARIANCE) @ scaled.T @ W
    gaps = np.abs(projected @ S_perp).max(axis=0)
    if len(broken := aggregates_of(hierarchy)[gaps > 0.5]):  # a smaller gap is lost in rounding
        raise ConflictError(
            f"In upper, {listing(repr(hierarchy.names[i]) for i in broken)} and its parts do not add up, and their "
            "covariance lets no draw close the gap. Give means that add up, or a covariance that is not singular."
        )
    return projected

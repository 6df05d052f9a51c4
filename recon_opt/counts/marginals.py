"""The base distribution of each series, read from what a user gives."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Array, Indices, Mask
from ..errors import DataError
from .families import Family, OfScipy, Tabulated, is_too_wide, table_of, table_of_sample

_FLOOR = 1e-9
_LEAST_MEAN = 1e-3
_NEARLY_NORMAL = 10  # a mean from which a count that varies less than a Poisson one is taken as normal
_MOST_DISPERSION = 10  # variance ÷ mean, in standard deviations: a forecast of nothing must not get an endless tail


@dataclass(frozen=True, eq=False)
class Marginals:
    """Series i is member `members[i]` of family number `numbers[i]`, which is −1 if it has no distribution."""

    names: list[str]
    families: Sequence[Family]
    numbers: Indices
    members: Indices
    is_aggregate: Mask
    floor_means: Array | None = None  # of Poisson distributions, a trace of which is mixed in

    @classmethod
    def of(cls, names: list[str], families: Iterable[tuple[Indices, Family]]) -> "Marginals":
        """Each family comes with the series that are its members."""
        numbers = np.full(len(names), -1)
        members = np.zeros(len(names), np.intp)
        listed = [(series, family) for series, family in families if len(series)]
        for number, (series, _) in enumerate(listed):
            numbers[series] = number
            members[series] = np.arange(len(series))
        return cls(names, [family for _, family in listed], numbers, members, np.zeros(len(names), bool))

    def of_series(self, series: Indices, is_aggregate: Mask | None = None) -> "Marginals":
        names = [self.names[i] for i in series]
        is_aggregate = np.zeros(len(series), bool) if is_aggregate is None else is_aggregate
        return Marginals(names, self.families, self.numbers[series], self.members[series], is_aggregate)

    def with_floor(self, means: Array) -> "Marginals":
        """The same distributions, but with no count quite impossible."""
        return replace(self, floor_means=np.maximum(means, 10 * _LEAST_MEAN))

    def bulk(self) -> tuple[Array, Array]:
        """For each series, two counts between which nearly all of its distribution lies."""
        ends = np.empty((2, len(self.names)))
        for number, series in _by_number(self.numbers):
            with np.errstate(all="ignore"):
                ends[:, series] = np.array(self.families[number].bulk())[:, self.members[series]]
        if not (is_valid := np.isfinite(ends).all(axis=0)).all():
            name = self.names[np.argmin(is_valid)]
            raise DataError(
                f"The distribution of {name!r} has parameters that are missing or out of range. Check them."
            )
        if (is_negative := ends[1] < -0.5).any():
            raise DataError(
                f"The distribution of {self.names[np.argmax(is_negative)]!r} is of negative values, not counts."
            )
        return (np.floor(ends[0]) - 1).clip(min=0), np.ceil(ends[1]).clip(min=0) + 1

    def log_masses(self, series: Indices, counts: Array) -> Array:
        """The log probability of each count, for its series."""
        from scipy.special import gammaln

        logs = np.empty(len(series))
        for number, places in _by_number(self.numbers[series]):
            own = series[places]
            with np.errstate(all="ignore"):
                logs[places] = self.families[number].log_masses(
                    self.members[own], counts[places], self.is_aggregate[own]
                )
        logs[np.isnan(logs)] = -np.inf
        if self.floor_means is None:
            return logs
        means = self.floor_means[series]
        return np.logaddexp(logs, np.log(_FLOOR) + counts * np.log(means) - means - gammaln(counts + 1))


def _by_number(numbers: Indices) -> Iterable[tuple[int, Indices]]:
    """Each distinct number, with its places."""
    order = np.argsort(numbers, kind="stable")
    distinct, starts = np.unique(numbers[order], return_index=True)
    return zip(distinct.tolist(), np.split(order, starts)[1:], strict=True)


def read_marginals(distributions: Sequence[Any], names: list[str]) -> Marginals:
    """Each is a SciPy distribution, an array of samples, or None."""
    tables = {}
    kinds: dict[Any, list[int]] = defaultdict(list)
    for i, given in enumerate(distributions):
        if given is None:
            continue
        if hasattr(getattr(given, "dist", given), "xk"):  # from rv_discrete(values=...)
            table = getattr(given, "dist", given)
            tables[i] = table_of(table.xk + (given.support()[0] - table.xk[0]), table.pk)
        elif hasattr(given, "logcdf") and (hasattr(given, "ppf") or hasattr(given, "icdf")):
            kinds[_kind_of(given, names[i])].append(i)
        else:
            tables[i] = table_of_sample(_checked_sample(given, names[i]))
    families = [(np.array(series), _family_of([distributions[i] for i in series])) for series in kinds.values()]
    if tables:
        families.append((np.array(list(tables)), Tabulated(list(tables.values()))))
    return Marginals.of(names, families)


def _kind_of(given: Any, name: str) -> Any:
    """The same for distributions that differ only in their parameters' values."""
    import scipy.stats

    if not hasattr(given, "dist") and hasattr(given, "numargs") and given.numargs:
        raise DataError(f"The distribution of {name!r} has no parameters. Give them, as in scipy.stats.poisson(2.5).")
    parameters = [*given.args, *given.kwds.values()] if hasattr(given, "dist") else [given.support()[0]]
    if any(np.ndim(each) for each in parameters):
        raise DataError(f"The distribution of {name!r} has arrays as parameters. Give one number for each.")
    is_built_in = hasattr(given, "dist") and type(getattr(scipy.stats, given.dist.name, None)) is type(given.dist)
    return (given.dist.name, len(given.args), tuple(sorted(given.kwds))) if is_built_in else id(given)


def _family_of(alike: list[Any]) -> Family:
    first = alike[0]
    if not hasattr(first, "dist"):  # the same object, for each of these series
        return _Repeated(OfScipy(first, [], {}), len(alike))
    arguments = np.array([each.args for each in alike], dtype=float).T
    keywords = {name: np.array([each.kwds[name] for each in alike], dtype=float) for name in first.kwds}
    family = OfScipy(first.dist, list(arguments), keywords)
    return family if len(arguments) or keywords else _Repeated(family, len(alike))


@dataclass(frozen=True, eq=False)
class _Repeated(Family):
    """Several members with the one distribution of a family that has no arrays of parameters."""

    one: Family
    count: int

    def bulk(self) -> tuple[Array, Array]:
        low, high = self.one.bulk()
        return low.repeat(self.count), high.repeat(self.count)

    def log_masses(self, members: Indices, counts: Array, is_aggregate: Mask) -> Array:
        return self.one.log_masses(members, counts, is_aggregate)


def _checked_sample(given: Any, name: str) -> Array:
    try:
        sample = np.array(given, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        raise DataError(
            f"The distribution of {name!r} is a {type(given).__name__}. Give a SciPy distribution of one variable, "
            "or an array of samples."
        ) from None
    if sample.size != len(sample) or not sample.size or not np.isfinite(sample).all():
        raise DataError(f"The samples of {name!r} must be one row of finite numbers. Their shape is {sample.shape}.")
    if sample.max() < -0.5:
        raise DataError(f"The samples of {name!r} are all negative, so they are no counts.")
    if is_too_wide(sample):
        raise DataError(f"The samples of {name!r} span {np.ptp(sample):.3g}, too many for counts. Use reconcile_paths.")
    return sample.ravel()


def of_moments(series: Indices, means: Array, variances: Array) -> list[tuple[Indices, Family]]:
    """Negative binomial counts. Those that vary less than Poisson's are Poisson if they are small, and else normal."""
    from scipy.stats import nbinom, norm, poisson

    means = np.maximum(means, _LEAST_MEAN)
    deviations = np.sqrt(variances)
    dispersions = np.minimum(variances / means, 1 + _MOST_DISPERSION * deviations)
    is_wide = dispersions > 1 + 1e-6
    is_normal = (dispersions < 1 - 1e-6) & (means >= _NEARLY_NORMAL)
    is_poisson = ~is_wide & ~is_normal
    sizes = means[is_wide] / (dispersions[is_wide] - 1)
    return [
        (series[is_wide], OfScipy(nbinom, [sizes, 1 / dispersions[is_wide]], {})),
        (series[is_normal], OfScipy(norm, [means[is_normal], np.maximum(deviations[is_normal], 0.5)], {})),
        (series[is_poisson], OfScipy(poisson, [means[is_poisson]], {})),
    ]

"""The closed forms of subset and parsimonious sparse-G (symbols as in problems/benchmark.py).

A set D here holds the series dropped. Both methods start from a regression of y on S: ordinary for subset, and MinT's
for parsimonious. Let G₀ be its coefficients and R its residual maker. Dropping a series is adding a dummy for it, so
with γ = R_DD⁻¹(Ry)_D the fit becomes b = G₀y − G₀_D γ, and S_J has full rank just when R_DD does. With e the
distance of b from MinT's, in the eigenvectors of S'W⁻¹S, and ρ the squared residual:

    parsimonious    min L + ½ Σ q e²
    subset          min L + ½ Σ q e² / (1 + qρ / 2 ridge) + ridge · tr (S_J'S_J)⁻¹
"""

import numpy as np

from ..numerics.maps import Indices, LinearMap, Mask
from ..problems import Benchmark, Parsimonious, SelectionSubset
from .base import Neighbours, Subsets

_DEPENDENT = 1e-9  # a pivot of R, which is scaled to at most 1
_NO_RESIDUAL = 1e-10  # ρ, as a share of its value on all series


class SeriesSubsets(Subsets):
    cheap_count = 2**13
    compiles = True

    def __init__(self, problem: SelectionSubset | Parsimonious) -> None:
        self._problem = problem
        benchmark = problem.benchmark
        n, m = problem.shape
        self._ridge = problem.ridge if isinstance(problem, SelectionSubset) else None
        start = benchmark if self._ridge is None else Benchmark(benchmark.S, np.eye(m), benchmark.y)
        residual_maker = start.whitener - start.whitener @ benchmark.S @ start.G
        unit = np.linalg.norm(start.whitener, axis=0)
        self._q, V = benchmark.spectrum
        self._R = (residual_maker / unit).T @ (residual_maker / unit)
        residual = residual_maker @ benchmark.y
        self._r = residual @ residual_maker / unit
        self._rho = float(residual @ residual)
        self._G = np.ascontiguousarray((V.T @ start.G / unit).T)
        self._e = V.T @ ((benchmark.G - start.G) @ benchmark.y)
        self._trace = float(np.sum(start.G**2))
        self.costs = -np.ones(m)
        self.largest = m - n
        self.least_value = benchmark.least_loss + (self._ridge or 0.0) * self._trace

    def members(self, kept: Mask) -> Indices:
        return np.flatnonzero(~kept)

    def neighbours(self, members: Indices, swaps: bool) -> Neighbours:
        from .series_kernel import pivoted_value, pivoted_values

        R = self._R[members]
        G = self._G[members]
        A = np.linalg.inv(self._R[np.ix_(members, members)])
        along = A @ R
        gamma = A @ self._r[members]
        freed = A @ G
        own = np.diag(A)
        e = self._e + gamma @ G
        rho = self._rho - gamma @ self._r[members]
        trace = self._trace + np.sum(freed * G)
        # For each candidate: its pivot p, its residual t, and the direction g in which dropping it moves the fit.
        p = np.diag(self._R) - np.sum(R * along, axis=0)
        t = self._r - gamma @ R
        g = self._G - along.T @ G
        if len(members) == self.largest:
            p[:] = 0.0
        pivots = np.where(p > _DEPENDENT, p, np.nan)
        pivots[members] = -own
        t[members] = gamma
        g[members] = freed
        least = self._problem.benchmark.least_loss
        rest = self._q, -1.0 if self._ridge is None else float(self._ridge), _NO_RESIDUAL * self._rho
        value = least + pivoted_value(e, rho, trace, 1.0, 0.0, 0 * e, *rest)
        toggles = least + pivoted_values(e, rho, trace, pivots, t, g, np.zeros(len(p)), e, *rest)
        if not swaps:
            return Neighbours(value, toggles)

        share = along / own[:, None]
        swapped = np.empty(along.shape)
        pivots = p + share * along
        t = t + share * gamma[:, None]
        pivots[:, members] = 0.0
        pivots[pivots <= _DEPENDENT] = np.nan
        # A swap first restores member i, which gives these, and then drops a candidate.
        e = e - freed * (gamma / own)[:, None]
        rho = rho + gamma**2 / own
        trace = trace - np.sum(freed**2, axis=1) / own
        for i in range(len(members)):
            swapped[i] = least + pivoted_values(e[i], rho[i], trace[i], pivots[i], t[i], g, share[i], freed[i], *rest)
        return Neighbours(value, toggles, swapped)

    def solution(self, members: Indices, lam: float) -> tuple[LinearMap, float]:
        problem = self._problem.at(lam)
        benchmark = self._problem.benchmark
        dropped = np.isin(np.arange(len(benchmark.y)), members)
        if self._ridge is None:
            G = benchmark.without(dropped)
        elif self._ridge == 0 and lam == 0:
            G = benchmark.G  # of the many optima
        else:
            G = Benchmark(benchmark.S, np.eye(len(benchmark.y)), benchmark.y).without(dropped)
            u = (benchmark.y - benchmark.S @ (G @ benchmark.y)) * ~dropped
            u = (u - benchmark.S @ (G @ u)) * ~dropped  # again, as y is far larger than u
            if u @ u > max(_NO_RESIDUAL * self._rho, 1e-26 * benchmark.y @ benchmark.y):
                q, V = benchmark.spectrum
                shift = V @ (q / (q * (u @ u) + 2 * self._ridge) * (V.T @ ((benchmark.G - G) @ benchmark.y)))
                G = G + np.outer(shift, u)
        return problem.to_map(G), problem.objective(G)

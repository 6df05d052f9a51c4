"""The closed forms of subset and parsimonious sparse-G (symbols as in problems/selection.py).

A set D here holds the series dropped. Both methods start from a regression of y on S: ordinary for subset, and MinT's
for parsimonious. Let G₀ be its coefficients and R its residual maker. Dropping a series is adding a dummy for it, so
with γ = R_DD⁻¹(Ry)_D the fit becomes b = G₀y − G₀_D γ, and S_J has full rank just when R_DD does. With e the
distance of b from MinT's, in the eigenvectors of S'W⁻¹S, and ρ the squared residual:

    parsimonious    min L + ½ Σ q e²
    subset          min L + ½ Σ q e² / (1 + qρ / 2 ridge) + ridge · tr (S_J'S_J)⁻¹
"""

import numpy as np

from ..numerics.maps import Indices, LinearMap
from ..problems import Benchmark, Parsimonious, SelectionSubset
from .search import Neighbours, Subsets

_DEPENDENT = 1e-9  # a pivot of R, which is scaled to at most 1
_NO_RESIDUAL = 1e-10  # ρ, as a share of its value on all series


class SeriesSubsets(Subsets):
    def __init__(self, problem: SelectionSubset | Parsimonious) -> None:
        self._problem, fit, (n, m) = problem, problem.benchmark, problem.shape
        self._ridge = problem.ridge if isinstance(problem, SelectionSubset) else None
        start = fit if self._ridge is None else Benchmark(fit.S, np.eye(m), fit.y)
        residual_maker, unit = start.whitener - start.whitener @ fit.S @ start.G, np.linalg.norm(start.whitener, axis=0)
        self._q, V = fit.spectrum
        self._R = (residual_maker / unit).T @ (residual_maker / unit)
        residual = residual_maker @ fit.y
        self._r, self._rho = residual @ residual_maker / unit, float(residual @ residual)
        self._G, self._e = np.ascontiguousarray((V.T @ start.G / unit).T), V.T @ ((fit.G - start.G) @ fit.y)
        self._trace = float(np.sum(start.G**2))
        self.costs, self.largest = -np.ones(m), m - n
        self.least_value = fit.least_loss + (self._ridge or 0.0) * self._trace

    def neighbours(self, members: Indices, swaps: bool) -> Neighbours:
        from .series_kernel import pivoted_value, pivoted_values

        R, G, A = self._R[members], self._G[members], np.linalg.inv(self._R[np.ix_(members, members)])
        along, gamma, freed, own = A @ R, A @ self._r[members], A @ G, np.diag(A)
        e, rho, trace = self._e + gamma @ G, self._rho - gamma @ self._r[members], self._trace + np.sum(freed * G)
        p, t, g = np.diag(self._R) - np.sum(R * along, axis=0), self._r - gamma @ R, self._G - along.T @ G
        if len(members) == self.largest:
            p[:] = 0.0
        pivots = np.where(p > _DEPENDENT, p, np.nan)
        pivots[members], t[members], g[members] = -own, gamma, freed
        least = self._problem.benchmark.least_loss
        rest = self._q, -1.0 if self._ridge is None else float(self._ridge), _NO_RESIDUAL * self._rho
        value = least + pivoted_value(e, rho, trace, 1.0, 0.0, 0 * e, *rest)
        toggles = least + pivoted_values(e, rho, trace, pivots, t, g, np.zeros(len(p)), e, *rest)
        if not swaps:
            return Neighbours(value, toggles)

        share, swapped = along / own[:, None], np.empty(along.shape)
        pivots, t = p + share * along, t + share * gamma[:, None]
        pivots[:, members] = 0.0
        pivots[pivots <= _DEPENDENT] = np.nan
        restored = e - freed * (gamma / own)[:, None], rho + gamma**2 / own, trace - np.sum(freed**2, axis=1) / own
        for i, state in enumerate(zip(*restored, strict=True)):
            swapped[i] = least + pivoted_values(
                state[0], state[1], state[2], pivots[i], t[i], g, share[i], freed[i], *rest
            )
        return Neighbours(value, toggles, swapped)

    def solution(self, members: Indices, lam: float) -> tuple[LinearMap, float]:
        problem, fit = self._problem.at(lam), self._problem.benchmark
        dropped = np.isin(np.arange(len(fit.y)), members)
        if self._ridge is None:
            G = fit.without(dropped)
        elif self._ridge == 0 and lam == 0:
            G = fit.G  # of the many optima
        else:
            G = Benchmark(fit.S, np.eye(len(fit.y)), fit.y).without(dropped)
            u = (fit.y - fit.S @ (G @ fit.y)) * ~dropped
            u = (u - fit.S @ (G @ u)) * ~dropped  # again, as y is far larger than u
            if u @ u > max(_NO_RESIDUAL * self._rho, 1e-26 * fit.y @ fit.y):
                q, V = fit.spectrum
                shift = V @ (q / (q * (u @ u) + 2 * self._ridge) * (V.T @ ((fit.G - G) @ fit.y)))
                G = G + np.outer(shift, u)
        return problem.to_map(G), problem.objective(G)

"""Centre the distributions on where conditioning will take them, so that cutting their tails loses nothing.

Multiplying each series' masses by exp(θk), with θ = Cλ, changes nothing among the counts that meet C'k = target. λ is
chosen so that the tilted means meet it too. That minimises the convex Σ log E exp(θk) − λ'target, by Newton's method.
Each series is held on a window of counts, which grows wherever its tilted mass reaches an edge.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from ..arrays import Array
from ..errors import ConvergenceWarning, DataError, warn
from ..solvers.numerics.linalg import elimination_order, factor_in_order
from ..solvers.numerics.memory import require_memory
from .convolution import Masses
from .marginals import Marginals

_EDGE_MASS = 1e-12
_MOST_STEPS = 1000
_MOST_HALVINGS = 40
_CENTRED = 1e-2  # the squared distance from the target, in standard deviations
_LONGEST_STEP = 3.0  # of a mean, in its standard deviations; and of a tilt
_LEAST_VARIANCE = 1e-6
_STEEPEST = 750.0  # a tilt beyond which neighbouring masses underflow, which only impossible sums lead to
_WIDEST = 2e7  # counts in one window
_BYTES_PER_COUNT = 150


class Windows:
    """The tilted distributions. All their counts lie in one array, series after series."""

    def __init__(self, marginals: Marginals) -> None:
        self.marginals = marginals
        self.tilts = np.zeros(len(marginals.names))
        self._lay_out(*marginals.bulk())
        if len(empty := np.flatnonzero(np.maximum.reduceat(self._logs, self._starts) == -np.inf)):
            raise DataError(f"The distribution of {marginals.names[empty[0]]!r} gives no whole number any probability.")
        self._masses, _ = self._tilted(self.tilts)

    def masses(self, series: int) -> Masses:
        return Masses.trimmed(int(self.low[series]), self._masses[self._starts[series] : self._stops[series]])

    def possible(self, series: int) -> tuple[float, float]:
        """The least and the greatest count in its window that the series' own distribution allows."""
        places = np.flatnonzero(self._logs[self._starts[series] : self._stops[series]] > -np.inf)
        return self.low[series] + places[0], self.low[series] + places[-1]

    def moments(self) -> tuple[Array, Array]:
        """The tilted means and variances."""
        means = np.add.reduceat(self._masses * self._places, self._starts)
        variances = np.add.reduceat(self._masses * (self._places - means[self._series]) ** 2, self._starts)
        return self.low + means, variances

    def centre(self, C: sparse.csc_array, target: Array, caps: Callable[[Array], Array]) -> None:
        """Tilt until C' × the means is the target. From the windows' tops, `caps` gives the counts that can matter."""
        order = elimination_order(C)
        C = C[:, order]
        target = target[order]
        for _ in range(_MOST_STEPS):
            has_grown = self._widen(caps(self.high))
            means, variances = self.moments()
            gaps = C.T @ means - target
            curvature = C.T @ sparse.diags_array(variances + _LEAST_VARIANCE * (1 + variances)) @ C
            step = -factor_in_order(curvature).solve(gaps)
            if not has_grown and -gaps @ step < _CENTRED:
                return
            largest = np.max(np.abs(C @ step) * np.sqrt(np.maximum(variances, 1.0)))
            step *= _LONGEST_STEP / max(largest, _LONGEST_STEP)
            has_moved = self._descend(C @ step, target @ step)
            if np.abs(self.tilts).max() > _STEEPEST or not (has_moved or has_grown):
                return
        worst = self.marginals.names[np.argmax(np.abs(self.tilts) * np.sqrt(variances))]
        warn(
            f"The forecasts of {worst!r} and of its parts or totals are thousands of standard deviations apart, so the "
            "draws may be wrong. Check their units.",
            ConvergenceWarning,
        )

    def _descend(self, change: Array, on_target: float) -> bool:
        """Change the tilts by as much of that as lowers the objective. Returns whether any of it did."""
        _, before = self._tilted(self.tilts)
        for length in 0.5 ** np.arange(_MOST_HALVINGS):
            masses, after = self._tilted(self.tilts + length * change)
            if np.sum(after - before) + length * (change @ self.low - on_target) < 0:
                self.tilts = self.tilts + length * change
                self._masses = masses
                return True
        return False

    def _tilted(self, tilts: Array) -> tuple[Array, Array]:
        """The masses; and each series' log E exp(θ(k − low))."""
        logs = self._logs + tilts[self._series] * self._places
        peaks = np.maximum.reduceat(logs, self._starts)
        masses = np.exp(logs - peaks[self._series])
        sums = np.add.reduceat(masses, self._starts)
        return masses / sums[self._series], peaks + np.log(sums)

    def _widen(self, caps: Array) -> bool:
        steps = np.ceil((self.high - self.low) / 2) + 2
        goes_lower = (self._masses[self._starts] > _EDGE_MASS) & (self.low > 0)
        goes_higher = (self._masses[self._stops - 1] > _EDGE_MASS) & (self.high <= caps)
        if not (goes_lower.any() or goes_higher.any()):
            return False
        self._lay_out((self.low - steps * goes_lower).clip(min=0), self.high + steps * goes_higher)
        self._masses, _ = self._tilted(self.tilts)
        return True

    def _lay_out(self, low: Array, high: Array) -> None:
        sizes = high - low + 1
        advice = "For large or continuous values, reconcile sample paths with a method such as MinT."
        if sizes.max() > _WIDEST:
            name = self.marginals.names[np.argmax(sizes)]
            raise DataError(f"The distribution of {name!r} spreads over {sizes.max():.3g} counts, too many. {advice}")
        require_memory(_BYTES_PER_COUNT * sizes.sum(), "Conditioning these distributions", advice)
        self.low = low
        self.high = high
        self._stops = np.cumsum(sizes.astype(np.intp))
        self._starts = self._stops - sizes.astype(np.intp)
        self._series = np.repeat(np.arange(len(low)), sizes.astype(np.intp))
        self._places = np.arange(float(self._stops[-1])) - self._starts[self._series]
        self._logs = self.marginals.log_masses(self._series, low[self._series] + self._places)

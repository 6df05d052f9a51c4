"""A backtest's forecasts, and the tables that score them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Array, Indices
from ..errors import OptionError, ShortHistoryError, require_choice
from ..hierarchy import Hierarchy
from .scores import POINT_SCORES, Errors, geometric_change, known_mean, scored_levels

BASE = "base"


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """A backtest's forecasts. Its methods return tables of scores.

    Each table has a row for each level and method, and a column for each horizon and for their means. A figure is
    averaged over the origins that have an actual at that horizon, then over the level's series, then over horizons.
    The level "All" holds every series.

    Attributes
    ----------
    origins : pandas.Index
        The last period that each fit saw.
    actual : ndarray of shape (origins, horizon, m)
        With NaN past the end of the history.
    forecasts : dict
        The same for each method, "base" first.
    fits : DataFrame
        Each fit's `lam`, series `kept`, `gap` and CPU `seconds`.

    Examples
    --------
    >>> result = backtest(hierarchy, actual, {"MinT": MinT()}, horizon=2, base="seasonal_naive", n_jobs=1)
    >>> list(result.prial())
    ['h1', 'h2', 'h1_2']
    """

    hierarchy: Hierarchy
    origins: "pd.Index[Any]"
    actual: Array
    forecasts: dict[str, Array]
    fits: pd.DataFrame
    _stops: Indices
    _scales: Array  # origins × 2 × m
    _interval_levels: list[float]
    _path_scores: dict[str, dict[str, Array]]

    def msfe(self) -> pd.DataFrame:
        """Mean squared forecast error."""
        return self._point_score("mse")

    def prial(self) -> pd.DataFrame:
        """The change in MSFE from the base forecasts', in percent. Negative is better."""
        no_base = np.isnan(self.forecasts[BASE])  # such a series is left out of both sides
        msfe = self._table(lambda name: known_mean(np.where(no_base, np.nan, self._errors(name)) ** 2, 0))
        base = msfe.to_numpy()[:: len(self.forecasts)].repeat(len(self.forecasts), axis=0)
        return (100 * (msfe.div(np.where(base > 0, base, np.nan)) - 1)).drop(index=BASE, level="method")

    def series_score(self) -> pd.DataFrame:
        """The change in a typical series' MSFE, in percent: the geometric mean of each one's ratio to the base's.

        The largest series decide PRIAL. Here each counts alike.
        """
        squares = {name: self._by_span(known_mean(self._errors(name) ** 2, 0)) for name in self.forecasts}
        table = self._by_level(lambda name, series: geometric_change(squares[name], squares[BASE], series))
        return table.drop(index=BASE, level="method")

    def mase(self) -> pd.DataFrame:
        """Mean absolute error, divided by that of the seasonal naive forecast in the training window."""
        return self._point_score("mase")

    def rmsse(self) -> pd.DataFrame:
        """Root mean squared error, scaled as in `mase`. Series that never change are left out of both."""
        return self._point_score("rmsse")

    def coverage(self, level: float) -> pd.DataFrame:
        """The percentage of actuals inside the intervals of that level."""
        inside = self._scored("inside")
        if level not in self._interval_levels:
            raise OptionError(f"The backtest has intervals at the levels {self._interval_levels}, not at {level!r}.")
        return self._table(lambda name: 100 * known_mean(inside[name][:, self._interval_levels.index(level)], 0))

    def crps(self) -> pd.DataFrame:
        """The continuous ranked probability score of the sample paths, in the data's units. Lower is better."""
        return self._table(lambda name: known_mean(self._scored("crps")[name], 0))

    def energy_score(self) -> pd.DataFrame:
        """The energy score of the sample paths, which judges all the series jointly. It has only the level "All"."""
        m = self.hierarchy.n_series
        scores = self._scored("energy")
        table = self._table(lambda name: known_mean(scores[name], 0)[:, None].repeat(m, axis=1))
        return table.iloc[-len(self.forecasts) :]

    def _scored(self, name: str) -> dict[str, Array]:
        if not self._path_scores:
            raise OptionError("The backtest made no intervals. Run it with `level=(80, 95)`.")
        return self._path_scores[name]

    def difference_test(self, method: str, other: str = BASE) -> pd.DataFrame:
        """Diebold and Mariano's test of equal MSFE, at each level. A negative statistic favours `method`.

        An origin's loss is its mean over series and horizons. Origins whose horizons overlap are correlated, so the
        variance takes that many lags, with Harvey, Leybourne and Newbold's correction and Student's t.
        """
        from scipy.stats import t as student

        gaps = self._errors(method) ** 2 - self._errors(other) ** 2
        count = len(self.origins)
        overlap = int(np.ceil(self.actual.shape[1] / np.diff(self._stops).min())) if count > 1 else 1
        if count < 2 * overlap + 1:
            raise ShortHistoryError(
                f"The test needs at least {2 * overlap + 1} origins at this horizon and step, not {count}."
            )
        rows = {}
        for level, series in scored_levels(self.hierarchy).items():
            losses = known_mean(gaps[:, :, series], (1, 2))
            mean = float(known_mean(losses, 0))
            centred = np.nan_to_num(losses - mean)
            covariances = np.correlate(centred, centred, "full")[count - 1 : count - 1 + overlap] / count
            variance = 2 * covariances.sum() - covariances[0]
            if variance <= 0:  # Bartlett's weights keep it positive
                variance = 2 * covariances @ (1 - np.arange(overlap) / overlap) - covariances[0]
            correction = (count + 1 - 2 * overlap + overlap * (overlap - 1) / count) / count
            statistic = mean * np.sqrt(correction * count / variance) if variance > 0 else mean and mean * np.inf
            rows[level] = mean, statistic, 2 * student.sf(abs(statistic), count - 1)
        return pd.DataFrame(rows, ["difference", "statistic", "p_value"]).T.rename_axis("level")

    def _errors(self, method: str) -> Array:
        require_choice("method", method, self.forecasts)
        return self.forecasts[method] - self.actual

    def _point_score(self, name: str) -> pd.DataFrame:
        score = POINT_SCORES[name]
        scales = self._scales[:, None, 0], self._scales[:, None, 1]
        return self._table(
            lambda method: known_mean(score.loss(Errors(self._errors(method), *scales)), 0), score.finish
        )

    def _table(self, score: Callable[[str], Array], finish: Callable[[Array], Array] = np.asarray) -> pd.DataFrame:
        """Tabulate `score`, a method's horizon × m figures. `finish` acts on each series' mean over horizons."""
        figures = {name: finish(self._by_span(score(name))) for name in self.forecasts}
        return self._by_level(lambda name, series: known_mean(figures[name][:, series], 1))

    @property
    def _spans(self) -> dict[str, slice]:
        horizon = self.actual.shape[1]
        spans = {f"h{step + 1}": slice(step, step + 1) for step in range(horizon)}
        return spans | {f"h1_{last}": slice(last) for last in (horizon // 2, horizon) if last > 1}

    def _by_span(self, figures: Array) -> Array:
        return np.array([known_mean(figures[span], 0) for span in self._spans.values()])

    def _by_level(self, row: Callable[[str, Indices], Array]) -> pd.DataFrame:
        """Make a table by level and span of horizons. `row` gives a method's figure in each span, for some series."""
        levels = scored_levels(self.hierarchy)
        rows = {(level, name): row(name, series) for level, series in levels.items() for name in self.forecasts}
        index = pd.MultiIndex.from_tuples(rows, names=["level", "method"])
        return pd.DataFrame(list(rows.values()), index, list(self._spans))

    def __repr__(self) -> str:
        return f"Backtest({len(self.origins)} origins, horizon {self.actual.shape[1]}, methods {list(self.forecasts)})"

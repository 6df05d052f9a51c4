"""A backtest's forecasts, and the tables that score them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..arrays import Array, Indices
from ..errors import OptionError, require_choice
from ..hierarchy import Hierarchy
from .losses import Losses
from .scores import POINT_SCORES, Errors, geometric_change, in_percent, known_mean, scored_levels, scored_probabilities

Loss = str | Callable[[Array, Array], Array]
BASE = "base"


@dataclass(frozen=True, eq=False, repr=False)
class Scored:
    """The part of `Backtest` that scores its forecasts."""

    hierarchy: Hierarchy
    origins: "pd.Index[Any]"
    actual: Array
    forecasts: dict[str, Array]
    fits: pd.DataFrame
    _stops: Indices
    _scales: Array  # origins × 2 × m
    _interval_levels: list[float]
    _path_scores: dict[str, dict[str, Array]]
    tuned: pd.DataFrame = field(default_factory=pd.DataFrame)

    def msfe(self) -> pd.DataFrame:
        """Mean squared forecast error."""
        return self._point_score("mse")

    def prial(self) -> pd.DataFrame:
        """The change in MSFE from the base forecasts', in percent. Negative is better."""
        no_base = np.isnan(self.forecasts[BASE])  # such a series is left out of both sides
        msfe = self._table(lambda name: known_mean(np.where(no_base, np.nan, self._errors(name)) ** 2, 0))
        return _changes(msfe)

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

    def coverage(self, level: float, *, of_sums: bool = False) -> pd.DataFrame:
        """The percentage of actuals inside the intervals of that level.

        With `of_sums`, the one column "sum" is for each series' sum over the horizon, whose intervals come from paths.
        """
        place = self._place_of(level)
        if not of_sums:
            return self._table(lambda name: 100 * known_mean(self._scored("inside")[name][:, place], 0))
        means = {name: 100 * known_mean(inside[:, place], 0) for name, inside in self._scored("sum_inside").items()}
        return self._by_level(lambda name, series: known_mean(means[name][None, series], 1), ["sum"])

    def pinball(self, probability: float | None = None) -> pd.DataFrame:
        """The pinball loss of the quantile at an interval's end, or of the median. By default, their mean."""
        return self._table(lambda name: known_mean(self._pinball(name, probability), 0))

    def interval_score(self, level: float | None = None) -> pd.DataFrame:
        """An interval's width, plus 2/α times any distance of the actual outside it. By default for the widest."""
        return self._table(lambda name: known_mean(self._interval_loss(name, level), 0))

    def crps(self) -> pd.DataFrame:
        """The continuous ranked probability score of the sample paths, in the data's units. Lower is better."""
        return self._table(lambda name: known_mean(self._scored("crps")[name], 0))

    def rps(self) -> pd.DataFrame:
        """The ranked probability score, for counts. Each path is first rounded, and cut at zero. Lower is better."""
        return self._table(lambda name: known_mean(self._scored("rps")[name], 0))

    def energy_score(self) -> pd.DataFrame:
        """The energy score of the sample paths, which judges all the series jointly. It has only the level "All"."""
        return self._joint_score("energy")

    def variogram_score(self) -> pd.DataFrame:
        """The paths' variogram score of order ½, which judges their correlations. It has only the level "All".

        Beyond 141 series it is estimated from 10,000 pairs of them, the same ones for each method.
        """
        return self._joint_score("variogram")

    def scores(self, score: str) -> pd.DataFrame:
        """Any of the tables above, by name: "total" (or "prial"), "series", "msfe", "mase", "rmsse", "crps", "rps",
        "pinball", "interval", "energy" or "variogram"."""
        require_choice("score", score, SCORES)
        return SCORES[score].table(self)

    def changes(self, score: str = "total") -> pd.DataFrame:
        """Any of those scores as a change from the base forecasts', in percent. Negative is better."""
        table = self.scores(score)
        return table if SCORES[score].is_change else _changes(table)

    def _losses(self, loss: Loss, methods: list[str]) -> Losses:
        for method in methods:
            require_choice("method", method, self.forecasts)
        if callable(loss):
            values = [_users_loss(loss, self.actual, self.forecasts[method]) for method in methods]
        else:
            known = self._named_losses
            require_choice("loss", loss, known)
            values = [known[loss](method) for method in methods]
        levels = scored_levels(self.hierarchy)
        names = self.hierarchy.names
        if values[0].ndim == 2:  # it judges all the series jointly
            names = list(levels)[-1:]
            levels = {names[0]: np.zeros(1, np.intp)}
            values = [each[..., None] for each in values]
        return Losses(np.stack(values, axis=-1), methods, names, levels, self._stops, is_relative=loss == "series")

    @property
    def _named_losses(self) -> dict[str, Callable[[str], Array]]:
        """Each gives a method's losses as origins × horizon × m, or without the last axis if they are joint."""
        return {
            **dict.fromkeys(("mse", "msfe", "total", "prial", "series"), partial(self._point_loss, name="mse")),
            **{name: partial(self._point_loss, name=name) for name in ("mae", "mase", "rmsse")},
            **{name: partial(self._path_loss, name=name) for name in ("crps", "rps", "energy", "variogram")},
            "pinball": self._pinball,
            "interval": self._interval_loss,
        }

    def _errors(self, method: str) -> Array:
        require_choice("method", method, self.forecasts)
        return self.forecasts[method] - self.actual

    def _point_loss(self, method: str, name: str) -> Array:
        return POINT_SCORES[name].loss(Errors(self._errors(method), self._scales[:, None, 0], self._scales[:, None, 1]))

    def _point_score(self, name: str) -> pd.DataFrame:
        return self._table(lambda method: known_mean(self._point_loss(method, name), 0), POINT_SCORES[name].finish)

    def _scored(self, name: str) -> dict[str, Array]:
        if not self._path_scores:
            raise OptionError("The backtest made no intervals. Run it with `level=(80, 95)`.")
        return self._path_scores[name]

    def _path_loss(self, method: str, name: str) -> Array:
        return self._scored(name)[method]

    def _place_of(self, level: float) -> int:
        self._scored("inside")
        if level not in self._interval_levels:
            raise OptionError(f"The backtest has intervals at the levels {self._interval_levels}, not at {level!r}.")
        return self._interval_levels.index(level)

    def _pinball(self, method: str, probability: float | None = None) -> Array:
        losses = self._path_loss(method, "pinball")
        if probability is None:
            return losses.mean(axis=1)
        scored = scored_probabilities(self._interval_levels)
        if probability not in scored:
            raise OptionError(f"The backtest has quantiles at {scored}, not at {probability!r}. Add an interval there.")
        return losses[:, scored.index(probability)]

    def _interval_loss(self, method: str, level: float | None = None) -> Array:
        """It is the sum of the two ends' pinball losses, times 2/α."""
        losses = self._path_loss(method, "pinball")
        level = self._interval_levels[-1] if level is None else level
        median = len(self._interval_levels)
        distance = self._place_of(level) + 1
        return (losses[:, median - distance] + losses[:, median + distance]) * 200 / (100 - level)

    def _joint_score(self, name: str) -> pd.DataFrame:
        m = self.hierarchy.n_series
        table = self._table(lambda method: known_mean(self._path_loss(method, name), 0)[:, None].repeat(m, axis=1))
        return table.iloc[-len(self.forecasts) :]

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

    def _by_level(self, row: Callable[[str, Indices], Array], columns: Sequence[str] = ()) -> pd.DataFrame:
        """Make a table by level and span of horizons. `row` gives a method's figure in each span, for some series."""
        levels = scored_levels(self.hierarchy)
        rows = {(level, name): row(name, series) for level, series in levels.items() for name in self.forecasts}
        index = pd.MultiIndex.from_tuples(rows, names=["level", "method"])
        return pd.DataFrame(list(rows.values()), index, list(columns or self._spans))


def of_all_series(table: pd.DataFrame) -> pd.DataFrame:
    """The rows of the last level, which holds every series."""
    levels = table.index.get_level_values("level")
    return table[levels.isin(levels[-1:])].droplevel("level")


def _changes(scores: pd.DataFrame) -> pd.DataFrame:
    """Each row as a change from the base forecasts' at its level, in percent."""
    base = scores.loc[[(level, BASE) for level, _ in scores.index]].to_numpy()
    ratios = scores.div(np.where(base > 0, base, np.nan))
    changes = ratios.drop(index=BASE, level="method") - 1
    return pd.DataFrame(in_percent(changes), changes.index, changes.columns)


def _users_loss(loss: Callable[[Array, Array], Array], actual: Array, forecast: Array) -> Array:
    values = np.asarray(loss(actual.copy(), forecast.copy()), dtype=float)
    if values.shape != actual.shape:
        raise OptionError(
            f"The loss must give a value for each entry of (actual, forecast), whose shape is {actual.shape}, but it "
            f"gave the shape {values.shape}. Do not sum or average within it."
        )
    return np.where(np.isnan(actual + forecast), np.nan, values)


class NamedScore(NamedTuple):
    title: str
    table: Callable[[Scored], pd.DataFrame]
    is_change: bool = False


SCORES = {
    "total": NamedScore("Total squared error", Scored.prial, is_change=True),
    "prial": NamedScore("PRIAL", Scored.prial, is_change=True),
    "series": NamedScore("A typical series' squared error", Scored.series_score, is_change=True),
    "msfe": NamedScore("MSFE", Scored.msfe),
    "rmsse": NamedScore("RMSSE", Scored.rmsse),
    "mase": NamedScore("MASE", Scored.mase),
    "crps": NamedScore("CRPS", Scored.crps),
    "rps": NamedScore("Ranked probability score", Scored.rps),
    "pinball": NamedScore("Pinball loss", Scored.pinball),
    "interval": NamedScore("Interval score", Scored.interval_score),
    "energy": NamedScore("Energy score", Scored.energy_score),
    "variogram": NamedScore("Variogram score", Scored.variogram_score),
}

"""Several methods' losses in one backtest, gathered into the cases that a test compares."""

from collections.abc import Iterable
from dataclasses import dataclass
from math import ceil

import numpy as np
import pandas as pd

from ..arrays import Array, Indices
from ..errors import ShortHistoryError
from .scores import NEGLIGIBLE, known_mean
from .significance import confidence_p_values, diebold_mariano, with_ties

_TEST_COLUMNS = ["difference", "statistic", "p_value"]
_CAUTIOUS = "cosines"  # the variance behind the stars and summaries, as it keeps the test's size


@dataclass(frozen=True, eq=False)
class Losses:
    values: Array  # origins × horizon × series × methods
    methods: list[str]
    series: list[str]
    levels: dict[str, Indices]  # the last holds every series
    stops: Indices  # the number of periods up to each origin
    is_relative: bool  # then a level's loss is the mean logarithm of its series' losses, as in the series score

    def by_series(self) -> pd.DataFrame:
        means = known_mean(self._shared(), (0, 1))
        return pd.DataFrame(with_ties(means), self.series, self.methods).dropna()

    def by_separate_origins(self) -> pd.DataFrame:
        """The loss of all the series, at origins whose horizons do not overlap."""
        losses = self._by_origin(list(self.levels)[-1], None)
        return pd.DataFrame(losses[:: self._overlap(None)], columns=self.methods)

    def tests(self, variance: str) -> pd.DataFrame:
        """Test the first method against the second, at each level."""
        rows = {level: self._test(level, None, variance) for level in self.levels}
        return pd.DataFrame(rows, _TEST_COLUMNS).T.rename_axis("level")

    def tests_by_horizon(self, variance: str) -> pd.DataFrame:
        self._test(list(self.levels)[-1], 1, variance)  # if even this one has too few origins, that is an error
        index = pd.MultiIndex.from_product([list(self.levels), self._horizons], names=["level", "horizon"])
        rows = [self._test_if_enough(level, step, variance) for level in self.levels for step in self._horizons]
        return pd.DataFrame(rows, index, _TEST_COLUMNS)

    def p_values(self) -> "pd.Series[float]":
        return pd.Series({level: self._test_if_enough(level, None, _CAUTIOUS)[-1] for level in self.levels})

    def p_values_by_horizon(self) -> "pd.Series[float]":
        everything = list(self.levels)[-1]
        return pd.Series({step: self._test_if_enough(everything, step, _CAUTIOUS)[-1] for step in self._horizons})

    def confidence_p_values(self, seed: int, levels: Iterable[str] = ()) -> "pd.Series[float]":
        found = {}
        for level in levels or self.levels:
            losses = self._by_origin(level, None)
            p_values = confidence_p_values(losses, self._overlap(None), seed) if len(losses) else np.nan
            found[level] = pd.Series(p_values, self.methods)
        return pd.concat(found, names=["level", "method"])

    @property
    def _horizons(self) -> range:
        return range(1, self.values.shape[1] + 1)

    def _test(self, level: str, step: int | None, variance: str) -> tuple[float, float, float]:
        losses = self._by_origin(level, step)
        if not len(losses):  # as for a level without base forecasts
            return np.nan, np.nan, np.nan
        return diebold_mariano(losses[:, 0] - losses[:, 1], self._overlap(step), variance)

    def _test_if_enough(self, level: str, step: int | None, variance: str) -> tuple[float, float, float]:
        try:
            return self._test(level, step, variance)
        except ShortHistoryError:
            return np.nan, np.nan, np.nan

    def _overlap(self, step: int | None) -> int:
        """How many origins in a row forecast some of the same periods, up to that step or to the last."""
        horizon = step or self.values.shape[1]
        return ceil(horizon / np.diff(self.stops).min()) if len(self.stops) > 1 else 1

    def _shared(self, steps: slice = slice(None)) -> Array:
        """The values at those steps, with NaN for every method where any has none."""
        values = self.values[:, steps]
        return np.where(np.isnan(values).any(axis=-1, keepdims=True), np.nan, values)

    def _by_origin(self, level: str, step: int | None) -> Array:
        """Origins × methods, at one step or over all. Origins that have no actual there are left out."""
        values = self._shared(slice(step - 1, step) if step else slice(None))
        if self.is_relative:
            means = _linearised_logs(with_ties(known_mean(values, 1)))
            losses = known_mean(means[:, self.levels[level]], 1)
        else:
            losses = with_ties(known_mean(values[:, :, self.levels[level]], (1, 2)))
        return losses[~np.isnan(losses).any(axis=1)]


def _linearised_logs(losses: Array) -> Array:
    """Terms for each origin whose mean is the logarithm of the mean loss, and which vary as that does.

    A series that some method forecasts perfectly has no logarithm.
    """
    means = known_mean(losses, 0)
    is_perfect = (means <= NEGLIGIBLE * known_mean(means, 0).min()).any(axis=1, keepdims=True)
    means = np.where(is_perfect, np.nan, means)
    return np.log(means) + losses / means - 1


def standings(losses: pd.DataFrame, against: str) -> pd.DataFrame:
    """Each method's wins, worst case and mean rank, from a row of losses for each case. A failure's loss is NaN."""
    reference = losses[against]
    changes = 100 * (losses.div(reference.where(reference > 0), axis=0) - 1)
    worst_on = {name: own.idxmax() for name, own in changes.items() if own.notna().any() and name != against}
    columns = {
        "wins": losses.lt(reference, axis=0).sum(),
        "worst": changes.max(),
        "worst_on": pd.Series(worst_on, losses.columns, dtype=object),
        "mean_rank": losses.fillna(np.inf).rank(axis=1).mean(),
    }
    return pd.DataFrame(columns, losses.columns).rename_axis("method")

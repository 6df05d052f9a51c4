"""A backtest's result, with the tests and tables that weigh its methods against each other."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..errors import ShortHistoryError, require_choice
from .losses import standings
from .paper_table import PaperTable, legend, marked
from .scored import BASE, SCORES, Loss, Scored, of_all_series
from .scores import scored_levels
from .significance import VARIANCES, RankTest, checked_alpha, friedman


class Backtest(Scored):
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
    tuned : DataFrame
        Every tuned `value` of each fit, by `parameter`. Its `horizon` is the first that the value serves.

    Examples
    --------
    >>> result = backtest(hierarchy, actual, {"MinT": MinT()}, horizon=2, base="seasonal_naive", n_jobs=1)
    >>> list(result.prial())
    ['h1', 'h2', 'h1_2']
    """

    def difference_test(
        self, method: str, other: str = BASE, *, loss: Loss = "mse", by_horizon: bool = False, variance: str = "lags"
    ) -> pd.DataFrame:
        """Diebold and Mariano's test of equal loss, at each level. A negative statistic favours `method`.

        Parameters
        ----------
        method, other : str
        loss : str or callable
            "mse", "mae", the name of any of the `scores`, or a function that gives a loss for each entry of the arrays
            (actual, forecast). An origin's loss is its mean over the level's series, and over the horizons.
        by_horizon : bool
            Test each horizon on its own. One that has too few origins gets NaN.
        variance : {"lags", "cosines"}
            How to allow for origins whose horizons overlap. "lags" is the usual way, with Harvey, Leybourne and
            Newbold's correction. It rejects too often where there are few origins, and "cosines" does not.

        Returns
        -------
        DataFrame
            The mean `difference`, its `statistic` and the two-sided `p_value`.
        """
        require_choice("variance", variance, VARIANCES)
        losses = self._losses(loss, [method, other])
        return losses.tests_by_horizon(variance) if by_horizon else losses.tests(variance)

    def rank_test(self, loss: Loss = "mse", *, over: str = "series", alpha: float = 0.05) -> RankTest:
        """Friedman's and Nemenyi's tests of the methods' ranks in each of the "series", or each of the "origins".

        The tests take those to be independent. Series, which papers use, never quite are, so their p-values are too
        small. Of origins whose horizons overlap, only some are used. `loss` is as in `difference_test`.
        """
        require_choice("over", over, ("series", "origins"))
        losses = self._losses(loss, list(self.forecasts))
        return friedman(losses.by_series() if over == "series" else losses.by_separate_origins(), alpha, over)

    def confidence_set(self, loss: Loss = "mse", *, alpha: float = 0.1, seed: int = 0) -> pd.DataFrame:
        """The model confidence set at each level: each method's `p_value`, and whether it `is_in_set`.

        The set holds the best method with a probability of at least 1 − `alpha`. `loss` is as in `difference_test`.
        """
        p_values = self._losses(loss, list(self.forecasts)).confidence_p_values(seed)
        return pd.DataFrame({"p_value": p_values, "is_in_set": p_values >= checked_alpha(alpha)})

    def summary(self, score: str = "total", against: str = BASE) -> pd.DataFrame:
        """A row for each method, over all series and horizons.

        It has the score's `change` from the base forecasts'; the number of series on which the method `wins` against
        the other; its `worst` change from that one, and the series that this is `worst_on`; its `mean_rank`; the
        `p_value` of its difference from the other; and `mcs_p_value`, from the model confidence set. A test for which
        there are too few origins gives NaN.
        """
        require_choice("method", against, self.forecasts)
        changes = of_all_series(self.changes(score)).iloc[:, -1]
        everything = list(scored_levels(self.hierarchy))[-1]
        losses = self._losses(score, list(self.forecasts))
        table = standings(losses.by_series(), against)
        table.insert(0, "change", changes.reindex(table.index, fill_value=0.0))
        table["p_value"] = self._p_values(score, against, by_horizon=False).loc[everything]
        try:
            table["mcs_p_value"] = losses.confidence_p_values(0, [everything])[everything]
        except ShortHistoryError:
            table["mcs_p_value"] = np.nan
        return table

    def table(
        self, score: str | Sequence[str] = ("total", "series"), *, by: str = "level", against: str = BASE
    ) -> PaperTable:
        """A table for a paper, of each score's `changes` by "level" or by "horizon".

        The lowest is bold, and stars mark a difference from the method `against`, by `difference_test` with cosines.
        """
        require_choice("by", by, ("level", "horizon"))
        panels = {}
        for name in [score] if isinstance(score, str) else score:
            changes = self.changes(name)
            p_values = self._p_values(name, against, by == "horizon")
            if by == "level":
                figures = pd.DataFrame({level: changes.iloc[:, -1][level] for level in p_values.index}).T
            else:
                figures = of_all_series(changes).iloc[:, : len(p_values)].T
                p_values.index = figures.index
            panels[SCORES[name].title] = [marked(figures, p_values).T]
        caption = f"Changes from the base forecasts in percent, over {len(self.origins)} origins. {legend(against)}"
        return PaperTable(panels, caption)

    def _p_values(self, loss: str, against: str, by_horizon: bool) -> pd.DataFrame:
        """The p-value of each method's difference from that one: by level, or by horizon for all the series."""
        columns = {}
        for method in self.forecasts:
            losses = self._losses(loss, [method, against])
            columns[method] = losses.p_values_by_horizon() if by_horizon else losses.p_values()
        return pd.DataFrame(columns).assign(**{against: np.nan})

    def __repr__(self) -> str:
        return f"Backtest({len(self.origins)} origins, horizon {self.actual.shape[1]}, methods {list(self.forecasts)})"

"""A benchmark's backtests, and the tests and tables across them."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from ..errors import ConvergenceWarning, IncoherenceWarning, ShortHistoryError, listing, require_choice
from .losses import standings
from .paper_table import Cell, PaperTable, legend, marked, percent
from .result import Backtest
from .scored import BASE, SCORES, of_all_series
from .scores import NEGLIGIBLE
from .significance import RankTest, checked_alpha, confidence_p_values, friedman, signed_rank_p_value, with_ties

_BOTH = ("total", "series")
_RIVALS = ("mint-shrink", "auto")  # the usual one in papers, and our best
_SIGNIFICANT = 0.05
_LEAST_SETS = 6  # with fewer, no signed-rank test reaches that level
_DOUBTS = {
    IncoherenceWarning.__name__: "gave forecasts that do not add up",
    ConvergenceWarning.__name__: "was not always solved to its tolerance",
}


@dataclass(frozen=True, eq=False, repr=False)
class BenchmarkResult:
    """A benchmark's backtests, with the evidence across them. Print it for the verdict.

    Across data sets, a score is its ratio to the base forecasts', and means are geometric. Each data set is one case
    in the tests: with several base models, it gets their mean. Where a method failed, it ranks last, and the base
    forecasts stand in for it in the means and the other tests.

    Attributes
    ----------
    backtests : dict
        A `Backtest` for each (base model, data set), of the methods that worked there.
    methods : list of str
    failures, warnings : DataFrame
        The first `message` of each method on each data set.
    credits : dict
        Whom to cite for each data set.

    Examples
    --------
    >>> result = benchmark(sets=["cigar"], origins=3, cache=False, n_jobs=1)
    >>> list(result.summary())
    ['change', 'wins', 'worst', 'worst_on', 'mean_rank', 'p_value', 'mcs_p_value', 'failures']
    """

    backtests: dict[tuple[str, str], Backtest]
    methods: list[str]
    failures: pd.DataFrame
    warnings: pd.DataFrame
    credits: dict[str, str]
    _own: list[str]  # the methods that the user gave

    @property
    def bases(self) -> list[str]:
        """The base models' names."""
        return list(dict.fromkeys(base for base, _ in self.backtests))

    @property
    def fits(self) -> pd.DataFrame:
        """Every backtest's `fits`."""
        return self._stacked(lambda result: result.fits.rename(index=str, level="origin"))

    @property
    def tuned(self) -> pd.DataFrame:
        """Every backtest's `tuned` values."""
        table = self._stacked(lambda result: result.tuned.astype({"origin": str}))
        return table.droplevel(-1).reset_index()

    def for_base(self, base: str) -> "BenchmarkResult":
        """The part that used this base model."""
        require_choice("base model", base, self.bases)
        backtests = {key: result for key, result in self.backtests.items() if key[0] == base}
        failures, warnings = (notes[notes.base.isin([base, ""])] for notes in (self.failures, self.warnings))
        return replace(self, backtests=backtests, failures=failures, warnings=warnings)

    def scores(self, score: str = "total") -> pd.DataFrame:
        """`Backtest.scores` by base model, data set, level and method. The last column, "all", is over all horizons."""
        return self._by_horizon(lambda result: result.scores(score))

    def changes(self, score: str = "total") -> pd.DataFrame:
        """The same for `Backtest.changes`: in percent, from the base forecasts' score."""
        return self._by_horizon(lambda result: result.changes(score))

    def by_set(self, score: str = "total") -> pd.DataFrame:
        """Each data set's change over all series and horizons, with a column for each method. A failure is NaN."""
        return 100 * (self._ratios(score).drop(columns=BASE) - 1)

    def coverage(self, level: float) -> pd.DataFrame:
        """The mean over backtests of `Backtest.coverage`: at the first horizon, at the last, and of the sums.

        "lowest" is the last horizon's coverage in the worst backtest.
        """

        def of(result: Backtest) -> pd.DataFrame:
            inside = of_all_series(result.coverage(level))
            sums = of_all_series(result.coverage(level, of_sums=True))
            return pd.DataFrame({"first": inside.h1, "last": inside[f"h{result.actual.shape[1]}"], "sum": sums["sum"]})

        by_method = self._stacked(of).groupby("method", sort=False)
        return by_method.mean().assign(lowest=by_method["last"].min())

    def difference_test(self, method: str, other: str = BASE, **options: Any) -> pd.DataFrame:
        """`Backtest.difference_test` in each backtest that has both methods, and enough origins."""
        for name in (method, other):
            require_choice("method", name, [BASE, *self.methods])
        tests = {}
        for key, result in self.backtests.items():
            if {method, other} <= result.forecasts.keys():
                with suppress(ShortHistoryError):
                    tests[key] = result.difference_test(method, other, **options)
        if not tests:
            raise ShortHistoryError(f"No data set has enough origins to test {method} against {other}.")
        return pd.concat(tests, names=["base", "set"])

    def rank_test(self, score: str = "total", *, alpha: float = 0.05) -> RankTest:
        """Friedman's and Nemenyi's tests of the methods' ranks in each data set; in a lone backtest, in each series."""
        if len(self.backtests) == 1:
            return next(iter(self.backtests.values())).rank_test(score, alpha=alpha)
        return friedman(self._ratios(score).fillna(np.inf), alpha, "data sets")

    def confidence_set(self, score: str = "total", *, alpha: float = 0.1, seed: int = 0) -> pd.DataFrame:
        """The model confidence set over the data sets: each method's `p_value`, and whether it `is_in_set`."""
        logs = self._logs(score)
        if len(logs) < 3:
            raise ShortHistoryError(f"A confidence set needs at least 3 data sets, not {len(logs)}.")
        logs = logs.dropna(axis=1)
        p_values = pd.Series(confidence_p_values(logs.to_numpy(), seed=seed), logs.columns)
        p_values = p_values.reindex([BASE, *self.methods]).rename_axis("method")
        return pd.DataFrame({"p_value": p_values, "is_in_set": p_values >= checked_alpha(alpha)})

    def summary(self, score: str = "total", against: str = BASE) -> pd.DataFrame:
        """A row for each method, as in `Backtest.summary`, but with data sets in place of series.

        The `p_value` is from Wilcoxon's signed-rank test. `failures` counts the data sets on which the method failed.
        """
        require_choice("method", against, [BASE, *self.methods])
        ratios = self._ratios(score)
        logs = self._logs(score)
        table = standings(ratios, against)
        table.insert(0, "change", 100 * logs.mean().map(np.expm1))
        gaps = logs.drop(columns=against).sub(logs[against], axis=0).dropna(axis=1)
        table["p_value"] = pd.Series(list(map(signed_rank_p_value, gaps.to_numpy().T)), gaps.columns, float)
        table["mcs_p_value"] = self.confidence_set(score).p_value if len(logs) >= 3 else np.nan
        table["failures"] = ratios.isna().sum()
        return table

    def table(self, score: str | Sequence[str] = _BOTH, *, against: str = BASE) -> PaperTable:
        """A table for a paper, of each score's change by data set, with the `summary` below.

        The lowest is bold, and stars mark a difference from the method `against`.
        """
        names = [score] if isinstance(score, str) else score
        panels = [[self._cells(name, against), self._below(name, against)] for name in names]
        other = "the base forecasts" if against == BASE else against
        caption = (
            f"Changes from the base forecasts ({', '.join(self.bases)}) in percent. {legend(against)} The tests are "
            f"Diebold and Mariano's in each data set, and Wilcoxon's across them. Wins and the worst case are against "
            f"{other}. MCS is the model confidence set."
        )
        if self.failures.method.isin(self.methods).any():
            caption += " Where a method failed, it ranks last, and the base forecasts stand in for it in the mean."
        return PaperTable({SCORES[name].title: panel for name, panel in zip(names, panels, strict=True)}, caption)

    def verdict(self, score: str | Sequence[str] = _BOTH) -> list[str]:
        """A sentence on each score, for each of your methods against shrinkage MinT and Auto; or else for those two."""
        rivals = [name for name in _RIVALS if name in self.methods] or [BASE]
        pairs = [(method, rival) for method in self._own if method not in rivals for rival in rivals]
        pairs = pairs or list(combinations(reversed(rivals), 2))
        names = [score] if isinstance(score, str) else score
        ratios = {name: self._ratios(name) for name in names}
        sentences = [self._sentence(*pair, name, ratios[name]) for pair in pairs for name in names]
        doubted = self.warnings[self.warnings.method.isin(self._own) & self.warnings.kind.isin(list(_DOUBTS))]
        for (method, kind), rows in doubted.groupby(["method", "kind"], sort=False):
            sentences.append(f"But {method} {_DOUBTS[str(kind)]}, on {listing(rows.set.unique())}.")
        return sentences

    def _sentence(self, method: str, rival: str, score: str, ratios: pd.DataFrame) -> str:
        """It compares the two on the data sets where both worked."""
        subject = f"{method} against {rival}, {score} score"
        gaps = np.log(ratios[method] / ratios[rival]).dropna()
        if gaps.empty:
            return f"{subject}: no data set has results for both."
        change = 100 * np.expm1(gaps.mean())
        left_out = f", without the {len(ratios) - len(gaps)} where one failed" if len(gaps) < len(ratios) else ""
        figures = f"{change:+z.1f}%, and lower on {(gaps < 0).sum()} of {len(gaps)} data sets{left_out}"
        if len(gaps) < _LEAST_SETS:
            return f"{subject}: {figures}. That is too few for a test across them."
        p_value = signed_rank_p_value(gaps.to_numpy())
        direction = np.sum(np.sign(gaps) * gaps.abs().rank())  # the test's own, which one wild data set cannot turn
        outcome = "No clear difference" if p_value >= _SIGNIFICANT else "Better" if direction < 0 else "Worse"
        return f"{subject}: {figures}. {outcome} (p = {p_value:.2g})."

    def _cells(self, score: str, against: str) -> pd.DataFrame:
        """A row for each backtest."""
        require_choice("method", against, [BASE, *self.methods])
        changes = self._overall(score)
        p_values = {
            key: result.summary(score, against).p_value
            for key, result in self.backtests.items()
            if against in result.forecasts
        }
        cells = marked(changes, pd.DataFrame(p_values).T if p_values else None, partial(percent, absent="failed"))
        return cells.set_axis([name if len(self.bases) == 1 else f"{name}, {base}" for base, name in self.backtests])

    def _below(self, score: str, against: str) -> pd.DataFrame:
        summary = self.summary(score, against).drop(index=BASE)
        is_compared = summary.index != against

        def row(values: "pd.Series[Any]", label: str) -> pd.DataFrame:
            return values.to_frame(label).T

        count = len(self._ratios(score))
        rows = [
            marked(row(summary.change, "Geometric mean"), row(summary.p_value, "Geometric mean")),
            marked(row(-summary.wins.where(is_compared), f"Wins of {count}"), text=_as_count),
            marked(row(summary.worst.where(is_compared), "Worst case")),
            marked(row(summary.mean_rank, "Mean rank"), text="{:.2f}".format),
            row(summary.mcs_p_value.map(lambda p: Cell("n/a" if np.isnan(p) else f"{p:.2f}")), "MCS p-value"),
        ]
        return pd.concat(rows)

    def _stacked(self, table: Callable[[Backtest], pd.DataFrame]) -> pd.DataFrame:
        return pd.concat({key: table(result) for key, result in self.backtests.items()}, names=["base", "set"])

    def _by_horizon(self, table: Callable[[Backtest], pd.DataFrame]) -> pd.DataFrame:
        def with_all(result: Backtest) -> pd.DataFrame:
            own = table(result)
            return own.iloc[:, : result.actual.shape[1]].assign(all=own.iloc[:, -1])

        stacked = self._stacked(with_all)
        return stacked[[*stacked.columns.drop("all"), "all"]]

    def _overall(self, score: str) -> pd.DataFrame:
        """Backtests × methods: the change over all series and horizons."""
        rows = [of_all_series(result.changes(score)).iloc[:, -1] for result in self.backtests.values()]
        return pd.DataFrame(rows, pd.MultiIndex.from_tuples(self.backtests, names=["base", "set"]), self.methods, float)

    def _ratios(self, score: str) -> pd.DataFrame:
        """Data sets × methods, the base forecasts first. A failure with any base model gives NaN."""
        logs = (1 + self._overall(score) / 100).clip(lower=NEGLIGIBLE).map(np.log)
        ratios = logs.groupby("set", sort=False).mean().map(np.exp)
        ratios = ratios.mask(logs.isna().groupby("set", sort=False).any())
        ratios.insert(0, BASE, 1.0)
        return pd.DataFrame(with_ties(ratios.to_numpy()), ratios.index, ratios.columns)

    def _logs(self, score: str) -> pd.DataFrame:
        """Their logarithms, with the base forecasts' in place of a failure. A method that never worked has none."""
        logs = self._ratios(score).map(np.log)
        return logs.fillna(dict.fromkeys(logs.columns[logs.notna().any()], 0.0))

    def __repr__(self) -> str:
        tables = [
            f"{SCORES[name].title}: change from the base forecasts in percent, on {len(self._ratios(name))} data sets\n"
            + self.summary(name).sort_values("change").round(2).to_string(na_rep="")
            for name in _BOTH
        ]
        return "\n\n".join([*tables, "\n".join(self.verdict())]).rstrip()


def _as_count(negated: float) -> str:
    """Wins are negated, so that the most are the lowest."""
    return "n/a" if np.isnan(negated) else f"{-negated:z.0f}"

"""Score each base model and their mixtures against the same forecasts, AutoETS's, on the suite."""

import warnings

import numpy as np
import pandas as pd
from scipy.stats import wilcoxon

from recon_opt import Auto, Backtest, MinT, ReconWarning, benchmark

BASES = ["ets", "theta", "ces", "theta+ces", "ets+theta+ces"]
METHODS = {"auto": Auto(), "mint-shrink": MinT(), "mint-shrink-model": MinT("shrink_model")}


def squares(result: Backtest, method: str) -> np.ndarray:
    return np.nanmean((result.forecasts[method] - result.actual) ** 2, axis=(0, 1))


def ratios(own: np.ndarray, reference: np.ndarray) -> list[float]:
    """The total score and the series score."""
    kept = reference > 1e-12 * reference.mean()
    return [own.sum() / reference.sum(), np.exp(np.mean(np.log(own[kept] / reference[kept])))]


def changes(base: str, method: str, against: str) -> np.ndarray:
    """The logarithms of each data set's two scores, against that method on AutoETS."""
    pairs = ((backtests[base, name], backtests["ets", name]) for name in names)
    return np.log([ratios(squares(own, method), squares(ets, against)) for own, ets in pairs])


if __name__ == "__main__":
    warnings.simplefilter("ignore", ReconWarning)
    backtests = benchmark(METHODS, sets="suite", base=BASES, origins=3, standard=False).backtests
    names = [name for base, name in backtests if base == "ets"]
    rows = {}
    for base in BASES:
        for method in ["base", *METHODS] if "+" in base else ["base", "auto", "mint-shrink"]:
            total, series = 100 * np.expm1(changes(base, method, "base").mean(axis=0))
            from_auto = changes(base, method, "auto")
            p_values = [wilcoxon(each).pvalue if each.any() else np.nan for each in from_auto.T]
            worst = f"{100 * np.expm1(from_auto.max()):+.0f} {names[np.argmax(from_auto.max(axis=1))]}"
            rows[base, method] = total, series, *np.sum(from_auto < 0, axis=0), *p_values, worst
    print(f"{len(names)} data sets. Percent changes from AutoETS's forecasts; the rest is against Auto on those.")
    columns = ["total", "series", "wins: total", "series", "p: total", "series", "worst"]
    print(pd.DataFrame(rows.values(), rows, columns).round(3).to_string())

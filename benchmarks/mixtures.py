"""Score each base model and their mixtures against the same forecasts, AutoETS's, on the suite."""

import numpy as np
import pandas as pd

from recon_opt import Auto, Backtest, MinT, benchmark, datasets

BASES = ["ets", "theta", "ces", "theta+ces", "ets+theta+ces"]
METHODS = {"auto": Auto(), "mint-shrink": MinT(), "mint-shrink-model": MinT("shrink_model")}


def squares(result: Backtest, method: str) -> np.ndarray:
    return np.nanmean((result.forecasts[method] - result.actual) ** 2, axis=(0, 1))


def ratios(own: np.ndarray, reference: np.ndarray) -> list[float]:
    """The total score and the series score."""
    kept = reference > 1e-12 * reference.mean()
    return [own.sum() / reference.sum(), np.exp(np.mean(np.log(own[kept] / reference[kept])))]


if __name__ == "__main__":
    backtests = benchmark(METHODS, sets="suite", base=BASES, origins=3, standard=False).backtests
    names = [name for name in datasets.names() if ("ets", name) in backtests]
    rows = {}
    for base in BASES:
        for method in ["base", *METHODS] if "+" in base else ["base", "auto"]:
            found = [
                ratios(squares(backtests[base, name], method), squares(backtests["ets", name], "base"))
                for name in names
            ]
            total, series = 100 * np.expm1(np.log(found).mean(axis=0))
            worst = np.argmax(np.max(found, axis=1))
            rows[base, method] = total, series, 100 * (np.max(found) - 1), names[worst]
    print(f"{len(names)} data sets. Changes from AutoETS's base forecasts, in percent:")
    print(pd.DataFrame(rows.values(), rows, ["total", "series", "worst", "on"]).round(1).to_string())

"""Auto beside MinT on some of the suite's data sets, with base models that played no part in shaping it."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from common import print_header, print_row
from joblib import Parallel, delayed
from mlforecast import MLForecast
from mlforecast.target_transforms import Differences, LocalStandardScaler
from sklearn.ensemble import HistGradientBoostingRegressor
from suite_data import DataSet, Origin, mean_change, ratios, suite_files, suite_parser

from recon_opt import Auto, MinT, forecast_base

SETS = ["aus_accommodation", "aus_arrivals", "bank_calls", "departures", "italy_gdp", "seatbelts", "visnights"]
MODELS = {"MinT": MinT(), "Auto": Auto()}


def ours(model: str, data: DataSet, origin: Origin) -> dict[str, tuple]:
    """By name: fitted values, forecasts, and fitted values by horizon."""
    made = forecast_base(data.hierarchy, origin.actual, len(origin.base), model, season=data.season, n_jobs=1)
    return {model: (made.fitted, made.forecasts.to_numpy(), made.multi_step)}


def trees(data: DataSet, origin: Origin) -> dict[str, tuple]:
    """One model for all the series, on the lags of their seasonal differences."""
    T, m = origin.actual.shape
    horizon = len(origin.base)
    long = pd.DataFrame({"unique_id": np.repeat(np.arange(m), T), "ds": np.tile(np.arange(T), m)})
    long["y"] = origin.actual.T.ravel()
    model = MLForecast(
        {"trees": HistGradientBoostingRegressor(min_samples_leaf=5, early_stopping=False)},
        freq=1,
        lags=range(1, data.season + 1),
        target_transforms=[Differences([data.season]), LocalStandardScaler()],
    )

    def wide(rows: pd.DataFrame) -> np.ndarray:
        return rows.pivot(index="ds", columns="unique_id", values="trees").reindex(range(T)).to_numpy()

    past = model.cross_validation(long, n_windows=T // 3, h=horizon, step_size=1, refit=4)
    by_horizon = {lead: wide(rows) for lead, rows in past.groupby(past.ds - past.cutoff)}
    forecasts = model.fit(long, fitted=True).predict(horizon).trees.to_numpy().reshape(m, horizon).T
    in_sample = wide(model.forecast_fitted_values())
    return {"trees, in sample": (in_sample, forecasts, None), "trees, with cutoffs": (by_horizon, forecasts, None)}


def measure(file: Path, origins: int) -> dict[tuple[str, str], list[float]]:
    """By base model and method: the two ratios, and the 95% intervals' coverage at the first and last horizon."""
    warnings.simplefilter("ignore")
    data = DataSet(file)
    rows: dict[tuple[str, str], list] = {}
    for origin in data.origins(origins):
        bases = ours("arima", data, origin) | ours("seasonal_naive", data, origin) | trees(data, origin)
        for base_name, (fitted, base, multi_step) in bases.items():
            for name, model in MODELS.items():
                found = model.fit(data.hierarchy, origin.actual, fitted, multi_step=multi_step).intervals(base, 95)
                inside = (found.lower[95] <= origin.future) & (origin.future <= found.upper[95])
                squares = (np.array([found.forecast, base]) - origin.future) ** 2
                rows.setdefault((base_name, name), []).append([*squares, inside])
    means = {key: np.mean(each, axis=0) for key, each in rows.items()}
    return {key: [*ratios(*each[:2].mean(axis=1)), *each[2, [0, -1]].mean(axis=1)] for key, each in means.items()}


def main() -> None:
    parser = suite_parser(__doc__)
    parser.add_argument("--origins", type=int, default=8, help="of each data set")
    options = parser.parse_args()
    files = suite_files(options.data, options.sets or SETS)
    results = Parallel(options.jobs)(delayed(measure)(file, options.origins) for file in files)
    print_header("Base model", "Method", "Total", "Series", "Worst series score", "95% coverage: first / last")
    for key in results[0]:
        rows = np.array([each[key] for each in results])
        changes = [*mean_change(rows[:, :2]), 100 * (rows[:, 1].max() - 1)]
        coverage = " / ".join(f"{100 * each:.0f}" for each in rows[:, 2:].mean(axis=0))
        print_row([*key, *(f"{each:+.1f}" for each in changes), coverage])


if __name__ == "__main__":
    main()

"""AutoETS on about two cycles of history, with and without the season taken out first."""

import numpy as np
from common import print_header, print_row
from statsforecast.models import AutoETS

from recon_opt import Hierarchy, datasets, forecast_base

LENGTHS = {12: (20, 24), 52: (80, 104)}  # by season
SERIES = 14  # of each data set
ONE_SERIES = Hierarchy.from_summing_matrix([[1]])


def error_ratio(y: np.ndarray, length: int, season: int) -> float:
    """Ours over plain AutoETS's, in root mean squared error on the series' last periods."""
    horizon = min(season // 2, 13)
    past, future = np.split(y[-length - horizon :], [length])
    if np.ptp(past) == 0:
        return 1.0
    plain = AutoETS(season_length=season).forecast(past.copy(), horizon)["mean"]
    ours = forecast_base(ONE_SERIES, past[:, None], horizon, season=season, n_jobs=1).forecasts.to_numpy()[:, 0]
    return float(np.linalg.norm(ours - future) / np.linalg.norm(plain - future))


def main() -> None:
    ratios = {}
    for data in map(datasets.load, datasets.names("suite")):
        chosen = data.actual.to_numpy().T[np.linspace(0, data.hierarchy.n_series - 1, SERIES).astype(int)]
        found = [error_ratio(y, T, data.season) for T in LENGTHS.get(data.season, ()) for y in chosen]
        if found:
            ratios[data.name] = np.exp(np.mean(np.log(found)))
    print_header("Data set", "RMSE, as a share of plain AutoETS's")
    for name, ratio in [
        *sorted(ratios.items(), key=lambda pair: pair[1]),
        ("Median", np.median(list(ratios.values()))),
    ]:
        print_row([name, f"{ratio:.2f}"])


if __name__ == "__main__":
    main()

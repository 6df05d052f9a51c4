"""Why statsforecast's ARIMA forecasts of tourism are not R's: its likelihood overwrites its own starting state.

A seeded sample of the upper series is fitted as statsforecast is shipped, and again with that state copied first.
"""

import warnings
from unittest.mock import patch

import numpy as np
from common import Tourism, data_parser, print_header, print_row
from statsforecast import arima
from statsforecast.models import AutoARIMA

UPPER_SERIES = 35
SAME = 0.01  # the distance between two forecasts, in residual standard deviations
SHIPPED = arima.arima_like


def on_a_copy(y, phi, theta, delta, a, P, Pn, up, use_resid):
    """The last call, for the residuals, must leave the final state behind."""
    state = (a, P, Pn) if use_resid else (a.copy(), P.copy(), Pn.copy())
    return SHIPPED(y, phi, theta, delta, *state, up, use_resid)


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("--fits", type=int, default=40)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    actual = Tourism.load(options.data).actual
    from_r = dict(np.load(options.data.with_name("arima_base.npz")))
    random = np.random.default_rng(0)
    sample = [(random.integers(len(from_r["starts"])), random.integers(UPPER_SERIES)) for _ in range(options.fits)]
    print_header("Likelihood", "Forecasts equal to R's", "Median distance")
    for name, likelihood in (("As shipped", SHIPPED), ("With its state copied", on_a_copy)):
        distances = []
        for origin, series in sample:
            y = actual[from_r["starts"][origin] :, series][:120]
            with patch.object(arima, "arima_like", likelihood):
                forecasts = AutoARIMA(season_length=12).forecast(y, 12)["mean"]
            variance = np.mean((y - from_r["fitted"][origin, :, series]) ** 2)
            distances.append(np.sqrt(np.mean((forecasts - from_r["forecasts"][origin, :, series]) ** 2) / variance))
        print_row([name, f"{np.sum(np.less(distances, SAME))} of {len(sample)}", f"{np.median(distances):.3f}"])


if __name__ == "__main__":
    main()

"""Auto beside MinT and ridge IComb on simulated hierarchies of 40 series: PRIAL over all series and 12 horizons."""

import argparse
import warnings

import numpy as np
import pandas as pd
from common import print_header, print_row
from joblib import Parallel, delayed

from recon_opt import Auto, Hierarchy, IComb, MinT, forecast_base

KEYS = pd.MultiIndex.from_product([["A", "B", "C"], ["x", "y", "z"], ["1", "2", "3"]], names=["a", "b", "c"])
HIERARCHY = Hierarchy.from_keys(KEYS.to_frame(), "a/b/c")
HORIZON = 12
KINDS = ("trends", "random walks", "intermittent", "ideal", "ideal plus noise")
CASES = [(kind, T) for kind in KINDS for T in (24, 60, 120)]


def simulate(kind: str, T: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Actuals, and base forecasts: from AutoETS, or for "ideal" the true conditional means."""
    random, n, t = np.random.default_rng(seed), HIERARCHY.n_bottom, np.arange(T + HORIZON)[:, None]
    size, noise = random.lognormal(4, 0.6, n), 0.08 * random.normal(size=(len(t), n))
    season = random.uniform(0, 0.2, n) * np.cos(2 * np.pi * (t + random.normal(0, 1, n)) / 12)
    common, trend = 0.04 * random.normal(size=t.shape), random.normal(0.01, 0.008, n) * t
    walk = np.cumsum(0.03 * random.normal(size=noise.shape), axis=0)
    if kind.startswith("ideal"):
        mean, errors = HIERARCHY.aggregate(size * (1 + trend + season)), HIERARCHY.aggregate(size * (noise + common))
        spread = errors.std(axis=0) * random.uniform(0.2, 1, HIERARCHY.n_series) * (kind != "ideal")
        return mean + errors, mean + spread * random.normal(size=mean.shape)
    bottom = {
        "trends": size * (2 + trend + season + 0.5 * walk + common + noise),
        "random walks": size * (3 + walk + np.cumsum(common / 2, axis=0) + 0.3 * noise),
        "intermittent": (random.random(noise.shape) < random.uniform(0.05, 0.5, n))
        * (1.0 + random.poisson(size / 20, noise.shape)),
    }[kind]
    actual = HIERARCHY.aggregate(bottom)
    base = forecast_base(HIERARCHY, actual[:T], HORIZON, season=12 if kind == "trends" else 1, n_jobs=1)
    return actual, np.vstack([base.fitted, base.forecasts])


def squared_errors(kind: str, T: int, seed: int) -> list[float]:
    warnings.simplefilter("ignore")
    actual, base = simulate(kind, T, seed)
    models = MinT(), IComb(intercept=False, n_jobs=1), Auto(n_jobs=1)
    forecasts = [base[T:], *(model.fit(HIERARCHY, actual[:T], base[:T]).reconcile(base[T:]) for model in models)]
    return [float(np.mean((each - actual[T:]) ** 2)) for each in forecasts]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=30)
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    print_header("Data", "T", "MinT", "Ridge", "Auto", "Auto less the better of base and MinT")
    for kind, T in CASES:
        runs = (delayed(squared_errors)(kind, T, seed) for seed in range(arguments.replications))
        base, *others = np.mean(Parallel(arguments.jobs)(runs), axis=0)
        mint, ridge, auto = 100 * (np.array(others) / base - 1)
        print_row([kind, T, *(f"{value:.2f}" for value in (mint, ridge, auto, auto - min(mint, 0)))])


if __name__ == "__main__":
    main()

"""One method through each hook, backtested beside the built-in ones on simulated data.

They also work on the command line: --method examples/own_methods.py:tuned_components
"""

from dataclasses import dataclass

import numpy as np

from recon_opt import Combination, Formula, IComb, MinT, Reconciler, backtest
from recon_opt.simulation import simulate


def median_squares(residuals):
    """Variances that outliers hardly move."""
    return np.median(residuals**2, axis=0)


def components(X, Y, count, shrinkage):
    """Regress on the forecasts' leading principal components. B's rows combine Y's, so the forecasts add up."""
    U, s, Vt = np.linalg.svd(X, full_matrices=False)
    B = Vt[:count].T / s[:count] @ U[:, :count].T @ Y
    return (1 - shrinkage) * B


tuned_components = Formula(components, tune={"count": [2, 8, 32], "shrinkage": [0.0, 0.1]}, folds=12)


@dataclass
class Debiased(Reconciler):
    """MinT, plus its mean error over the last few periods."""

    periods: int = 24

    def learn(self, history):
        B = MinT().map_for(history).coef
        rows = history.rows()
        errors = rows.Y - rows.X @ B
        return B, errors[-self.periods :].mean(axis=0)


if __name__ == "__main__":
    data = simulate()
    methods = {
        "MinT": MinT(),
        "robust MinT": MinT(covariance=median_squares),
        "components": tuned_components,
        "debiased": Debiased(),
        "mean": Combination([Debiased(), IComb()]),
    }
    periods = len(data.actual)
    base = {stop: (data.forecasts[:stop], data.forecasts[stop : stop + 1]) for stop in range(periods - 12, periods)}
    result = backtest(data.hierarchy, data.actual, methods, horizon=1, base=base, expanding=True, n_jobs=1)
    print("Change in the squared error from the base forecasts, in percent")
    print(result.prial().iloc[-len(methods) :, 0].round(1).to_string())

"""The paper's simulation, beside its exact population values.

A hidden factor f_t = 0.6 f_(t-1) + noise drives two series, each 1 + 0.8 f_t + noise, and their total. In scenario 1
each is forecast from its own past, by its true ARMA(1, 1). In scenario 2, the last forecaster knows f_t.
"""

import numpy as np
import pandas as pd
from scipy.linalg import solve_discrete_lyapunov

from recon_opt import Hierarchy, IComb, MinT

S = np.array([[1.0, 1], [1, 0], [0, 1]])
MEANS, MEMORY = S.sum(axis=1), 0.6
METHODS = ["base", "OLS", "MinT", "IComb"]
PUBLISHED = {1: [8.600, 8.583, 8.569, 8.484], 2: [7.776, 7.508, 4.343, 3.952]}


def state_space(scenario: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The state is (f, two noises, three own-past forecasts). Returns its transition, and the maps to y and ŷ."""
    to_actual = np.c_[0.8 * MEANS, S, np.zeros((3, 3))]
    # y_t − 0.6 y_(t-1) is MA(1). Its first autocorrelation, −θ/(1 + θ²), gives θ.
    ratio = MEMORY * MEANS / ((0.8 * MEANS) ** 2 + MEANS * (1 + MEMORY**2))
    theta = (1 - np.sqrt(1 - 4 * ratio**2)) / (2 * ratio)
    transition, to_forecast = np.zeros((6, 6)), np.eye(6)[3:]
    transition[0, 0] = MEMORY
    transition[3:] = (MEMORY - theta)[:, None] * to_actual + theta[:, None] * to_forecast
    if scenario == 2:
        to_forecast[2] = 0.8 * np.eye(6)[0]
    return transition, to_actual, to_forecast


def population(scenario: int) -> list[float]:
    """Each method's sum of MSFE, with the true covariances."""
    transition, Y, X = state_space(scenario)
    state = solve_discrete_lyapunov(transition, np.diag([1.0, 1, 1, 0, 0, 0]))
    weighted = np.linalg.solve((Y - X) @ state @ (Y - X).T, S).T
    regression = np.linalg.solve(X @ state @ X.T, X @ state @ Y.T).T
    maps = np.eye(3), S @ np.linalg.pinv(S), S @ np.linalg.solve(weighted @ S, weighted), regression
    return [float(np.trace((Y - P @ X) @ state @ (Y - P @ X).T)) for P in maps]


def simulated(scenario: int, periods: int = 10_000, seed: int = 0) -> pd.DataFrame:
    """Each period's sum of squared errors. The reconcilers are fitted on as many earlier periods."""
    transition, to_actual, to_forecast = state_space(scenario)
    states = np.c_[np.random.default_rng(seed).normal(size=(2 * periods + 100, 3)), np.zeros((2 * periods + 100, 3))]
    for t in range(1, len(states)):
        states[t] += transition @ states[t - 1]
    (past, actual), (fitted, base) = (np.split(MEANS + states[100:] @ to.T, 2) for to in (to_actual, to_forecast))
    hierarchy, models = Hierarchy.from_summing_matrix(S), (MinT("ols"), MinT("sample"), IComb(None, intercept=True))
    forecasts = [base, *(model.fit(hierarchy, past, fitted).reconcile(base) for model in models)]
    return pd.DataFrame(
        {name: np.sum((each - actual) ** 2, axis=1) for name, each in zip(METHODS, forecasts, strict=True)}
    )


if __name__ == "__main__":
    for scenario, published in PUBLISHED.items():
        errors = simulated(scenario)
        table = {
            "published": published,
            "population": population(scenario),
            "simulated": errors.mean(),
            "standard error": errors.sem(),
        }
        print(f"Scenario {scenario}: sum of MSFE\n{pd.DataFrame(table).round(3)}\n")

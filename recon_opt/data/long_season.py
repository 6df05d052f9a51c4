"""Estimate a season that is too long, or was seen too few times, for a base model to fit by itself."""

from typing import NamedTuple

import numpy as np

from ..solvers.numerics.maps import Array

LEAST_SPARE = 6  # periods beyond one cycle, which show the noise
_RECENT_CYCLES = 6  # seasons change, so older ones are not used
_ROUNDS = 8
_NOISE_MULTIPLE = 2.0  # of its own variance, that a harmonic's square must exceed to be kept at all


class Season(NamedTuple):
    pattern: Array  # over one cycle, from the first period
    inflation: float  # errors in sample, times this, are the size of those ahead

    def at(self, start: int, count: int) -> Array:
        return self.pattern[(start + np.arange(count)) % len(self.pattern)]


def estimate_season(y: Array, season: int) -> Season:
    """By regression on a trend and all the cycle's harmonics.

    Each is shrunk by how little it stands out from the noise. So a smooth season keeps a few harmonics, and one with
    spikes keeps most.
    """
    periods = np.arange(len(y))[-_RECENT_CYCLES * season :]
    y = y[periods]
    knots = np.linspace(periods[0], periods[-1], max(len(y) // season, 1) + 1)
    trend = np.column_stack([np.interp(periods, knots, unit) for unit in np.eye(len(knots))])
    frequencies = np.arange(2, season + 1) // 2
    phases = np.pi / 2 * (np.arange(season - 1) % 2)
    harmonics = np.cos(2 * np.pi * np.outer(np.arange(season), frequencies) / season - phases)
    X = harmonics[periods % season]
    X = X - trend @ np.linalg.lstsq(trend, X)[0]
    y = y - trend @ np.linalg.lstsq(trend, y)[0]

    gram = X.T @ X
    moments = X.T @ y
    coefficients = np.linalg.lstsq(gram, moments)[0]
    noise = np.sum((y - X @ coefficients) ** 2) / (len(y) - X.shape[1] - len(knots))
    noise = max(noise, 1e-12 * np.mean(y**2), np.finfo(float).tiny)
    variances = noise / np.diag(gram)
    penalties = np.zeros(len(gram))
    for _ in range(_ROUNDS):
        unshrunk = coefficients * (1 + penalties / np.diag(gram))
        power = (np.bincount(frequencies, unshrunk**2)[1:] / np.bincount(frequencies)[1:])[frequencies - 1]
        penalties = noise / np.maximum(power - _NOISE_MULTIPLE * variances, 1e-6 * variances)
        coefficients = np.linalg.solve(gram + np.diag(penalties), moments)
    # A harmonic that is kept costs a whole degree of freedom, however it is shrunk, since the data chose it.
    leverage = np.sum(power > _NOISE_MULTIPLE * variances) / len(y)
    return Season(harmonics @ coefficients, float(np.sqrt((1 + leverage) / (1 - leverage))))

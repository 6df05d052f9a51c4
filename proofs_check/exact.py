"""The closed-form claims in rational arithmetic, where a true claim leaves no residual at all.

Each takes a case and returns the largest residual, or None if the case is singular and the claim says nothing of it.
"""

from collections.abc import Callable
from fractions import Fraction
from functools import wraps

import numpy as np
from numpy.typing import ArrayLike

from .case import Case

Matrix = np.ndarray  # of Fractions


def rational(values: ArrayLike) -> Matrix:
    return np.vectorize(Fraction, otypes=[object])(np.asarray(values, dtype=float))


def solve(A: Matrix, B: Matrix) -> Matrix:
    """A⁻¹B by elimination. Raises ZeroDivisionError if A is singular."""
    rows = np.hstack([A, B])
    for i in range(len(A)):
        pivot = i + int(np.argmax(rows[i:, i] != 0))
        rows[[i, pivot]] = rows[[pivot, i]]
        row = rows[i] / rows[i, i]
        rows = rows - np.outer(rows[:, i], row)
        rows[i] = row
    return rows[:, len(A) :]


def regress(X: Matrix, Y: Matrix) -> Matrix:
    return solve(X.T @ X, X.T @ Y)


class Exact:
    """A case's matrices, in exact rational arithmetic."""

    def __init__(self, case: Case) -> None:
        hierarchy = case.hierarchy
        self.random = case.random()
        self.S = rational(hierarchy.S.toarray())
        self.S_perp = rational(hierarchy.S_perp.toarray())
        self.bottom = hierarchy.bottom
        self.X = rational(case.X)
        self.Y = rational(case.Y[:, self.bottom]) @ self.S.T

    def positive(self, *shape: int) -> Matrix:
        """Fractions that span 16 orders of magnitude."""
        powers = np.vectorize(lambda power: Fraction(10) ** int(power), otypes=[object])
        return rational(self.random.integers(1, 10, shape)) * powers(self.random.integers(-8, 9, shape))

    def ridge(self, X: Matrix, Y: Matrix) -> Matrix:
        return solve(X.T @ X + np.diag(self.positive(X.shape[1])), X.T @ Y)


def _claim(difference: Callable[[Exact], Matrix]) -> Callable[[Case], float | None]:
    @wraps(difference)
    def residual(case: Case) -> float | None:
        try:
            return float(np.abs(difference(Exact(case))).max(initial=0))
        except ZeroDivisionError:
            return None

    return residual


@_claim
def conditional_expectation(c: Exact) -> Matrix:
    """The periods are the outcomes, with any probabilities; the information is the first regressor's sign."""
    probabilities = c.positive(len(c.Y))
    signs = c.X[:, 0] > 0
    cells = [signs == sign for sign in set(signs)]
    return np.array([probabilities[cell] @ c.Y[cell] / probabilities[cell].sum() for cell in cells]) @ c.S_perp


@_claim
def least_squares(c: Exact) -> Matrix:
    return regress(c.X, c.Y) @ c.S_perp


@_claim
def ridge(c: Exact) -> Matrix:
    return c.ridge(c.X, c.Y) @ c.S_perp


@_claim
def scaled_ridge(c: Exact) -> Matrix:
    """Standard deviations are irrational, so this takes any positive scales."""
    x_scale = c.positive(c.X.shape[1])
    y_scale = c.positive(c.Y.shape[1])
    return (c.ridge(c.X / x_scale, c.Y / y_scale) / x_scale[:, None] * y_scale) @ c.S_perp


@_claim
def weighted_ridge(c: Exact) -> Matrix:
    root = c.positive(len(c.X), 1)
    return c.ridge(root * c.X, root * c.Y) @ c.S_perp


@_claim
def sufficiency(c: Exact) -> Matrix:
    """Any G with GS = I is J + KS⊥', and leaves every coherent mean as it is."""
    G = rational(np.eye(len(c.S))[c.bottom]) + c.positive(len(c.bottom), c.S_perp.shape[1]) @ c.S_perp.T
    return c.S @ G @ c.Y.T - c.Y.T


@_claim
def no_necessity(c: Exact) -> Matrix:
    """With bottom means Aβ for fewer factors than series, G = A(SA)⁺ is unbiased, yet SGS ≠ S."""
    n = len(c.bottom)
    if n < 2:
        raise ZeroDivisionError
    A = c.positive(n, int(c.random.integers(1, n)))
    P = c.S @ A @ regress(c.S @ A, rational(np.eye(len(c.S))))
    return np.append(P @ c.S @ A - c.S @ A, int((P @ c.S == c.S).all()))


@_claim
def mint_as_regression(c: Exact) -> Matrix:
    E = c.Y - c.X
    identity = rational(np.eye(len(c.S)))
    weighted = solve(E.T @ E, c.S).T
    Psi = regress(c.X @ c.S_perp, E[:, c.bottom])
    return solve(weighted @ c.S, weighted) - (identity[c.bottom] + Psi.T @ c.S_perp.T)


@_claim
def phi_form(c: Exact) -> Matrix:
    Phi = regress(c.X, (c.Y - c.X)[:, c.bottom])
    return regress(c.X, c.Y)[:, c.bottom] - (rational(np.eye(len(c.S))[:, c.bottom]) + Phi)


@_claim
def two_thirds(c: Exact) -> Matrix:
    S = rational([[1, 1], [1, 0], [0, 1]])
    base = c.positive(3, 1)
    return S @ regress(S, base) - (2 * base + indirect(base)) / 3


def indirect(base: np.ndarray) -> np.ndarray:
    """Each of (Total, A, B), as the other two imply it."""
    total, a, b = base
    return np.array([a + b, total - b, total - a])

"""The small-matrix routines against NumPy, at every size of a tile's edge and on both sides of the switch to BLAS."""

import os
import subprocess
import sys

import numpy as np
import pytest

from recon_opt.solvers.numerics import dense
from recon_opt.solvers.numerics.partial_factor import empty_factor, fit_to_rows

SHAPES = [(n, width) for n in (0, 1, 3, 8, 9, 17, 40) for width in (1, 4, 7, 8, 9, 16, 17, 33)] + [(530, 270)]
RANDOM = np.random.default_rng(0)


def definite(n):
    A = RANDOM.normal(size=(n + 5, n))
    return A.T @ A + np.eye(n)


def test_products():
    for n, width in SHAPES:
        A, B = RANDOM.normal(size=(n, 11)), RANDOM.normal(size=(n, width))
        np.testing.assert_allclose(np.triu(dense.column_gram(B)), np.triu(B.T @ B), atol=1e-11)
        out = np.ones((13, width))
        dense.subtract_column_products(out, A, B)
        np.testing.assert_allclose(out, 1 - np.vstack([A.T @ B, np.zeros((2, width))]), atol=1e-11)


def test_chosen_rows_are_multiplied_and_no_others_touched():
    for n, width in SHAPES:
        rows = RANDOM.permutation(200)[:150]
        lengths = np.full(200, n)
        lengths[rows] = np.sort(RANDOM.integers(0, n + 1, 150))
        A = RANDOM.normal(size=(200, n)) * (np.arange(n) < lengths[:, None])
        B = RANDOM.normal(size=(n, width))
        out, expected = np.full((2, 200, width), 7.0)
        expected[rows] = A[rows] @ B
        dense.multiply_rows(out, A, B, rows, lengths)
        np.testing.assert_allclose(out, expected, atol=1e-11)


def test_factors_and_solves():
    for n, width in SHAPES:
        M = definite(n + 2)
        U = np.where(np.tri(n + 2, k=-1), np.nan, M)  # the lower triangle must not be read
        assert dense.cholesky(U, n)
        np.testing.assert_array_equal(U[:n, n:], M[:n, n:])
        U = U[:n, :n].copy()
        np.testing.assert_allclose(np.triu(U), np.linalg.cholesky(M[:n, :n]).T, atol=1e-11)
        for transposed in (False, True):
            B = RANDOM.normal(size=(n + 2, width))
            solved = B.copy()
            dense.solve_triangle(U, solved, transposed)
            triangle = np.triu(U).T if transposed else np.triu(U)
            np.testing.assert_allclose(np.vstack([triangle @ solved[:n], solved[n:]]), B, atol=1e-11)


@pytest.mark.parametrize("place", [0, 7, 8, 29])
@pytest.mark.parametrize("entry", [-1.0, np.nan])
def test_an_indefinite_matrix_is_refused(place, entry):
    M = definite(30)
    M[place, place] = entry
    assert not dense.cholesky(M, 30) or np.isnan(M[place, place])  # LAPACK may pass a NaN on


def test_a_factor_follows_rows_that_join_and_leave():
    H = definite(90)
    upper = np.where(np.tri(90, k=-1), np.nan, H)
    diagonal = RANDOM.uniform(size=90)
    wanted = RANDOM.uniform(size=90) < 0.7
    factor = empty_factor(90)
    orders = []
    for turn in range(40):
        wanted[RANDOM.integers(0, 90, 3)] ^= True
        diagonal = diagonal * (2.0 if turn == 20 else 1.0)
        assert fit_to_rows(factor, upper, diagonal, wanted)
        n = factor.size[0]
        order = factor.order[:n].tolist()
        U = np.triu(factor.U[:n, :n])
        assert sorted(order) == np.flatnonzero(wanted).tolist()
        np.testing.assert_allclose(U.T @ U, (H + np.diag(diagonal))[np.ix_(order, order)], atol=1e-9)
        orders.append(order)
    assert sum(order != sorted(order) for order in orders) > 30  # so these were updates, not new factors


@pytest.mark.parametrize("features", ["", "+avx,+avx2,+fma"])
def test_other_processors(features, tmp_path):
    from recon_opt.solvers.numerics.tile import IS_FAST

    if not IS_FAST:
        pytest.skip("this processor cannot run the tiles")
    script = f"import runpy; t = runpy.run_path({__file__!r}); t['test_factors_and_solves'](); t['test_products']()"
    settings = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": features, "NUMBA_CACHE_DIR": str(tmp_path)}
    first = subprocess.run([sys.executable, "-c", script], env=os.environ | settings, capture_output=True, text=True)
    assert first.returncode == 0, first.stderr
    assert first.stderr.count("Compiling the solver") == 1
    again = subprocess.run([sys.executable, "-c", script], env=os.environ | settings, capture_output=True, text=True)
    assert (again.returncode, again.stderr) == (0, "")

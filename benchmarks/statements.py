"""The statements of splitting.py, as a researcher would write them."""

import cvxpy as cp
import numpy as np


def squares(B, X, Y):
    return cp.sum_squares(Y - X @ B) / (2 * len(Y))


def nuclear(B, X, Y, lam):
    return squares(B, X, Y) + lam * cp.normNuc(B)


def sparse_group(B, X, Y, S_perp, lam):
    penalty = cp.sum(cp.norm(B, 2, axis=1)) / 2 + cp.sum(cp.abs(B)) / (2 * np.sqrt(B.shape[1]))
    return squares(B, X, Y) + lam * penalty, [B @ S_perp == 0]


def row_l1_penalty(B, X, Y, S_perp, lam):
    return squares(B, X, Y) + lam * cp.sum(cp.norm(B, 1, axis=1)), [B @ S_perp == 0]


def row_l1_loss(B, X, Y, lam):
    return cp.sum(cp.norm(Y - X @ B, 2, axis=1)) / len(Y) + lam / 2 * cp.sum_squares(B)


def huber(B, X, Y, S_perp, lam):
    loss = cp.sum(cp.huber(Y - X @ B, np.median(Y.std(axis=0)))) / (2 * len(Y))
    return loss + lam / 2 * cp.sum_squares(B), [B @ S_perp == 0]


def pinball(B, c, X, Y, S_perp, lam):
    errors = Y - X @ B - c[None, :]
    loss = cp.sum(cp.maximum(0.9 * errors, -0.1 * errors)) / len(Y)
    return loss + lam / 2 * cp.sum_squares(B), [B @ S_perp == 0, c @ S_perp == 0]


def penalised_mint(G, W, S, lam):
    trace = cp.sum_squares(S @ G @ np.linalg.cholesky(W))
    return trace + lam * cp.sum(cp.norm(G, 2, axis=0)), [G @ S == np.eye(G.shape[0])]


STATEMENTS = [nuclear, sparse_group, row_l1_penalty, row_l1_loss, huber, pinball, penalised_mint]

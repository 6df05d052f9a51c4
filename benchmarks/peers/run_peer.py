"""Time one Python peer on the problems in a folder. Needs only NumPy and that peer.

Usage: run_peer.py PEER FOLDER TOLERANCE. compare_peers.py defines the folder's files.
"""

import sys
import time
import warnings
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path

import numpy as np

# Iteration limits are lifted, so that the tolerance alone ends a solve.
MANY = 10**9


def scikit_learn(X: np.ndarray, Y: np.ndarray, lams: np.ndarray, tol: float) -> np.ndarray:
    from sklearn.linear_model import lasso_path

    return lasso_path(X, Y, alphas=lams, tol=tol, max_iter=MANY)[1].transpose(2, 1, 0)


def skglm(X: np.ndarray, Y: np.ndarray, lams: np.ndarray, tol: float) -> np.ndarray:
    from skglm import MultiTaskLasso

    return MultiTaskLasso(tol=tol, fit_intercept=False).path(X, Y, lams)[1].transpose(2, 1, 0)


def adelie(X: np.ndarray, Y: np.ndarray, lams: np.ndarray, tol: float) -> np.ndarray:
    import adelie

    k, m = X.shape[1], Y.shape[1]
    state = adelie.grpnet(
        X,
        adelie.glm.multigaussian(np.ascontiguousarray(Y)),
        lmda_path=lams / m,  # its loss is divided by the number of responses
        penalty=np.ones(k),
        intercept=False,
        tol=tol,
        max_iters=MANY,
        early_exit=False,
        progress_bar=False,
    )
    return state.betas.toarray().reshape(-1, k, m)


PEERS: dict[str, Callable[..., np.ndarray]] = {"scikit-learn": scikit_learn, "skglm": skglm, "adelie": adelie}


def main(peer: str, folder: Path, tol: float) -> None:
    warnings.simplefilter("ignore")
    X, Y, lams = (np.loadtxt(folder / name) for name in ("X0.txt", "Y0.txt", "lams.txt"))
    X, Y = np.asfortranarray(X), np.asfortranarray(Y)
    PEERS[peer](X, Y, lams[:3], tol)  # imports and compilation are not timed
    print(version(peer), flush=True)
    start = time.process_time()
    coefficients = PEERS[peer](X, Y, lams, tol)
    print(time.process_time() - start)
    np.ascontiguousarray(coefficients).tofile(folder / "coefficients.bin")


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]), float(sys.argv[3]))

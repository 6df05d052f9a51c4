"""A lower bound on a cone program's optimum, by weak duality (symbols as in program.py).

Any w, and any z in the dual cones, with Pw + q + A'z = 0 prove that the optimum is at least offset − ½w'Pw − b'z. A
solver meets that equation only to its tolerance, which proves nothing where the objective is nearly flat. So w and z
are corrected, within the cones, until it holds but for rounding.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..numerics.maps import Array
from ..referee import cost_of_residual
from .program import ConeProgram, Iterate

_MOST_CORRECTIONS = 30
_MOST_FACTORISATIONS = 10
_QUICK = 10  # a correction that divides the residual's cost by less is followed by a new factorisation
_REGULARISATION = 1e-15


def with_lower_bound(program: ConeProgram, found: Iterate, sizes: Array, enough: float) -> Iterate:
    """Correct z and add its bound. `sizes` are the variables'. It ends when the residual costs `enough`."""
    # Where the platform has them, the extra digits let two prices of 1e12 cancel and leave one of 1.
    P = program.P.astype(np.longdouble)
    A = program.A.astype(np.longdouble)
    x = found.x.astype(np.longdouble)
    w = x
    z = program.in_dual_cones(found.z.astype(np.longdouble))
    slack = program.b - A @ x
    objective = x @ (P @ x) / 2 + program.q @ x + program.offset
    last_cost = 0.0
    factorisations = 0
    for _ in range(_MOST_CORRECTIONS):
        residual = P @ w + program.q + A.T @ z
        magnitude = abs(P) @ np.abs(w) + np.abs(program.q) + abs(A.T) @ np.abs(z)
        cost = cost_of_residual(residual, magnitude, sizes)
        # This is the dual objective, written about x so that little cancels.
        bound = float(objective - slack @ z - (x - w) @ (P @ (x - w)) / 2 - cost)
        if bound > found.lower_bound:
            found = found._replace(z=z.astype(float), lower_bound=bound)
        if not cost > enough:
            break
        if cost > last_cost / _QUICK:
            if factorisations == _MOST_FACTORISATIONS:
                break
            factorisations += 1
            try:
                correction = _corrector(program, z.astype(float), found.s)
            except RuntimeError:  # SuperLU's word for a singular matrix
                break
        last_cost = cost
        change_of_w, change_of_z = correction(residual.astype(float))
        w = w + change_of_w
        z = program.in_dual_cones(z + change_of_z)
    return found


def _corrector(program: ConeProgram, z: Array, s: Array) -> Callable[[Array], tuple[Array, Array]]:
    """Make the map from a residual to the changes of w and z that cancel it, least in P's and the stiffness' metric."""
    stiffness = [cones.stiffness(z[rows], s[rows]) for cones, rows in program.parts()]
    empty = sparse.csr_array((0, 0))
    H = sparse.block_diag([empty, *(H for H, _ in stiffness)], format="csr")
    V = sparse.block_diag([empty, *(V for _, V in stiffness)], format="csr")
    A = program.A
    curvature = program.P.diagonal() + A.power(2).T @ (1 / (H.diagonal() + V.power(2).sum(axis=1)))
    least = sparse.diags_array(_REGULARISATION * np.where(curvature > 0, curvature, 1.0))
    blocks = [[program.P + least, A.T, None], [A, -H, V], [None, V.T, sparse.eye_array(V.shape[1])]]
    factor = splu(sparse.block_array(blocks, format="csc"))
    rows, columns = A.shape

    def correction(residual: Array) -> tuple[Array, Array]:
        changes = factor.solve(np.r_[-residual, np.zeros(rows + V.shape[1])])
        return changes[:columns], changes[columns : columns + rows]

    return correction

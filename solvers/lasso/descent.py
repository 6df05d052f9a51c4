"""The group lasso and elastic net by block coordinate descent, with working sets and gap-safe screening."""

from collections.abc import Iterator
from time import perf_counter
from typing import TYPE_CHECKING

import numpy as np

from ..backend import PathBackend
from ..numerics.maps import Array, Indices
from ..problems import PenalizedRegression
from ..solution import Solution
from .reduction import Reduced, reduce_problem

if TYPE_CHECKING:
    from .certificate import Certificate

_SWEEPS_PER_ROUND = 500
_MAX_ROUNDS = 60
_LEAST_ENTRANTS = 10


class CoordinateDescent(PathBackend[PenalizedRegression]):
    name = "coordinate_descent"
    compiles = True

    def __init__(self, rotate_responses: bool = True) -> None:
        self._rotate_responses = rotate_responses

    def accepts(self, problem: PenalizedRegression) -> bool:
        return not problem.is_quadratic

    def path(self, problem: PenalizedRegression, lams: Array, tol: float, aim: float) -> Iterator[Solution]:
        start = perf_counter()
        reduced = reduce_problem(problem, self._rotate_responses)
        rows = np.zeros(0, np.intp)
        B = np.zeros((0, len(reduced.Yt)))
        squares = np.einsum("ij,ij->i", reduced.Xt, reduced.Xt)
        for lam in lams.tolist():
            rows, B, proof, sweeps = self._minimise(reduced, squares, rows, B, lam, aim)
            yield reduced.solution(self.name, rows, B, proof.objective, proof.gap, tol, sweeps, perf_counter() - start)
            start = perf_counter()

    def _minimise(
        self, reduced: Reduced, squares: Array, rows: Indices, B: Array, lam: float, aim: float
    ) -> tuple[Indices, Array, "Certificate", int]:
        from .certificate import duality_gap
        from .descent_kernel import descend

        Xt = reduced.Xt
        Yt = reduced.Yt
        l1 = lam * reduced.l1_per_lam
        ridge = lam * reduced.ridge_per_lam
        alive = np.arange(len(Xt))
        sweeps = 0
        for rounds in range(_MAX_ROUNDS + 1):
            Rt = Yt - B.T @ Xt[rows]
            C = (Xt if len(alive) == len(Xt) else Xt[alive]) @ Rt.T
            active = np.searchsorted(alive, rows)
            proof = duality_gap(active, B, Rt, Rt, C, l1, ridge[alive])
            if reduced.relative_gap(proof.objective, proof.gap) <= aim or rounds == _MAX_ROUNDS:
                break

            pull = np.sqrt(np.einsum("ij,ij->i", C, C))
            # The dual optimum lies within √(2 gap) of sR, so a row that fails this test is zero at the optimum.
            possible = proof.s * pull + np.sqrt(2 * proof.gap_at_s * (squares[alive] + ridge[alive])) >= l1
            possible[active] = True
            pull[active] = 0.0
            violators = np.flatnonzero(pull > l1)
            entrants = violators[np.argsort(-pull[violators])[: max(_LEAST_ENTRANTS, len(rows))]]
            working = np.union1d(rows, alive[entrants])
            alive = alive[possible | (pull > l1)]

            grown = np.zeros((len(working), B.shape[1]))
            grown[np.searchsorted(working, rows)] = B
            # While rows are left waiting, a precise solve of this working set would be wasted.
            breach = 0.3 * aim if len(entrants) == len(violators) else 0.1 * (1 - proof.s)
            Xw = Xt[working]
            sweeps += descend(Xw @ Xw.T, Xw @ Yt.T, grown, l1, ridge[working], breach, _SWEEPS_PER_ROUND)
            nonzero = grown.any(axis=1)
            rows = working[nonzero]
            B = grown[nonzero]
        return rows, B, proof, sweeps

"""The group lasso and elastic net by Newton's method, warm-started along the path."""

from collections.abc import Iterator
from time import perf_counter

import numpy as np

from ..backend import PathBackend
from ..numerics.maps import Array
from ..numerics.memory import require_memory
from ..problems import PenalizedRegression
from ..solution import Solution
from .reduction import reduce_problem

# Far from the last solution the predictor is poor, so a longer jump goes by rough solves in between.
_LONGEST_JUMP = 0.5
_WAYPOINT_GAP = 1e-3
_ALWAYS_FITS = 1000  # regressors


class Newton(PathBackend[PenalizedRegression]):
    name = "newton"
    compiles = True

    def __init__(self, rotate_responses: bool = True) -> None:
        self._rotate_responses = rotate_responses

    def accepts(self, problem: PenalizedRegression) -> bool:
        return not problem.is_quadratic

    def path(self, problem: PenalizedRegression, lams: Array, tol: float, aim: float) -> Iterator[Solution]:
        from . import newton_kernel as kernel

        start = perf_counter()
        reduced = reduce_problem(problem, self._rotate_responses)
        k = len(reduced.Xt)
        ridge_per_lam = reduced.ridge_per_lam
        triangular = np.zeros(k, bool)
        rank = np.zeros(1, np.intp)
        data = kernel.Data(reduced.Xt, reduced.Yt, triangular, rank, reduced.offset, reduced.smallest_objective)
        point = kernel.evaluate(data, np.zeros(k))
        hessian = kernel.Hessian(np.zeros(0, np.intp), np.zeros((0, 0)))
        bend = np.zeros(k)
        last_ratio = 1.0
        here = float(point.C_norms.max(initial=0.0)) / reduced.l1_per_lam

        for lam in lams.tolist():
            steps = 0
            while here > lam:
                ratio = max(lam / here, _LONGEST_JUMP)
                here = max(lam, here * _LONGEST_JUMP)
                if abs(ratio - last_ratio) > 0.25 * (1 - ratio):
                    bend[:] = 0.0  # it was measured on a step of another length
                if k > _ALWAYS_FITS:
                    _require_hessian_memory(k, int(np.count_nonzero(point.d)))
                l1 = here * reduced.l1_per_lam
                last_ratio = ratio
                goal = aim if here == lam else _WAYPOINT_GAP
                point, hessian, taken = kernel.minimise(
                    data, point, hessian, l1, here * ridge_per_lam, l1 * ratio, goal, bend
                )
                steps += taken
            l1 = lam * reduced.l1_per_lam
            ridge = lam * ridge_per_lam
            rows, B, proof = kernel.certify(data, point, l1, ridge)
            if not reduced.relative_gap(proof) <= aim:
                point = kernel.repivoted(data, point.d)
                point, hessian, taken = kernel.minimise(data, point, hessian, l1, ridge, l1, aim, np.zeros(k))
                rows, B, proof = kernel.certify(data, point, l1, ridge)
                steps += taken
            yield reduced.solution(self.name, rows, B, proof, tol, steps, perf_counter() - start)
            start = perf_counter()


def _require_hessian_memory(k: int, active: int) -> None:
    """The kernel holds up to four square matrices over twice the active regressors."""
    require_memory(
        32.0 * min(k, 2 * active) ** 2,
        f"The lasso with {active:,} series kept",
        'Use a larger lam, or penalty="ridge".',
    )

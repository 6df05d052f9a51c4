"""The automatic choice for the group lasso and elastic net.

benchmarks/crossover.py measures the two algorithms. Descent wins only with many regressors and few of them
active, because it forms X'R about twice at each λ and Newton's method three times. So descent starts a wide
problem, and hands over for good once its sweeps cost more than the product that it saves.
"""

from collections.abc import Iterator

from ..maps import Array
from ..problems import PenalizedRegression, Problem
from ..solution import Solution
from .base import PathBackend
from .descent import CoordinateDescent
from .newton import Newton

_WIDE = 1000  # regressors
_SWEEP_SPEED = 0.25  # per operation, relative to a matrix product


class DescentThenNewton(PathBackend):
    name = "auto"

    def accepts(self, problem: Problem) -> bool:
        return Newton().accepts(problem)

    def path(self, problem: PenalizedRegression, lams: Array, tol: float, aim: float) -> Iterator[Solution]:
        (T, k), done = problem.X.shape, 0
        if k >= max(_WIDE, T):
            for solution in CoordinateDescent(max_work=_SWEEP_SPEED * k * T).path(problem, lams, tol, aim):
                if not solution.report.gap <= aim:
                    break
                done += 1
                yield solution
        if done < len(lams):
            yield from Newton().path(problem, lams[done:], tol, aim)

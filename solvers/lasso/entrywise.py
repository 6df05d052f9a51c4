"""The entrywise lasso of ERM, by an active-set method (symbols as in problems/bottom_regression.py)."""

from collections.abc import Iterator
from time import perf_counter

import numpy as np

from ..backend import PathBackend
from ..numerics.maps import Array, Indices
from ..numerics.memory import require_memory
from ..problems import EntrywiseLasso
from ..solution import Report, Solution

_MAX_ROUNDS = 1000
_PATIENCE = 5
_LEAST_ENTRANTS = 50
_LEAST_ROOM = 256


class EntrywiseActiveSet(PathBackend[EntrywiseLasso]):
    name = "active_set"
    compiles = True

    def path(self, problem: EntrywiseLasso, lams: Array, tol: float, aim: float) -> Iterator[Solution]:
        from .entrywise_kernel import improve

        start = perf_counter()
        Q = problem.Q
        gram = problem.X.T @ problem.X / len(problem.X)
        G = np.zeros(problem.shape)
        floor = problem.smallest_objective()
        members = np.zeros(0, np.intp)
        factor = np.zeros((0, 0))
        count = 0
        for lam in lams.tolist():
            here = problem.at(lam)
            best = np.inf
            idle = 0
            pivots = 0
            for _ in range(_MAX_ROUNDS):
                pull = here.pull(G)
                objective = here.objective(G)
                # The residual, scaled until no pull exceeds λ, is feasible for the dual.
                scale = lam / max(lam, float(np.abs(pull).max()), 1e-300)
                penalty = lam * here.penalty(G)
                excess = (1 - scale) ** 2 * (objective - penalty) + penalty - scale * np.vdot(pull, G)
                gap = excess / max(objective, floor)
                idle = idle + 1 if objective >= best else 0
                best = min(best, objective)
                if gap <= aim or idle == _PATIENCE:
                    break
                breach = (np.abs(pull) - lam).ravel() * (G.ravel() == 0)
                admitted = min(int(np.sum(breach > 0)), _LEAST_ENTRANTS + count // 2)
                entrants = np.argsort(-breach)[:admitted]
                if count + len(entrants) > len(members):
                    members, factor = _with_room(members, factor, count + len(entrants))
                count, made = improve(Q, gram, G, pull, lam, entrants, members, factor, count)
                pivots += made
            report = Report.judge(self.name, objective, max(gap, 0.0), tol, pivots, perf_counter() - start)
            yield Solution(problem.to_map(G), report)
            start = perf_counter()


def _with_room(members: Indices, factor: Array, needed: int) -> tuple[Indices, Array]:
    extra = max(needed + needed // 4, _LEAST_ROOM) - len(members)
    require_memory(8.0 * (len(members) + extra) ** 2, f"ERM's lasso with {needed:,} entries", "Use a larger lam.")
    return np.pad(members, (0, extra)), np.pad(factor, (0, extra))

"""One algorithm a file, and the choice among them."""

from ..errors import BackendError, OptionError
from ..problems import Problem
from .base import Backend
from .cvxpy_solvers import SOLVERS, CvxpyMinTrace, CvxpyRegression
from .descent import CoordinateDescent
from .handover import DescentThenNewton
from .newton import Newton
from .projection import SparseProjection
from .ridge_svd import RidgeSvd

# "auto" takes the first that accepts the problem.
_BACKENDS: list[Backend] = [
    RidgeSvd(),
    SparseProjection(),
    DescentThenNewton(),
    Newton(),
    CoordinateDescent(),
    *(kind(solver) for solver in SOLVERS for kind in (CvxpyRegression, CvxpyMinTrace)),
]


def backends_for(problem: Problem) -> list[str]:
    """The names of the backends that accept the problem."""
    return [backend.name for backend in _BACKENDS if backend.name != "auto" and backend.accepts(problem)]


def choose_backend(problem: Problem, name: str) -> Backend:
    known = list(dict.fromkeys(["auto", *(backend.name for backend in _BACKENDS)]))
    wanted = str(name).lower().replace("-", "_")
    if wanted not in known:
        raise OptionError(f"Unknown backend {name!r}. Choose one of: {', '.join(known)}.")
    for backend in _BACKENDS:
        if wanted in ("auto", backend.name) and backend.accepts(problem):
            return backend
    raise BackendError(
        f"The backend {name!r} cannot solve {problem.description}. "
        f"Choose one of: auto, {', '.join(backends_for(problem))}."
    )

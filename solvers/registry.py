"""One algorithm a file, and the choice among them."""

from collections.abc import Callable
from functools import partial
from typing import Any, cast

from numpy.typing import ArrayLike

from .backend import Backend, PathBackend
from .errors import BackendError, OptionError
from .general.certified import Outside
from .general.cvxpy_solvers import SOLVERS, minimise
from .general.scip import Scip
from .general.stated import StatedSolver
from .lasso.descent import CoordinateDescent
from .lasso.entrywise import ActiveSet
from .lasso.newton import Newton
from .lasso.screening import ScreenedNewton
from .least_squares.ridge_svd import RidgeSvd
from .least_squares.weights import Weighted
from .mint.projection import SparseProjection
from .problems import (
    EmpiricalLasso,
    Parsimonious,
    Problem,
    SelectionLasso,
    SelectionSubset,
    StatedRegression,
    SubsetRegression,
)
from .sparse_g.closed_forms import ScaledEmpiricalLasso, ScaledSelectionLasso
from .sparse_g.newton import ScaleNewton
from .subsets.regressors import RegressorSubsets
from .subsets.search import SubsetSearch
from .subsets.series import SeriesSubsets

_SEARCHES = ("auto", "enumeration", "local_search")


def path_backend(problem: Problem, name: str = "auto") -> PathBackend:
    return cast(PathBackend, choose_backend(problem, name))


def _takes(solver: str, problem: Problem) -> bool:
    return not isinstance(problem, StatedRegression) and problem.kind in SOLVERS[solver]


# "auto" takes the first that accepts the problem.
_BACKENDS: list[Backend] = [
    SparseProjection(),
    *map(Weighted, (RidgeSvd(), ScreenedNewton(), Newton(), CoordinateDescent())),
    *(Weighted(SubsetSearch(name, (SubsetRegression,), RegressorSubsets, 2**10)) for name in _SEARCHES),
    *(SubsetSearch(name, (SelectionSubset, Parsimonious), SeriesSubsets, 2**13) for name in _SEARCHES),
    ScaleNewton(EmpiricalLasso, ScaledEmpiricalLasso),
    ScaleNewton(SelectionLasso, ScaledSelectionLasso),
    ActiveSet(),
    *(Outside(solver, partial(minimise, solver), partial(_takes, solver), path_backend) for solver in SOLVERS),
    *map(StatedSolver, reversed(SOLVERS)),
    Weighted(Scip(SubsetRegression)),
    Scip(SelectionSubset, Parsimonious),
]
_registered: dict[str, Backend] = {}


def register_backend(name: str, solve: Callable[[Any], ArrayLike], accepts: Callable[[Any], bool]) -> None:
    """Add a backend for the built-in problems, usable by name wherever one of ours is. Its answers are certified.

    Parameters
    ----------
    name : registering it again replaces the backend.
    solve : from a problem to its minimiser: B for IComb's problems, and G for MinT, ERM's lasso and sparse-G.
    accepts : whether it can solve a given problem.
    """
    if _spelling(name) in {backend.name for backend in _BACKENDS}:
        raise OptionError(f"{name!r} is a built-in backend. Choose another name.")
    _registered[_spelling(name)] = Outside(
        _spelling(name),
        lambda problem: (solve(problem), 0),
        lambda problem: not isinstance(problem, StatedRegression) and bool(accepts(problem)),
        path_backend,
        releases_gil=True,
    )


def is_registered(name: str) -> bool:
    return _spelling(name) in _registered


def backends_for(problem: Problem) -> list[str]:
    """The names of the backends that accept the problem."""
    return [backend.name for backend in _all() if backend.name != "auto" and backend.accepts(problem)]


def choose_backend(problem: Problem, name: str) -> Backend:
    known, wanted = list(dict.fromkeys(["auto", *(backend.name for backend in _all())])), _spelling(name)
    if wanted not in known:
        raise OptionError(f"Unknown backend {name!r}. Choose one of: {', '.join(known)}.")
    for backend in _all():
        if wanted in ("auto", backend.name) and backend.accepts(problem):
            return backend
    raise BackendError(
        f"The backend {name!r} cannot solve {problem.description}. "
        f"Choose one of: auto, {', '.join(backends_for(problem))}."
    )


def _all() -> list[Backend]:
    return [*_BACKENDS, *_registered.values()]


def _spelling(name: object) -> str:
    return str(name).lower().replace("-", "_")

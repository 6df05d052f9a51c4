"""Which backends solve which type of problem, and the choice among them."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, cast

from numpy.typing import ArrayLike

from .backend import Backend, PathBackend
from .bounds.active_set import ActiveBounds
from .bounds.osqp import OsqpBounds
from .bounds.pivoting import pivoted
from .bounds.rows import RowByRow
from .errors import BackendError, OptionError
from .general.automatic import Automatic
from .general.certified import CertifiedBounds, CertifiedMinTrace, CertifiedPath, Minimiser, UsersFunction
from .general.cone_backend import ConeBackend
from .general.cvxpy_solvers import CLARABEL, ECOS, OSQP, SCS, is_installed
from .general.scip import Scip
from .lasso.descent import CoordinateDescent
from .lasso.entrywise import EntrywiseActiveSet
from .lasso.newton import Newton
from .lasso.screening import ScreenedNewton
from .least_squares.ridge_svd import RidgeSvd
from .least_squares.weights import Weighted
from .mint.projection import SparseProjection
from .problems import (
    EmpiricalLasso,
    EntrywiseLasso,
    MinTrace,
    NearestFeasible,
    Parsimonious,
    PathProblem,
    PenalizedRegression,
    Problem,
    SelectionLasso,
    SelectionSubset,
    SubsetRegression,
)
from .problems.users import UsersProblem
from .sparse_g.closed_forms import EmpiricalLassoForm, SelectionLassoForm
from .sparse_g.newton import SparseGNewton
from .splitting.backend import Splitting, SplittingMinimiser
from .subsets.regressors import RegressorSubsets
from .subsets.search import searches
from .subsets.series import SeriesSubsets


def choose_backend(problem: Problem, name: str = "auto") -> Backend:
    """The backend of that name for this problem. "auto" takes the first that accepts it."""
    wanted = _spelling(name)
    known = list(dict.fromkeys(["auto", *_built_in_names(), *_registered]))
    if wanted not in known:
        raise OptionError(f"Unknown backend {name!r}. Choose one of: {', '.join(known)}.")
    for backend in _candidates(problem):
        if wanted in ("auto", backend.name) and backend.accepts(problem):
            return backend
    sentences = [f"The backend {name!r} cannot solve {problem.description}."]
    sentences += [backend.reason_to_refuse(problem) for backend in _candidates(problem) if backend.name == wanted]
    if wanted == ECOS.name and not is_installed(wanted):
        sentences = ["ECOS is not installed, as it has no wheel for this Python. With a C compiler: pip install ecos."]
    sentences.append(f"Choose one of: auto, {', '.join(backends_for(problem))}.")
    raise BackendError(" ".join(filter(None, sentences)))


def path_backend(problem: PathProblem, name: str = "auto") -> PathBackend:
    return cast(PathBackend, choose_backend(problem, name))


_GENERAL = (OSQP, ECOS, CLARABEL, SCS)
_GENERAL_PATHS = [Splitting(), *(CertifiedPath(solver, path_backend) for solver in _GENERAL)]
_SERIES_SUBSETS: list[Backend] = [*searches(SeriesSubsets), Scip(SeriesSubsets)]

BACKENDS: dict[type, list[Backend]] = {
    MinTrace: [SparseProjection(), CertifiedMinTrace(SplittingMinimiser()), *map(CertifiedMinTrace, _GENERAL)],
    PenalizedRegression: [
        *map(Weighted, [RidgeSvd(), ScreenedNewton(), Newton(), CoordinateDescent()]),
        *_GENERAL_PATHS,
    ],
    SubsetRegression: [*map(Weighted, [*searches(RegressorSubsets), Scip(RegressorSubsets)])],
    EntrywiseLasso: [EntrywiseActiveSet(), *_GENERAL_PATHS],
    EmpiricalLasso: [SparseGNewton(EmpiricalLassoForm), *_GENERAL_PATHS],
    SelectionLasso: [SparseGNewton(SelectionLassoForm), *_GENERAL_PATHS],
    SelectionSubset: _SERIES_SUBSETS,
    Parsimonious: _SERIES_SUBSETS,
    NearestFeasible: [
        RowByRow("active_set", ActiveBounds, pivoted),
        RowByRow("osqp", OsqpBounds),
        *map(CertifiedBounds, [ECOS, CLARABEL]),
    ],
    UsersProblem: [
        Automatic(ConeBackend(SCS), ConeBackend(CLARABEL)),
        Splitting(),
        *map(ConeBackend, [CLARABEL, ECOS, OSQP, SCS]),
    ],
}
_registered: dict[str, Minimiser] = {}


def register_backend(name: str, solve: Callable[[Any], ArrayLike], accepts: Callable[[Any], bool]) -> None:
    """Add a backend for the built-in problems, usable by name like a built-in one. Its answers are certified.

    Parameters
    ----------
    name : str
        Registering it again replaces the backend.
    solve : callable
        From a problem to its minimiser: B (k × m) for IComb's problems; G (n × k) for MinT, ERM's lasso and sparse-G;
        and the forecasts (1 × m) for a bounded problem.
    accepts : callable
        From a problem to whether `solve` can take it.

    Returns
    -------
    None

    Examples
    --------
    >>> def lstsq(problem):
    ...     return np.linalg.lstsq(problem.X, problem.Y)[0]
    >>> register_backend("lstsq", lstsq, accepts=lambda problem: problem.description == "least squares")
    >>> IComb(None, backend="lstsq").fit(hierarchy, actual, fitted).report_.status
    'optimal'
    """
    key = _spelling(name)
    if key in _built_in_names() and key != SCS.name:  # programs registered that name before it was built in
        raise OptionError(f"{name!r} is a built-in backend. Choose another name.")
    _registered[key] = UsersFunction(key, solve, accepts)


def backends_for(problem: Problem) -> list[str]:
    """List the backends that accept a problem.

    Parameters
    ----------
    problem : Problem

    Returns
    -------
    list of str
        Their names, the fastest first.

    Examples
    --------
    >>> backends_for(PenalizedRegression(fitted, actual, lam=1.0, l1_ratio=1.0))
    ['newton', 'coordinate_descent', 'splitting', 'ecos', 'clarabel', 'scs']
    """
    return [backend.name for backend in _candidates(problem) if backend.name != "auto" and backend.accepts(problem)]


@contextmanager
def registered_meanwhile(name: str, solve: Callable[[Any], ArrayLike]) -> Iterator[None]:
    register_backend(name, solve, lambda _: True)
    try:
        yield
    finally:
        del _registered[_spelling(name)]


def registered_backends() -> dict[str, Minimiser]:
    return dict(_registered)


def adopt_backends(backends: dict[str, Minimiser]) -> None:
    """Register, in a worker process, the backends that `registered_backends` gave in the one that sent the work."""
    _registered.update(backends)


def is_registered(name: str) -> bool:
    return _spelling(name) in _registered


def _candidates(problem: Problem) -> list[Backend]:
    built_in = next((BACKENDS[kind] for kind in type(problem).__mro__ if kind in BACKENDS), [])
    # An answer from outside is judged against one of ours, and a user's statement has none to offer.
    if isinstance(problem, UsersProblem) or not built_in:
        return built_in
    built_in = [backend for backend in built_in if backend.name not in _registered]
    return built_in + [_certified(minimiser, problem) for minimiser in _registered.values()]


def _certified(minimiser: Minimiser, problem: Problem) -> Backend:
    if isinstance(problem, MinTrace):
        return CertifiedMinTrace(minimiser)
    if isinstance(problem, NearestFeasible):
        return CertifiedBounds(minimiser)
    return CertifiedPath(minimiser, path_backend)


def _built_in_names() -> list[str]:
    return [backend.name for backends in BACKENDS.values() for backend in backends]


def _spelling(name: object) -> str:
    return str(name).lower().replace("-", "_")

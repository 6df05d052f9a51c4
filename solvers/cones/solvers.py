"""Call Clarabel, ECOS, OSQP or SCS on a cone program (symbols as in program.py)."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy import sparse

from ..errors import BackendError
from ..numerics.interruption import ecos_was_interrupted, scs_was_interrupted
from .cones import Cones, Exponential, NonNegative, Power, SecondOrder, Semidefinite, Zero
from .program import ConeProgram, Iterate

Settings = Mapping[str, object]


@dataclass(frozen=True)
class ConeSolver:
    name: str
    solve: Callable[[ConeProgram, Settings], Iterate]
    attempts: tuple[Settings, ...]  # each is in units refined by the one before
    squares_are_cones: bool = False  # true if it takes no quadratic objective


def _by_clarabel(program: ConeProgram, settings: Settings) -> Iterate:
    import clarabel

    def power_cone(weights: Any) -> Any:
        return clarabel.PowerConeT(weights[0]) if len(weights) == 2 else clarabel.GenPowerConeT(weights, 1)

    kinds: dict[type, Callable[[Any], list[Any]]] = {
        Zero: lambda cones: [clarabel.ZeroConeT(cones.size)],
        NonNegative: lambda cones: [clarabel.NonnegativeConeT(cones.size)],
        SecondOrder: lambda cones: list(map(clarabel.SecondOrderConeT, cones.sizes.tolist())),
        Semidefinite: lambda cones: [clarabel.PSDTriangleConeT(cones.order)],
        Exponential: lambda cones: [clarabel.ExponentialConeT()] * cones.count,
        Power: lambda cones: list(map(power_cone, cones.weights)),
    }
    options = clarabel.DefaultSettings()
    # Its thread pool does not survive a fork, and folds already use the cores.
    for name, value in {"verbose": False, "max_threads": 1, **settings}.items():
        setattr(options, name, value)
    cones = [cone for each in program.cones for cone in kinds[type(each)](each)]
    P = sparse.triu(program.P, format="csc")
    try:
        raw = clarabel.DefaultSolver(P, program.q, program.A.tocsc(), program.b, cones, options).solve()
    except BaseException as error:
        if type(error).__name__ != "PanicException":  # Rust's, which cannot be imported
            raise
        return Iterate(np.full(len(program.q), np.nan), program.b, program.b, "ended")
    status = _status("PrimalInfeasible" in str(raw.status), "DualInfeasible" in str(raw.status))
    return Iterate(np.array(raw.x), np.array(raw.s), np.array(raw.z), status, raw.iterations)


def _by_ecos(program: ConeProgram, settings: Settings) -> Iterate:
    import ecos

    _require_only("ecos", program, (Zero, NonNegative, SecondOrder, Exponential))
    sizes = {type(cones): cones.sizes.tolist() for cones in program.cones}
    equalities, bounds, exponentials = (len(sizes.get(kind, [])) for kind in (Zero, NonNegative, Exponential))
    order = np.arange(len(program.b))
    last = order[len(order) - 3 * exponentials :].reshape(-1, 3)
    last[:] = last[:, [0, 2, 1]]  # as ECOS has an exponential cone's rows
    rows = order[equalities:]
    fixed = np.flatnonzero(np.diff(program.A.indptr)[:equalities])  # it crashes on equalities that are all empty
    if not len(rows):
        raise BackendError("ecos needs an inequality or a curved term. Use backend='auto'")
    dims = {"l": bounds, "q": sizes.get(SecondOrder, []), "e": exponentials}
    data = [program.q, sparse.csc_matrix(program.A[rows]), program.b[rows], dims]
    data += [sparse.csc_matrix(program.A[fixed]), program.b[fixed]] if len(fixed) else []
    raw = ecos.solve(*data, verbose=False, **settings)
    if ecos_was_interrupted(raw, data):
        raise KeyboardInterrupt
    s, z = np.zeros((2, len(order)))
    s[rows] = raw["s"]
    z[rows] = raw["z"]
    z[fixed] = raw["y"]
    flag = raw["info"]["exitFlag"]
    return Iterate(raw["x"], s, z, _status(flag in (1, 11), flag in (2, 12)), raw["info"]["iter"])


def _by_osqp(program: ConeProgram, settings: Settings) -> Iterate:
    import osqp

    _require_only("osqp", program, (Zero, NonNegative))
    lower = np.where(program.is_inequality, -np.inf, program.b)
    solver = osqp.OSQP()
    P = sparse.csc_matrix(sparse.triu(program.P))
    solver.setup(P, program.q, sparse.csc_matrix(program.A), lower, program.b, verbose=False, **settings)
    raw = solver.solve(raise_error=False)
    if raw.info.status == "interrupted":
        raise KeyboardInterrupt
    status = _status("primal infeasible" in raw.info.status, "dual infeasible" in raw.info.status)
    return Iterate(raw.x, np.maximum(program.b - program.A @ raw.x, 0), raw.y, status, raw.info.iter)


def _by_scs(program: ConeProgram, settings: Settings) -> Iterate:
    import scs

    sizes: dict[str, Any] = {"s": []}
    order = np.arange(len(program.b))
    for cones, rows in program.parts():
        if isinstance(cones, Semidefinite):
            down, across = np.tril_indices(cones.order)
            order[rows] = order[rows][np.lexsort((down, across))]  # SCS has the triangle by columns
            sizes["s"].append(cones.order)
        elif isinstance(cones, Power):
            if (cones.sizes != 3).any():
                raise BackendError("scs does not know every cone that this statement needs. Use backend='clarabel'")
            sizes["p"] = [weights[0] for weights in cones.weights]
        elif isinstance(cones, SecondOrder):
            sizes["q"] = cones.sizes.tolist()
        else:
            sizes[{Zero: "z", NonNegative: "l", Exponential: "ep"}[type(cones)]] = len(cones.sizes)
    data = {"P": sparse.csc_matrix(sparse.triu(program.P)), "c": program.q}
    data |= {"A": sparse.csc_matrix(program.A[order]), "b": program.b[order]}
    if not len(order):  # it needs a row, so it gets 0 = 0
        data |= {"A": sparse.csc_matrix((1, len(program.q))), "b": np.zeros(1)}
        sizes["z"] = 1
    raw = scs.SCS(data, sizes, verbose=False, **settings).solve()
    if scs_was_interrupted(raw):
        raise KeyboardInterrupt
    back = np.argsort(order)
    flag = raw["info"]["status_val"]
    return Iterate(raw["x"], raw["s"][back], raw["y"][back], _status(flag == -2, flag == -1), raw["info"]["iter"])


def _status(is_infeasible: bool, is_unbounded: bool) -> Literal["ended", "infeasible", "unbounded"]:
    return "infeasible" if is_infeasible else "unbounded" if is_unbounded else "ended"


def _require_only(name: str, program: ConeProgram, kinds: tuple[type[Cones], ...]) -> None:
    if not all(isinstance(cones, kinds) for cones in program.cones):
        raise BackendError(f"{name} does not know every cone that this statement needs. Use backend='auto'")


def _clarabel_within(tolerance: float) -> dict[str, object]:
    return dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), tolerance)


def _ecos_within(tolerance: float) -> dict[str, object]:
    return {"abstol": tolerance, "reltol": tolerance, "feastol": tolerance, "max_iters": 200}


def _osqp_within(tolerance: float) -> dict[str, object]:
    return {"eps_abs": tolerance, "eps_rel": tolerance, "max_iter": 20_000, "polishing": True}


def _scs_within(tolerance: float) -> dict[str, object]:
    return {"eps_abs": tolerance, "eps_rel": tolerance, "max_iters": 10_000}


# A looser tolerance leaves the dual values deeper in their cones, where they are easier to correct.
_CLARABEL_ATTEMPTS = (
    _clarabel_within(1e-11),
    _clarabel_within(1e-11),
    _clarabel_within(1e-8) | {"max_step_fraction": 0.9},
    _clarabel_within(1e-11) | {"equilibrate_enable": False},
    _clarabel_within(1e-9) | {"static_regularization_constant": 1e-7},
)
CONE_SOLVERS = {
    "clarabel": ConeSolver("clarabel", _by_clarabel, _CLARABEL_ATTEMPTS),
    "ecos": ConeSolver("ecos", _by_ecos, tuple(map(_ecos_within, (1e-13, 1e-11, 1e-8))), squares_are_cones=True),
    "osqp": ConeSolver("osqp", _by_osqp, tuple(map(_osqp_within, (1e-11, 1e-11, 1e-8)))),
    "scs": ConeSolver("scs", _by_scs, tuple(map(_scs_within, (1e-8, 1e-10)))),
}

"""Have cvxpy turn a statement into a cone program, and carry the program's answer back."""

from types import SimpleNamespace
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from ..errors import NoSolutionError, StatementError, silencing
from ..numerics.maps import Array, Indices, Mask
from ..referee import Answer
from ..rewriting.chain import Rewriting
from ..rewriting.expressions import dense
from .cones import Cones, Exponential, NonNegative, Power, SecondOrder, Semidefinite, Zero
from .program import ConeProgram, Iterate


class Canonicalisation(Rewriting):
    """A statement's cone program. With `squares_are_cones` it has no P, for a solver that takes none."""

    def __init__(self, squares_are_cones: bool) -> None:
        self._options = {"use_quad_obj": not squares_are_cones}

    def apply(self, source: cp.Problem) -> ConeProgram:
        self._source = source
        try:
            with silencing():  # cvxpy advises on its own speed
                data, self._chain, self._inverse = source.get_problem_data(
                    cp.CLARABEL, ignore_dpp=True, solver_opts=self._options
                )
        except MemoryError:
            raise
        except Exception as error:
            raise StatementError(f"cvxpy cannot convert it ({type(error).__name__}: {error})") from error
        self._columns = data[cp.settings.PARAM_PROB].var_id_to_col
        A = sparse.csr_array(data["A"])
        A.eliminate_zeros()
        b = data["b"]
        q = data["c"]
        P = sparse.csc_array(data.get("P", (len(q), len(q))))
        offset = float(self._inverse[-1][cp.settings.OFFSET])
        dims = data["dims"]
        is_bound = np.isin(np.arange(len(b)), dims.zero + np.arange(dims.nonneg))
        if np.isneginf(b[is_bound]).any():
            raise NoSolutionError("it is infeasible: one of its bounds is infinite on the wrong side")
        self._kept = ~(is_bound & np.isposinf(b))  # an infinite bound asks for nothing
        A = A[self._kept]
        b = b[self._kept]
        if not all(np.isfinite(each).all() for each in (A.data, b, q, P.data, offset)):
            raise StatementError("only its bounds may be infinite, but another of its constants is")
        cones = _cones(dims, int(np.sum(self._kept & is_bound)), A)
        return ConeProgram(P, q, offset, A, b, [each for each in cones if each.size])

    def check(self, source: cp.Problem, target: ConeProgram) -> None:
        """This step is cvxpy's own, and its extra variables have no value at a random point. The referee compares the
        statement with the program at the answer instead: its objective, its constraints and which of them bind."""

    def invert(self, answer: Iterate) -> Answer:
        z = np.zeros(len(self._kept))
        z[self._kept] = answer.z
        raw = SimpleNamespace(status="Solved", x=answer.x, z=z, obj_val=0.0, solve_time=0.0, iterations=0)
        solution = self._chain.invert(raw, self._inverse)
        primal = solution.primal_vars
        values = {each.id: dense(primal[each.id]).reshape(each.shape) for each in self._source.variables()}
        duals = [_dual_value(each, solution.dual_vars) for each in self._source.constraints]
        return Answer(values, answer.lower_bound, duals, answer.iterations)

    def columns_of(self, variable: cp.Variable) -> Indices | None:
        """The places in x of the variable's entries. None if cvxpy has replaced it, as it does one with attributes."""
        if variable.id not in self._columns:
            return None
        return self._columns[variable.id] + np.arange(variable.size).reshape(variable.shape, order="F")


def _dual_value(constraint: cp.Constraint, duals: dict[int, Any]) -> Array:
    value = np.asarray(duals.get(constraint.id, np.nan))
    return value.reshape(constraint.shape, order="F") if value.size == constraint.size else value


def _cones(dims: Any, bounds: int, A: sparse.csr_array) -> list[Cones]:
    lengths = np.array(dims.soc, np.intp)
    starts = dims.zero + bounds + np.cumsum(lengths) - lengths
    weights = [np.array([alpha, 1 - alpha]) for alpha in dims.p3d] + [np.array(each) for each in dims.pnd]
    return [
        Zero(dims.zero),
        NonNegative(bounds),
        SecondOrder(lengths, _are_rotated(A, starts, lengths)),
        *map(Semidefinite, dims.psd),
        Exponential(dims.exp),
        Power(weights),
    ]


def _are_rotated(A: sparse.csr_array, starts: Indices, lengths: Indices) -> Mask:
    """A norm's first row is a variable that is in no other. In u + v and u − v, the first two rows share theirs."""
    seconds = np.where(lengths > 1, starts + 1, starts)
    shared = abs(A[starts]).multiply(abs(A[seconds]).astype(bool)).sum(axis=1)
    return (lengths > 2) & (shared > 0)

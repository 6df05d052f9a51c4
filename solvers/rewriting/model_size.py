"""How large a cvxpy problem becomes for a cone solver."""

import cvxpy as cp
from cvxpy.constraints import PSD
from cvxpy.reductions.dcp2cone.dcp2cone import Dcp2Cone
from scipy import sparse

from .expressions import is_matrix_product
from .flattening import Flattening

# A semidefinite cone with d distinct entries puts a dense d × d block into the solver's matrix and its factor. An
# entry of that block takes about 60 bytes in all, beside the 400 of an ordinary one.
_SHARE_OF_AN_ENTRY = 0.15


def model_entries(problem: cp.Problem) -> float:
    """About how many entries a solver's matrices get from this problem."""
    blocks = sum((order * (order + 1) / 2) ** 2 for order in semidefinite_orders(problem))
    return matrix_entries(problem) + _SHARE_OF_AN_ENTRY * blocks


def matrix_entries(problem: cp.Problem) -> float:
    """About how many entries its cone form has. That is all that SCS needs room for."""
    return sum(_entries(part) for part in [problem.objective, *problem.constraints])


def cones(problem: cp.Problem) -> list[cp.Constraint]:
    """The constraints that cvxpy rewrites the problem to. No matrix is built."""
    if problem.is_qp() or not problem.is_dcp():
        return []
    try:
        return list(Dcp2Cone(quad_obj=True).apply(Flattening({}).apply(problem))[0].constraints)
    except Exception:  # whatever cvxpy cannot convert is reported when it is solved
        return []


def semidefinite_orders(problem: cp.Problem) -> list[int]:
    declared = [each for each in problem.variables() if each.attributes["PSD"] or each.attributes["NSD"]]
    return [each.shape[-1] for each in declared + [cone.args[0] for cone in cones(problem) if isinstance(cone, PSD)]]


def _entries(node: cp.Expression) -> float:
    if isinstance(node, cp.Variable):
        return 2.0 * node.size
    entries = sum(_entries(argument) for argument in node.args)
    if entries and is_matrix_product(node):
        constant, variable = sorted(node.args, key=lambda argument: not argument.is_constant())
        stored = constant.value.nnz if sparse.issparse(constant.value) else constant.size
        entries += stored * variable.size / (node.args[0].shape or (1,))[-1]
    return entries

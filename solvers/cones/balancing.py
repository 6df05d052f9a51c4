"""Put a cone program in units near one: each variable, each cone and the objective (symbols as in program.py)."""

from dataclasses import dataclass

import numpy as np
import qdldl
from scipy import sparse
from scipy.sparse.linalg import norm

from ..numerics.maps import Array, Indices
from .program import ConeProgram, ConeRewriting, Iterate, block_diagonal

_WEAK = 1e-2  # the weight of a hint that counts only where there is nothing better
_WEAKEST = 1e-5
_TINY = 1e-300


@dataclass(frozen=True, eq=False)
class ConeUnits:
    columns: Array
    heads: Array  # of all the cones, in order
    objective: float


class Balancing(ConeRewriting):
    def __init__(self, units: ConeUnits) -> None:
        self._units = units
        self.objective_unit = units.objective

    def apply(self, source: ConeProgram) -> ConeProgram:
        ends = np.cumsum([len(cones.heads) for cones in source.cones], dtype=int)
        by_kind = zip(source.cones, np.split(np.log(self._units.heads), ends), strict=False)
        self._rescaling = block_diagonal(cones.rescaling(log_units) for cones, log_units in by_kind)
        self._frame = source.frame
        per_column = sparse.diags_array(self._units.columns)
        return ConeProgram(
            P=sparse.csc_array(per_column @ source.P @ per_column / self.objective_unit),
            q=source.q * self._units.columns / self.objective_unit,
            offset=source.offset / self.objective_unit,
            A=sparse.csr_array(self._in_frame(self._rescaling, source.A) @ per_column),
            b=self._in_frame(self._rescaling, source.b),
            cones=source.cones,
        )

    def invert(self, answer: Iterate) -> Iterate:
        return answer._replace(
            x=answer.x * self._units.columns,
            z=self._in_frame(self._rescaling.T, answer.z) * self.objective_unit,
            lower_bound=answer.lower_bound * self.objective_unit,
        )

    def _in_frame(self, matrix: sparse.csr_array, rows: Array) -> Array:
        # One product at a time, so that v cancels exactly in (u + v) + (u − v) before anything is scaled up.
        return self._frame @ (matrix @ (self._frame @ rows))


def natural_units(program: ConeProgram, known: Array) -> ConeUnits:
    """The units that bring the program's entries nearest to one, by least squares in logarithms.

    `known` has the units of some columns, and NaN for the rest. Data in other units gives the same balanced program.
    """
    A = sparse.csr_array(program.frame @ program.A)
    b = program.frame @ program.b
    is_unknown = np.isnan(known)
    is_cap = program.is_inequality & (b > 0)  # it may be far above what it caps, so it says little of its size
    known_sizes = np.hypot(norm(A @ sparse.diags_array(np.nan_to_num(known)), axis=1), np.where(is_cap, 0.0, b))
    entries = sparse.coo_array(A[:, is_unknown])
    entries.eliminate_zeros()

    # The unknowns are the logarithms of the other columns' units, and then of the heads'.
    count = entries.shape[1]
    unknowns = count + len(program.heads)
    of_columns = sparse.eye_array(count, unknowns, format="csr")
    of_rows = program.exponents @ sparse.eye_array(len(program.heads), unknowns, k=count, format="csr")
    sized = np.flatnonzero(known_sizes)
    first, second = _neighbouring_heads(program)
    equations = [
        (1.0, of_rows[entries.row] - of_columns[entries.col], np.log(np.abs(entries.data))),
        (1.0, of_rows[sized], np.log(known_sizes[sized])),
        (_WEAK, of_rows[np.flatnonzero(is_cap)], np.log(b[is_cap])),
        (_WEAK, of_rows[first] - of_rows[second], np.zeros(len(first))),
        (_WEAKEST, sparse.eye_array(unknowns, format="csr"), np.zeros(unknowns)),
    ]
    normal = sum(weight**2 * (matrix.T @ matrix) for weight, matrix, _ in equations)
    pull = sum(weight**2 * (matrix.T @ target) for weight, matrix, target in equations)
    units = np.exp(qdldl.Solver(sparse.csc_matrix(normal)).solve(pull)) if unknowns else np.zeros(0)

    columns = known.copy()
    columns[is_unknown] = units[:count]
    heads = np.maximum(units[count:], np.where(program.is_inequality, np.abs(b), 0.0)[program.heads])
    objective = np.abs(program.q) @ columns + program.P.diagonal() @ columns**2
    return ConeUnits(columns, heads, float(objective) or 1.0)


def refined_units(units: ConeUnits, balanced: ConeProgram, found: Iterate, objective: float) -> ConeUnits:
    """Units for an objective of that size, in which the values found and their prices are at most about one.

    A heavy term holds its operand near zero at a high price, so that gets a small unit. `found` is in the old units.
    """
    growth = units.objective / objective
    slacks = np.abs(balanced.frame @ found.s)[balanced.heads]
    row_prices = np.abs(balanced.frame @ found.z)[balanced.heads] * growth
    column_prices = np.maximum(np.abs(balanced.q) * growth, np.sqrt(balanced.P.diagonal() * growth))
    columns = units.columns * _least_change(np.abs(found.x), column_prices)
    return ConeUnits(columns, units.heads * _least_change(slacks, row_prices), objective)


def _least_change(values: Array, prices: Array) -> Array:
    """The factor nearest to 1 that is at least the value and at most 1/price, or else the geometric mean of those."""
    most = 1 / prices.clip(min=_TINY)
    return np.where(values <= most, np.clip(1.0, values, most), np.sqrt(values) * np.sqrt(most))


def _neighbouring_heads(program: ConeProgram) -> tuple[Indices, Indices]:
    """The pairs of successive heads of one cone."""
    heads = program.heads
    shares_cone = np.diff(program.owners[heads]) == 0
    return heads[:-1][shares_cone], heads[1:][shares_cone]

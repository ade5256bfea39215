"""Choose the Jacobian's dense columns, and lay out the rest for a triangular factorisation."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from eqtr._interruptible import run_interruptibly
from eqtr._kernels.basics.sparse import SparseMatrix
from eqtr._kernels.qr.qr import order_rows
from eqtr._kernels.qr.triangular import TriangularFactor
from eqtr._linalg.projector_costs import qr_cost
from eqtr._types import Indices, Mask

SHORTEST_DENSE_COLUMN = 16
SAFE_GROWTH = 1e3
LONG_ORDERING = 200_000  # entries of S S' from which ordering may take a noticeable time


@dataclass(frozen=True)
class Plan:
    """A choice of dense columns, with the row order of the rest and the cost of using them."""

    dense: Mask
    order: Indices
    cost: float


def _plan_with(pattern: SparseMatrix, counts: Indices, dense: Mask) -> Plan:
    if dense.any():
        kept = ~dense[pattern.indices]
        starts = np.concatenate(([0], np.cumsum(kept)))[pattern.indptr]
        pattern = SparseMatrix(pattern.columns, starts, pattern.indices[kept], pattern.values[kept])
    call = partial(order_rows, pattern)
    long = np.square(counts[~dense], dtype=float).sum() > LONG_ORDERING
    order, entries, operations = run_interruptibly(call) if long else call()
    width = int(np.count_nonzero(dense))
    return Plan(dense, order, qr_cost(pattern.rows, width, entries, operations))


def _candidates(rows: int, counts: Indices) -> list[tuple[float, int]]:
    """Limits on a column's length, each after a floor on its cost, the lowest first."""
    found: dict[int, tuple[float, int]] = {}
    limit, longest = SHORTEST_DENSE_COLUMN, counts.max(initial=0)
    if longest <= limit:
        return [(0.0, limit)]
    while 0 not in found:
        kept = counts[counts <= limit].astype(float)
        width, clique = counts.size - kept.size, kept.max(initial=0)
        # A column of c entries makes a full c-by-c block in S S'.
        operations = max(clique**3 / 3, np.square(kept).sum())
        found[width] = qr_cost(rows, width, clique**2 / 2, operations), limit
        limit *= 2
    return sorted(found.values())


def least_cost(pattern: SparseMatrix) -> float:
    """A floor on the cost of any plan. Unlike planning, this takes linear time for any pattern."""
    return _candidates(pattern.rows, np.bincount(pattern.indices))[0][0]


def plan_split(pattern: SparseMatrix) -> Plan:
    """The cheapest of a few limits on a column's length."""
    counts = np.bincount(pattern.indices, minlength=pattern.columns)
    (_, limit), *others = _candidates(pattern.rows, counts)
    best = _plan_with(pattern, counts, counts > limit)
    for floor, limit in others:
        if 1.5 * floor >= best.cost:  # a smaller gain would not pay for another ordering
            break
        best = min(best, _plan_with(pattern, counts, counts > limit), key=lambda plan: plan.cost)
    return best


class ColumnSplit:
    """Takes A = [S U] apart into [S, diagonal * I] and U, both with their rows in `order`."""

    def __init__(self, pattern: SparseMatrix, plan: Plan) -> None:
        rows, self.order = pattern.rows, plan.order
        self.width = int(np.count_nonzero(plan.dense))
        lengths = np.diff(pattern.indptr)[plan.order]
        row_of = np.repeat(np.arange(rows), lengths)
        source = np.arange(row_of.size)
        source += (pattern.indptr[plan.order] - (np.cumsum(lengths) - lengths))[row_of]
        if self.width:
            dense = plan.dense[pattern.indices[source]]
            self._dense_source = source[dense]
            place = (np.cumsum(plan.dense) - 1)[pattern.indices[self._dense_source]]
            self._dense_slots = row_of[dense] * self.width + place
            source, row_of = source[~dense], row_of[~dense]
        starts = np.zeros(rows + 1, np.intp)
        np.cumsum(np.bincount(row_of, minlength=rows) + 1, out=starts[1:])
        self._diagonal_slots = starts[1:] - 1
        self._source = np.zeros(starts[-1], np.intp)
        self._source[np.arange(source.size) + row_of] = source
        indices = pattern.indices[self._source]
        indices[self._diagonal_slots] = pattern.columns + np.arange(rows)
        self.pattern = SparseMatrix(pattern.columns + rows, starts, indices, np.zeros(indices.size))

    def sparse_part(self, matrix: SparseMatrix, diagonal: float) -> SparseMatrix:
        values = matrix.values.take(self._source)
        values[self._diagonal_slots] = diagonal
        return self.pattern.with_values(values)

    def dense_part(self, matrix: SparseMatrix) -> NDArray[np.float64] | None:
        if not self.width:
            return None
        values = np.zeros(matrix.rows * self.width)
        values[self._dense_slots] = matrix.values.take(self._dense_source)
        return values.reshape(matrix.rows, self.width)

    def join(
        self, matrix: SparseMatrix, shift: float, triangle: SparseMatrix
    ) -> TriangularFactor | None:
        """The factor of all of A, or None if S is so nearly singular as to need a larger shift."""
        factor = TriangularFactor(matrix, shift, triangle, self.order, self.dense_part(matrix))
        return factor if factor.growth < SAFE_GROWTH or factor.is_accurate() else None

"""Choose the Jacobian's dense columns, and lay out the rest for a triangular factorisation."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from eqtr._interruptible import run_interruptibly
from eqtr._kernels.qr import order_rows
from eqtr._kernels.sparse import SparseMatrix
from eqtr._types import Indices, Mask

SHORTEST_DENSE_COLUMN = 16
SOLVES_PER_FACTOR = 10
LONG_ORDERING = 200_000  # entries of S S' from which ordering may take a noticeable time


@dataclass(frozen=True)
class Plan:
    """A choice of dense columns, with the row order and the Cholesky counts of the rest."""

    dense: Mask
    order: Indices
    entries: float
    operations: float

    @property
    def cost(self) -> float:
        sparse = self.operations + 4 * SOLVES_PER_FACTOR * self.entries
        width = int(np.count_nonzero(self.dense))
        return sparse + 2 * width * self.entries + _dense_cost(self.order.size, width)


def _dense_cost(rows: int, width: int) -> float:
    return float(rows) * width * (2 * width + 8 * SOLVES_PER_FACTOR)


def _plan_with(pattern: SparseMatrix, counts: Indices, dense: Mask) -> Plan:
    if dense.any():
        kept = ~dense[pattern.indices]
        starts = np.concatenate(([0], np.cumsum(kept)))[pattern.indptr]
        pattern = SparseMatrix(pattern.columns, starts, pattern.indices[kept], pattern.values[kept])
    if np.square(counts[~dense], dtype=float).sum() < LONG_ORDERING:
        return Plan(dense, *order_rows(pattern))
    return Plan(dense, *run_interruptibly(partial(order_rows, pattern)))


def plan_split(pattern: SparseMatrix) -> Plan:
    """The cheapest of a few limits on a column's length. A column of c entries fills c^2 / 2."""
    counts = np.bincount(pattern.indices, minlength=pattern.columns)
    longest = int(counts.max(initial=0))
    if longest <= SHORTEST_DENSE_COLUMN:
        return _plan_with(pattern, counts, counts > longest)
    floors: dict[int, tuple[float, int]] = {}
    limit = SHORTEST_DENSE_COLUMN
    while 0 not in floors:
        kept = counts[counts <= limit]
        width, clique = counts.size - kept.size, float(kept.max(initial=0))
        floor = clique**3 / 3 + 2 * SOLVES_PER_FACTOR * clique**2 + _dense_cost(pattern.rows, width)
        floors[width] = floor, limit
        limit *= 2
    best = None
    for floor, limit in sorted(floors.values()):
        if best is not None and 2 * floor >= best.cost:
            break
        plan = _plan_with(pattern, counts, counts > limit)
        if best is None or plan.cost < best.cost:
            best = plan
    assert best is not None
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
        self._pattern = SparseMatrix(
            pattern.columns + rows, starts, indices, np.zeros(indices.size)
        )

    def sparse_part(self, matrix: SparseMatrix, diagonal: float) -> SparseMatrix:
        values = matrix.values.take(self._source)
        values[self._diagonal_slots] = diagonal
        return self._pattern.with_values(values)

    def dense_part(self, matrix: SparseMatrix) -> NDArray[np.float64] | None:
        if not self.width:
            return None
        values = np.zeros(matrix.rows * self.width)
        values[self._dense_slots] = matrix.values.take(self._dense_source)
        return values.reshape(matrix.rows, self.width)

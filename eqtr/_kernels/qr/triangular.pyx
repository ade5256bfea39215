"""A normal factor made of a sparse triangle and a low-rank correction for dense columns.

With A = [S U] and L L' = S S' + shift I, A A' + shift I = L (I + P P') L' for P = inv(L) U. The
middle is factored in product form (Goldfarb and Scheinberg 2004): each column p of P adds a unit
triangle whose entries are p[i] * gain[j]. Unlike Woodbury's formula, this stays accurate when S
alone is singular.
"""

import numpy as np

from libc.math cimport fabs, log
from libc.stdint cimport int32_t

from eqtr._kernels.basics.common cimport check_interrupt, index_t, require_length
from eqtr._kernels.qr.normal_factor cimport NormalFactor
from eqtr._kernels.basics.sparse cimport SparseMatrix


cdef class TriangularFactor(NormalFactor):
    """Row i of `triangle` (L) and of `dense` (U, overwritten) stand for row order[i] of A."""

    cdef readonly double growth  # the largest entry of P, by which rounding may be magnified
    cdef SparseMatrix triangle
    cdef const index_t[::1] order
    cdef index_t width
    cdef double[:, ::1] spikes, gains
    cdef double[::1] inverse_diagonal, inverse_pivots, permuted, sums

    def __init__(self, SparseMatrix matrix not None, double shift, SparseMatrix triangle not None,
                 const index_t[::1] order not None, double[:, ::1] dense=None):
        cdef index_t i, last, rows = matrix.rows
        self.matrix, self.shift, self.triangle, self.order = matrix, shift, triangle, order
        require_length(triangle.rows, rows)
        require_length(order.shape[0], rows)
        self.inverse_diagonal, self.permuted = np.empty(rows), np.empty(rows)
        for i in range(rows):
            last = triangle.row_start[i + 1] - 1
            if last < triangle.row_start[i] or triangle.column_of[last] != i:
                raise ValueError(f"row {i} of the triangle does not end on the diagonal")
            if not 0 <= order[i] < rows:
                raise ValueError(f"entry {i} of the order is out of range")
            self.inverse_diagonal[i] = 1 / triangle.entries[last]
        if dense is not None and dense.shape[1]:
            require_length(dense.shape[0], rows)
            self.width, self.spikes = dense.shape[1], dense
            self.gains, self.sums = np.empty((rows, self.width)), np.empty(self.width)
            self.inverse_pivots = np.empty(rows)
            self.add_dense_columns(np.ones(self.width), np.zeros((self.width, self.width)))
        self.prepare(triangle.count + 2 * self.width * rows)

    cdef int add_dense_columns(self, double[::1] totals, double[:, ::1] sums) except -1:
        cdef index_t i, k, a, b, width = self.width, work = 0
        cdef double entry, pivot, gain, grown
        cdef double *row
        cdef double *other
        with nogil:
            for i in range(self.matrix.rows):
                row = &self.spikes[i, 0]
                for k in range(self.triangle.row_start[i], self.triangle.row_start[i + 1] - 1):
                    entry = self.triangle.entries[k]
                    other = &self.spikes[self.triangle.column_of[k], 0]
                    for a in range(width):
                        row[a] -= entry * other[a]
                for a in range(width):
                    row[a] *= self.inverse_diagonal[i]
                    self.growth = max(self.growth, fabs(row[a]))
                work += width * (self.triangle.row_start[i + 1] - self.triangle.row_start[i])
                if work > 10_000_000:
                    work = check_interrupt()
            # Method C1 of Gill, Golub, Murray and Saunders (1974), all columns in one sweep.
            for i in range(self.matrix.rows):
                row, pivot = &self.spikes[i, 0], 1
                for a in range(width):
                    entry, other = row[a], &sums[a, 0]
                    grown = pivot * totals[a] + entry * entry
                    gain = entry / grown
                    pivot, totals[a] = grown / totals[a], grown / pivot
                    self.gains[i, a] = gain
                    for b in range(a + 1, width):
                        row[b] -= entry * other[b]
                        other[b] += gain * row[b]
                self.inverse_pivots[i] = 1 / pivot
                work += width * width
                if work > 10_000_000:
                    work = check_interrupt()
        return 0

    cdef int solve(self, double[::1] vector) except -1 nogil:
        cdef index_t i, k, rows = self.matrix.rows
        cdef double value
        cdef const index_t *start = self.triangle.row_start
        cdef const int32_t *column = self.triangle.column_of
        cdef const double *entries = self.triangle.entries
        cdef double *work = &self.permuted[0]
        for i in range(rows):
            value = vector[self.order[i]]
            for k in range(start[i], start[i + 1] - 1):
                value -= entries[k] * work[column[k]]
            work[i] = value * self.inverse_diagonal[i]
        if self.width:
            self.solve_middle(work)
        for i in range(rows - 1, -1, -1):
            value = work[i] * self.inverse_diagonal[i]
            vector[self.order[i]] = value
            for k in range(start[i], start[i + 1] - 1):
                work[column[k]] -= entries[k] * value
        return 0

    cdef void solve_middle(self, double *work) noexcept nogil:
        cdef index_t i, a, rows = self.matrix.rows, width = self.width
        cdef double value
        cdef double *sums = &self.sums[0]
        self.sums[:] = 0
        for i in range(rows):
            value = work[i]
            for a in range(width):
                value -= self.spikes[i, a] * sums[a]
                sums[a] += self.gains[i, a] * value
            work[i] = value * self.inverse_pivots[i]
        self.sums[:] = 0
        for i in range(rows - 1, -1, -1):
            value = work[i]
            for a in range(width - 1, -1, -1):
                value -= self.gains[i, a] * sums[a]
                sums[a] += self.spikes[i, a] * value
            work[i] = value

    def log_determinant(self):
        cdef index_t i
        cdef double total = 0
        for i in range(self.matrix.rows):
            total -= 2 * log(fabs(self.inverse_diagonal[i]))
            if self.width:
                total -= log(self.inverse_pivots[i])
        return total

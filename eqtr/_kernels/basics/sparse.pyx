"""A compressed-row matrix that is cheap to make again with new values on the same pattern."""

import numpy as np

from libc.math cimport INFINITY, fabs
from libc.string cimport memcmp

from eqtr._kernels.basics.common cimport index_t, require_length
from eqtr._kernels.basics.span cimport entries, entries_or_null, places


cdef bint same(const index_t[::1] left, const index_t[::1] right) noexcept:
    cdef index_t size = left.shape[0]
    return size == right.shape[0] and (
        size == 0 or memcmp(&left[0], &right[0], size * sizeof(index_t)) == 0)


cdef class SparseMatrix:
    """Rows hold increasing, distinct columns. Treat a matrix as immutable: it shares its arrays."""

    def __init__(self, index_t columns, indptr, indices, values):
        cdef index_t i, k
        self.indptr, self.indices, self.values = indptr, indices, values
        self.row_start, self.column_of, self.entries = indptr, indices, values
        self.rows, self.columns = self.row_start.shape[0] - 1, columns
        if self.rows < 0 or columns < 0 or self.row_start[0] != 0:
            raise ValueError("row starts must begin at zero")
        for i in range(self.rows):
            if self.row_start[i + 1] < self.row_start[i]:
                raise ValueError("row starts must never decrease")
        require_length(self.column_of.shape[0], self.row_start[self.rows])
        require_length(self.entries.shape[0], self.column_of.shape[0])
        for i in range(self.rows):
            for k in range(self.row_start[i], self.row_start[i + 1]):
                if not 0 <= self.column_of[k] < columns or (
                    k > self.row_start[i] and self.column_of[k] <= self.column_of[k - 1]
                ):
                    raise ValueError(f"the columns of row {i} are out of range or out of order")

    cdef void multiply(self, const double[::1] vector, double[::1] out) noexcept nogil:
        cdef index_t i, k
        cdef double total
        for i in range(self.rows):
            total = 0
            for k in range(self.row_start[i], self.row_start[i + 1]):
                total += self.entries[k] * vector[self.column_of[k]]
            out[i] = total

    cdef void multiply_transposed(self, const double[::1] vector, double[::1] out) noexcept nogil:
        cdef index_t i, k
        cdef double factor
        for i in range(self.columns):
            out[i] = 0
        for i in range(self.rows):
            factor = vector[i]
            for k in range(self.row_start[i], self.row_start[i + 1]):
                out[self.column_of[k]] += self.entries[k] * factor

    cdef void add_symmetric_product(self, const double[::1] vector, double[::1] out) noexcept nogil:
        """Add the product with the symmetric matrix of which this is one triangle."""
        cdef index_t i, j, k
        cdef double total, factor
        for i in range(self.rows):
            total, factor = 0, vector[i]
            for k in range(self.row_start[i], self.row_start[i + 1]):
                j = self.column_of[k]
                total += self.entries[k] * vector[j]
                if j != i:
                    out[j] += self.entries[k] * factor
            out[i] += total

    def dot(self, const double[::1] vector):
        require_length(vector.shape[0], self.columns)
        out = np.empty(self.rows)
        self.multiply(vector, out)
        return out

    def transpose_dot(self, vector, start=None):
        """start + self' @ vector."""
        cdef const double *factors = entries(vector, self.rows)
        cdef index_t i, k
        cdef double factor
        result = np.zeros(self.columns) if start is None else start.copy()
        cdef double *out = places(result, self.columns)
        for i in range(self.rows):
            factor = factors[i]
            for k in range(self.row_start[i], self.row_start[i + 1]):
                out[self.column_of[k]] += self.entries[k] * factor
        return result

    def magnitudes(self):
        return self.with_values(np.abs(self.values))

    def with_values(self, values):
        cdef SparseMatrix other = SparseMatrix.__new__(SparseMatrix)
        other.entries = values
        require_length(other.entries.shape[0], self.column_of.shape[0])
        other.rows, other.columns = self.rows, self.columns
        other.indptr, other.indices, other.values = self.indptr, self.indices, values
        other.row_start, other.column_of = self.row_start, self.column_of
        return other

    def scaled(self, row_scale, column_scale):
        """diag(row_scale) @ self @ diag(column_scale). Either may be None."""
        cdef const double *by_row = entries_or_null(row_scale, self.rows)
        cdef const double *by_column = entries_or_null(column_scale, self.columns)
        cdef index_t i, k
        cdef double factor
        values = np.empty(self.entries.shape[0])
        cdef double *out = places(values, self.entries.shape[0])
        for i in range(self.rows):
            factor = by_row[i] if by_row else 1
            for k in range(self.row_start[i], self.row_start[i + 1]):
                out[k] = self.entries[k] * factor
                if by_column:
                    out[k] *= by_column[self.column_of[k]]
        return self.with_values(values)

    def with_slacks(self, const unsigned char[::1] equality, SparseMatrix like=None):
        """Append a column of -1 for each row that is no equality. `like` lends its pattern."""
        cdef index_t i, k, size = 0, slacks = 0
        cdef index_t[::1] row_start, column_of
        require_length(equality.shape[0], self.rows)
        for i in range(self.rows):
            slacks += not equality[i]
        values = np.empty(self.entries.shape[0] + slacks)
        cdef double *out = places(values, self.entries.shape[0] + slacks)
        for i in range(self.rows):
            for k in range(self.row_start[i], self.row_start[i + 1]):
                out[size] = self.entries[k]
                size += 1
            if not equality[i]:
                out[size] = -1
                size += 1
        if like is not None:
            return like.with_values(values)
        row_start = indptr = np.zeros(self.rows + 1, np.intp)
        column_of = indices = np.empty(size, np.intp)
        size = slacks = 0
        for i in range(self.rows):
            for k in range(self.row_start[i], self.row_start[i + 1]):
                column_of[size] = self.column_of[k]
                size += 1
            if not equality[i]:
                column_of[size] = self.columns + slacks
                size, slacks = size + 1, slacks + 1
            row_start[i + 1] = size
        return SparseMatrix(self.columns + slacks, indptr, indices, values)

    def dominance(self):
        """Gershgorin's lower bound on the eigenvalues, if this is a symmetric matrix's triangle."""
        cdef index_t i, j, k
        cdef double least = INFINITY
        require_length(self.columns, self.rows)
        cdef double[::1] margin = np.zeros(self.rows)
        for i in range(self.rows):
            for k in range(self.row_start[i], self.row_start[i + 1]):
                j = self.column_of[k]
                if j == i:
                    margin[i] += self.entries[k]
                else:
                    margin[i] -= fabs(self.entries[k])
                    margin[j] -= fabs(self.entries[k])
        for i in range(self.rows):
            least = min(least, margin[i])
        return least

    def same_pattern(self, SparseMatrix other not None):
        return self.columns == other.columns and (
            (self.indices is other.indices and self.indptr is other.indptr)
            or (same(self.row_start, other.row_start) and same(self.column_of, other.column_of))
        )

    def row_maxima(self):
        """The largest magnitude in each row."""
        cdef index_t i, k
        maxima = np.zeros(self.rows)
        cdef double *out = places(maxima, self.rows)
        for i in range(self.rows):
            for k in range(self.row_start[i], self.row_start[i + 1]):
                out[i] = max(out[i], fabs(self.entries[k]))
        return maxima

    def row_indices(self):
        """The row of each entry, to go with `indices`."""
        return np.repeat(np.arange(self.rows, dtype=np.intp), np.diff(self.indptr))

    def to_dense(self):
        dense = np.zeros((self.rows, self.columns))
        dense[self.row_indices(), self.indices] = self.values
        return dense


def compress(shape, const index_t[::1] rows, const index_t[::1] columns):
    """The pattern of the given entries, with zero values, and each entry's slot in it."""
    cdef index_t height = shape[0], width = shape[1], count = rows.shape[0]
    cdef index_t i, k, entry, size = 0, first = 0
    require_length(columns.shape[0], count)
    cdef index_t[::1] column_cursor = np.zeros(width + 1, np.intp)
    cdef index_t[::1] row_cursor = np.zeros(height + 1, np.intp)
    for k in range(count):
        if not (0 <= rows[k] < height and 0 <= columns[k] < width):
            raise ValueError(f"entry {k} lies outside a {height} by {width} matrix")
        column_cursor[columns[k] + 1] += 1
        row_cursor[rows[k] + 1] += 1
    slots, indptr = np.empty(count, np.intp), np.zeros(height + 1, np.intp)
    indices = np.empty(count, np.intp)
    cdef index_t[::1] slot_of = slots, by_column = slots, by_row = indices, row_start = indptr
    with nogil:
        # Two counting sorts keep this linear, however dense a row or column is.
        for i in range(width):
            column_cursor[i + 1] += column_cursor[i]
        for i in range(height):
            row_cursor[i + 1] += row_cursor[i]
        for k in range(count):
            by_column[column_cursor[columns[k]]] = k
            column_cursor[columns[k]] += 1
        for k in range(count):
            entry = by_column[k]
            by_row[row_cursor[rows[entry]]] = entry
            row_cursor[rows[entry]] += 1
        # The sorted entry numbers are overwritten, from behind, by the distinct columns.
        for i in range(height):
            for k in range(first, row_cursor[i]):
                entry = by_row[k]
                if size == row_start[i] or by_row[size - 1] != columns[entry]:
                    by_row[size] = columns[entry]
                    size += 1
                slot_of[entry] = size - 1
            first = row_cursor[i]
            row_start[i + 1] = size
    if size < count:
        indices = indices[:size].copy()
    return SparseMatrix(width, indptr, indices, np.zeros(size)), slots


def accumulate(const index_t[::1] slots, values, index_t size):
    """Sum values into their slots. A value whose slot is negative is dropped."""
    cdef index_t k
    cdef const double *value = entries(values, slots.shape[0])
    totals = np.zeros(size)
    cdef double *out = places(totals, size)
    for k in range(slots.shape[0]):
        if slots[k] >= size:
            raise ValueError(f"slot {slots[k]} is out of range")
        if slots[k] >= 0:
            out[slots[k]] += value[k]
    return totals


def from_entries(shape, rows, columns, values):
    """A matrix from coordinates in any order. Repeated entries add up."""
    pattern, slots = compress(
        shape, np.ascontiguousarray(rows, np.intp), np.ascontiguousarray(columns, np.intp)
    )
    values = np.ascontiguousarray(values, float)
    return pattern.with_values(accumulate(slots, values, pattern.indices.size))

"""A compressed-row matrix that is cheap to make again with new values on the same pattern."""

import weakref

import numpy as np

cimport cython
from libc.math cimport fabs
from libc.stdint cimport INT32_MAX, int32_t
from libc.string cimport memcmp, memcpy, memset

from eqtr._kernels.basics.common cimport index_t, require_length
from eqtr._kernels.basics.span cimport (
    copy_of, data_of, empty, empty_narrow, empty_wide, entries, entries_or_null, flags,
    wide_entries, zeros,
)

cdef index_t SHARED_ZEROS = 4096  # from this many entries
cdef object longest_zeros = None  # a weak reference


cdef object no_values(index_t count):
    """Zeros that cannot change. Long patterns share theirs, so that those take no memory."""
    global longest_zeros
    if count < SHARED_ZEROS:
        return zeros(count)
    shared = longest_zeros and longest_zeros()
    if shared is None or len(shared) < count:
        shared = zeros(2 * count)
        shared.flags.writeable = False
        longest_zeros = weakref.ref(shared)
    return shared[:count]


cdef SparseMatrix unchecked(index_t columns, indptr, indices, values):
    """From a pattern that a kernel has just made, with wide starts and narrow columns.

    No values are zeros.
    """
    cdef SparseMatrix matrix = SparseMatrix.__new__(SparseMatrix)
    values = no_values(len(indices)) if values is None else values
    adopt(matrix, columns, indptr, indices, values)
    return matrix


cdef int adopt(SparseMatrix matrix, index_t columns, indptr, indices, values) except -1:
    if columns >= INT32_MAX:
        raise MemoryError("a matrix cannot have over two billion columns")
    matrix.rows, matrix.columns, matrix.count = len(indptr) - 1, columns, len(indices)
    matrix.indptr, matrix.indices, matrix.values = indptr, indices, values
    matrix.row_start = wide_entries(indptr, matrix.rows + 1)
    matrix.column_of = <const int32_t *>data_of(indices)
    matrix.entries = entries(values, matrix.count)
    return 0


cpdef SparseMatrix empty_matrix(index_t rows, index_t columns):
    return unchecked(columns, np.zeros(rows + 1, np.intp), empty_narrow(0), empty(0))


@cython.final
@cython.no_gc
cdef class SparseMatrix:
    """Rows hold increasing, distinct columns. Treat a matrix as immutable: it shares its arrays.

    Columns take 32 bits. Row starts take 64, so there can be any number of entries.
    """

    def __init__(self, index_t columns, indptr, indices, values):
        cdef index_t i, k
        narrow = np.ascontiguousarray(indices, np.int32)
        if narrow.ndim != 1 or (narrow is not indices and not np.array_equal(narrow, indices)):
            raise ValueError("the columns are out of range")
        adopt(self, columns, indptr, narrow, values)
        if self.rows < 0 or columns < 0 or self.row_start[0] != 0:
            raise ValueError("row starts must begin at zero")
        for i in range(self.rows):
            if self.row_start[i + 1] < self.row_start[i]:
                raise ValueError("row starts must never decrease")
        require_length(self.count, self.row_start[self.rows])
        for i in range(self.rows):
            for k in range(self.row_start[i], self.row_start[i + 1]):
                if not 0 <= self.column_of[k] < columns or (
                    k > self.row_start[i] and self.column_of[k] <= self.column_of[k - 1]
                ):
                    raise ValueError(f"the columns of row {i} are out of range or out of order")

    cdef void multiply(self, const double *vector, double *out) noexcept nogil:
        cdef index_t i, k
        cdef double total
        for i in range(self.rows):
            total = 0
            for k in range(self.row_start[i], self.row_start[i + 1]):
                total += self.entries[k] * vector[self.column_of[k]]
            out[i] = total

    cdef void add_transposed_product(self, const double *vector, double *out) noexcept nogil:
        cdef index_t i, k
        cdef double factor
        for i in range(self.rows):
            factor = vector[i]
            for k in range(self.row_start[i], self.row_start[i + 1]):
                out[self.column_of[k]] += self.entries[k] * factor

    cdef void multiply_transposed(self, const double *vector, double *out) noexcept nogil:
        memset(out, 0, self.columns * sizeof(double))
        self.add_transposed_product(vector, out)

    cdef void add_symmetric_product(self, const double *vector, double *out) noexcept nogil:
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

    cpdef dot(self, vector):
        result = empty(self.rows)
        self.multiply(entries(vector, self.columns), <double *>data_of(result))
        return result

    cpdef transpose_dot(self, vector, start=None):
        """start + self' @ vector."""
        cdef index_t size = self.columns
        result = zeros(size) if start is None else copy_of(entries(start, size), size)
        self.add_transposed_product(entries(vector, self.rows), <double *>data_of(result))
        return result

    cpdef SparseMatrix magnitudes(self):
        cdef index_t k
        values = empty(self.count)
        cdef double *out = <double *>data_of(values)
        for k in range(self.count):
            out[k] = fabs(self.entries[k])
        return self.with_values(values)

    cpdef SparseMatrix with_values(self, values):
        cdef SparseMatrix other = SparseMatrix.__new__(SparseMatrix)
        other.entries = entries(values, self.count)
        other.rows, other.columns, other.count = self.rows, self.columns, self.count
        other.indptr, other.indices, other.values = self.indptr, self.indices, values
        other.row_start, other.column_of = self.row_start, self.column_of
        return other

    cpdef SparseMatrix zeroed(self):
        """The pattern alone."""
        return self.with_values(no_values(self.count))

    cpdef SparseMatrix scaled(self, row_scale, column_scale):
        """diag(row_scale) @ self @ diag(column_scale). Either may be None."""
        cdef const double *by_row = entries_or_null(row_scale, self.rows)
        cdef const double *by_column = entries_or_null(column_scale, self.columns)
        cdef index_t i, k
        cdef double factor
        values = empty(self.count)
        cdef double *out = <double *>data_of(values)
        for i in range(self.rows):
            factor = by_row[i] if by_row else 1
            for k in range(self.row_start[i], self.row_start[i + 1]):
                out[k] = self.entries[k] * factor
                if by_column:
                    out[k] *= by_column[self.column_of[k]]
        return self.with_values(values)

    cpdef SparseMatrix with_slacks(self, equality, SparseMatrix like=None):
        """Append a column of -1 for each row that is no equality. `like` lends its pattern."""
        cdef const unsigned char *is_equality = flags(equality, self.rows)
        cdef index_t i, k, size = 0, slacks = 0
        for i in range(self.rows):
            slacks += not is_equality[i]
        values = empty(self.count + slacks)
        cdef double *out = <double *>data_of(values)
        for i in range(self.rows):
            for k in range(self.row_start[i], self.row_start[i + 1]):
                out[size] = self.entries[k]
                size += 1
            if not is_equality[i]:
                out[size] = -1
                size += 1
        if like is not None:
            return like.with_values(values)
        indptr, indices = empty_wide(self.rows + 1), empty_narrow(size)
        cdef index_t *row_start = <index_t *>data_of(indptr)
        cdef int32_t *column_of = <int32_t *>data_of(indices)
        row_start[0] = size = slacks = 0
        for i in range(self.rows):
            for k in range(self.row_start[i], self.row_start[i + 1]):
                column_of[size] = self.column_of[k]
                size += 1
            if not is_equality[i]:
                column_of[size] = self.columns + slacks
                size, slacks = size + 1, slacks + 1
            row_start[i + 1] = size
        return unchecked(self.columns + slacks, indptr, indices, values)

    cpdef SparseMatrix widened(self, index_t size):
        """A square matrix, with empty rows and columns after this one's."""
        cdef index_t i
        if size < max(self.rows, self.columns):
            raise ValueError("a matrix cannot be widened to a smaller size")
        indptr = empty_wide(size + 1)
        cdef index_t *row_start = <index_t *>data_of(indptr)
        memcpy(row_start, self.row_start, self.rows * sizeof(index_t))
        for i in range(self.rows, size + 1):
            row_start[i] = self.count
        return unchecked(size, indptr, self.indices, self.values)

    cpdef bint same_pattern(self, SparseMatrix other) except -1:
        if other is None:
            return False
        if self.rows != other.rows or self.columns != other.columns or self.count != other.count:
            return False
        return same(self.row_start, other.row_start, (self.rows + 1) * sizeof(index_t)) and same(
            self.column_of, other.column_of, self.count * sizeof(int32_t))

    def diagonal(self):
        cdef index_t i, k
        result = zeros(self.rows)
        cdef double *out = <double *>data_of(result)
        for i in range(self.rows):
            for k in range(self.row_start[i], self.row_start[i + 1]):
                if self.column_of[k] == i:
                    out[i] += self.entries[k]
        return result

    def row_maxima(self):
        """The largest magnitude in each row."""
        cdef index_t i, k
        maxima = zeros(self.rows)
        cdef double *out = <double *>data_of(maxima)
        for i in range(self.rows):
            for k in range(self.row_start[i], self.row_start[i + 1]):
                out[i] = max(out[i], fabs(self.entries[k]))
        return maxima

    def row_indices(self):
        """The row of each entry."""
        cdef index_t i, k
        rows = empty_wide(self.count)
        cdef index_t *out = <index_t *>data_of(rows)
        for i in range(self.rows):
            for k in range(self.row_start[i], self.row_start[i + 1]):
                out[k] = i
        return rows

    def structure(self):
        """The row and the column of each entry, both as wide indices."""
        return self.row_indices(), self.indices.astype(np.intp)

    def to_dense(self):
        dense = np.zeros((self.rows, self.columns))
        dense[self.row_indices(), self.indices] = self.values
        return dense


cdef inline bint same(const void *left, const void *right, size_t size) noexcept:
    return left == right or memcmp(left, right, size) == 0
